"""place(t) = place + track(t)

A compact source that moves. Its parameters are those of a source, and then those of its motion.
"""

from dataclasses import dataclass, replace

import numpy as np

from oirecon.core.motion import ELEMENTS, PERIOD, Motion
from oirecon.scene.parameters import Parameters
from oirecon.scene.shape import PLACE, Response, View
from oirecon.scene.source import STRETCH, Source

MOTION = slice(STRETCH.stop, None)
MOTION_SURPRISE = 5.0
_STEP = 1e-5  # of the finite differences, in deviations of the prior


@dataclass(frozen=True)
class Moving(Source):
    mjd: float = 0.0

    @staticmethod
    def along(source: Source, motion: Motion, spread: np.ndarray) -> "Moving":
        """The place of the ``source`` becomes the focus of an orbit, or else holds at the motion's date."""
        own = source.parameters.reset(PLACE, source.place) if motion.is_orbit else source.parameters
        parameters = Parameters.join(own, Parameters.of(motion.values, spread))
        return Moving(parameters, source.resolution, source.places, mjd=motion.mjd)

    @property
    def motion(self) -> Motion:
        return Motion(self.parameters.values[MOTION], self.mjd)

    @property
    def place(self) -> np.ndarray:
        return self.parameters.values[PLACE] + self.motion.track(self.mjd)[0]

    @property
    def name(self) -> str:
        is_orbit = len(values := self.motion.values) == len(ELEMENTS)
        return super().name + (f" in an orbit of {values[PERIOD]:.3g} days" if is_orbit else " that moves")

    @property
    def surprise(self) -> float:
        return super().surprise + MOTION_SURPRISE

    def respond(self, view: View) -> Response:
        motion, (dates, which), uv = self.motion, view.dates, view.frequencies.uv
        track, steps = motion.track(dates), _STEP * self.parameters.spread[MOTION]
        rates = [
            (replace(motion, values=motion.values + step).track(dates) - track) / (step.sum() or 1)
            for step in np.diag(steps)
        ]
        cycles = (uv * (track[which] + self.parameters.values[PLACE])).sum(axis=1)
        return self.respond_at(view, cycles, (np.array(rates)[:, which] * uv).sum(axis=2).astype(np.float32))
