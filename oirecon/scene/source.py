"""V = ((1 - softness) 2 J1(x) / x + softness exp(-x^2 / 8)) exp(-2 pi i c) sinc(c band / wavelength)

A compact source, with x = pi diameter |u| and c = u . place. It is a uniform disc, or with a softness of 1 a Gaussian
knot of the same second moment. The last factor is bandwidth smearing, exact at any separation. Angles are in mas.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from oirecon.core.components import disc_visibility
from oirecon.core.grid import Grid, unit_flux
from oirecon.scene.parameters import Parameters
from oirecon.scene.shape import PLACE, Response, Shape, View

LOG_DIAMETER, SOFTNESS = 2, 3
POINT = -30.0  # the log diameter of an unresolved source
_LARGEST = 8.0  # resolution elements
_SUBPIXELS = 8  # on which a disc is drawn


@dataclass(frozen=True)
class Source(Shape):
    largest: float = np.inf  # diameter, beyond which it is no compact source
    surprise: float = 0.0  # the log of the number of places that were searched to find it
    given: bool = False  # by the settings, so that it is kept as it is

    @staticmethod
    def of(place: np.ndarray, diameter: float, resolution: float, surprise: float = 0.0) -> "Source":
        values = [*place, np.log(max(diameter, 0.3 * resolution)), 0]
        return Source(
            Parameters.of(values, [resolution, resolution, 1.0, 0.5], [*place, np.log(resolution), 0]),
            _LARGEST * resolution,
            surprise,
        )

    @property
    def diameter(self) -> float:
        size = self.parameters.values[LOG_DIAMETER]
        return min(float(np.exp(min(size, 20))), self.largest) if size > POINT else 0.0

    @property
    def softness(self) -> float:
        return float(self.parameters.values[SOFTNESS])

    @property
    def is_knot(self) -> bool:
        return self.softness > 0.5

    @property
    def is_plausible(self) -> bool:
        return self.diameter < self.largest

    def respond(self, view: View) -> Response:
        frequencies = view.frequencies
        cycles = frequencies.uv @ self.place
        angle = (-2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
        turn, slopes = np.cos(angle) + 1j * np.sin(angle), np.zeros((4, len(cycles)), np.complex64)
        along = -2j * np.pi * turn
        if view.smearing:
            width = frequencies.band / frequencies.wave
            fade = np.sinc(cycles * width)
            along = along * fade + turn * (np.cos(np.pi * cycles * width) - fade) / np.where(cycles, cycles, 1)
            turn = turn * fade
        profile: Any = 1.0
        if self.diameter:
            x = np.pi * self.diameter * np.hypot(*frequencies.uv.T)
            disc, knot, soft = disc_visibility(x / np.pi), np.exp(-np.minimum(x * x / 8, 30)), self.softness
            profile = disc + soft * (knot - disc)
            slopes[LOG_DIAMETER] = turn * (2 * (1 - soft) * (special.j0(x) - disc) - soft * knot * x * x / 4)
            slopes[LOG_DIAMETER] *= self.diameter < self.largest
            slopes[SOFTNESS] = turn * (knot - disc)
        slopes[PLACE] = along * profile * frequencies.uv.T
        return Response(
            (turn * profile).astype(np.complex64)[:, None],
            lambda changes: (slopes.T @ changes.T)[:, None],
            lambda gradients: (slopes.conj() @ gradients[:, 0]).real.T,
        )

    def draw(self, grid: Grid, centre: np.ndarray) -> np.ndarray:
        """Share the light between neighbouring pixels. That widens it, so the profile is drawn narrower to match."""
        variance = max(self.diameter**2 / 16 - grid.pixel**2 / 6, 1e-6 * grid.pixel**2)
        softness, radius = np.clip(self.softness, -0.3, 1), 2 * np.sqrt(variance)
        reach = radius * (2 if softness > 0 else 1)
        steps = np.linspace(-reach, reach, 2 * int(np.clip(_SUBPIXELS * reach / grid.pixel, 12, 100)) + 1)
        distance = np.hypot(steps, steps[:, None])
        disc = np.clip((radius - distance) / (steps[1] - steps[0]) + 0.5, 0, 1)
        light = (1 - softness) * unit_flux(disc) + softness * unit_flux(np.exp(-(distance**2) / (2 * variance)))
        light = unit_flux(np.maximum(light, 0))
        rows, columns = (
            np.maximum(1 - np.abs(axis[:, None] - offset - steps) / grid.pixel, 0)
            for axis, offset in zip((grid.north, grid.east), (self.place - centre)[::-1], strict=True)
        )
        return (rows @ light @ columns.T)[None]
