"""place(t) = place + track(t)

A compact source that moves. Its parameters are those of a source, and then those of its motion.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from oirecon.core.motion import PERIOD, Motion
from oirecon.model.parameters import Parameters, SavageDickey
from oirecon.model.parts.source import ELLIPTICITY, Source
from oirecon.model.shape import POSITION, Response, View

MOTION = slice(ELLIPTICITY.stop, None)
MOTION_PENALTY = 5.0
_STRAIGHT = 0.6  # of the separation: along a longer path an orbit bends
_FASTEST = 100.0  # mas a day at 1 mas, in a circle around four solar masses at 5 pc; it falls as the root of the radius
_STEP = 1e-5  # of the finite differences, in deviations of the prior


@dataclass(frozen=True)
class Moving(Source):
    mjd: float = 0.0
    span: float = 0.0  # days over which a steady motion has to hold

    @staticmethod
    def along(source: Source, motion: Motion, spread: np.ndarray, span: float = 0.0) -> "Moving":
        """The place of the ``source`` becomes the focus of an orbit, or else holds at the motion's date."""
        own = source.parameters.reset(POSITION, source.position) if motion.is_orbit else source.parameters
        parameters = Parameters.join(own, Parameters.of(motion.values, spread))
        return Moving(parameters, source.resolution, source.trials, mjd=motion.mjd, span=span)

    @property
    def motion(self) -> Motion:
        return Motion(self.parameters.values[MOTION], self.mjd)

    @property
    def position(self) -> np.ndarray:
        return self.parameters.values[POSITION] + self.motion.track(self.mjd)[0]

    @property
    def key(self) -> Hashable:
        return super().key, Moving, self.motion.is_orbit

    @property
    def name(self) -> str:
        if self.motion.is_orbit:
            return f"{super().name} in an orbit of {self.motion.values[PERIOD]:.3g} days"
        return f"{super().name} that moves"

    @property
    def penalty(self) -> float:
        return super().penalty + MOTION_PENALTY

    @property
    def is_plausible(self) -> bool:
        if not self.span:
            return super().is_plausible
        speed, separation = np.hypot(*self.motion.values[:2]), np.hypot(*self.position)
        is_bound = speed * self.span <= _STRAIGHT * separation and speed * separation**0.5 <= _FASTEST
        return super().is_plausible and bool(is_bound)

    def simplified(self, is_favoured: SavageDickey, plain: bool) -> Source:
        if not self.span or is_favoured(MOTION, MOTION_PENALTY):
            return super().simplified(is_favoured, plain)
        return Source.of(self.position, self.diameter, self.resolution, self.trials)

    def respond(self, view: View) -> Response:
        motion, (dates, which) = self.motion, view.dates
        track, steps = motion.track(dates), _STEP * self.parameters.spread[MOTION]
        rates = [
            (replace(motion, values=motion.values + step).track(dates) - track) / (step.sum() or 1)
            for step in np.diag(steps)
        ]
        levers = np.array(rates, np.float32).swapaxes(1, 2)[..., which]
        return self.respond_at(view, (track + self.parameters.values[POSITION])[which].T, levers)
