"""I = mu^darkening exp(s(x, y)), with mu^2 = 1 - (r / R)^2 and r an elliptical radius

A resolved star: a disc with power-law limb darkening and a hazy edge, times a Gaussian field s for its spots and
cells. The sizes of the field and of the flattening are learned, so a plain star stays smooth and round. R is in mas.
"""

from dataclasses import dataclass, replace

import numpy as np

from oirecon.core.grid import Grid
from oirecon.scene.field import Field
from oirecon.scene.parameters import Parameters
from oirecon.scene.textured import Painting, Textured, elliptical_radius

LIMB_STRETCH, LOG_RADIUS, DARKENING, LOG_HAZE = slice(2, 4), 4, 5, 6
_USUAL_DARKENING, _DARKENING_SPREAD = 0.2, 0.12  # from hot dwarfs to cool giants, in the infrared
_PIXELS, _PIXELS_PER_BEAM = 56, 4.0  # the least of each: a limb needs finer pixels than smooth light
_EDGE = 0.9  # half the width, in pixels, of the tent that smooths the limb so that it can move between pixels
_USUAL_HAZE = 0.02  # of the radius: the same half width for the star's own atmosphere
_ROOM = 1.3  # for the radius to grow in
_FLATTEST = 0.6  # a stretch that gives an axis ratio of 1.75, beyond any rotating star
_MOST_SPOTTED = 0.5  # change of the unit flux that spots, or a bright pole, may make; more is no stellar surface
_CONTRAST = 0.15  # first guess of the deviation of the field


@dataclass(frozen=True)
class Limb(Textured):
    @staticmethod
    def of(centre: np.ndarray, stretch: np.ndarray, radius: float, resolution: float) -> "Limb":
        width = 2 * _ROOM * radius * np.sqrt(np.hypot(1, np.hypot(*stretch)) + np.hypot(*stretch)) + 0.5 * resolution
        size = 2 * int(np.ceil(max(_PIXELS, _PIXELS_PER_BEAM * width / resolution) / 2))
        field = Field.over(width, resolution)
        parameters = Parameters.join(
            Parameters.of(centre, 0.2 * resolution),
            Parameters.of(stretch, 0.1, 0, np.full((2, 1), 2.0)),
            Parameters.of([np.log(radius), _USUAL_DARKENING, np.log(_USUAL_HAZE)], [0.2, _DARKENING_SPREAD, 1.2]),
            field.prior(0.25 * radius, resolution, _CONTRAST),
        )
        return Limb(parameters, Grid.square(size, width / size), (centre[0], centre[1]), field, 1, None)

    @property
    def diameter(self) -> float:
        """Return that of a circle of the same area."""
        return 2 * float(np.exp(self.parameters.values[LOG_RADIUS]))

    @property
    def is_plausible(self) -> bool:
        plain = self.with_spots(np.zeros(self.grid.shape)).picture
        is_round = np.hypot(*self.parameters.values[LIMB_STRETCH]) < _FLATTEST and self.diameter < self.grid.field
        return bool(is_round and np.abs(self.picture - plain).sum() < _MOST_SPOTTED)

    def with_spots(self, contrast: np.ndarray) -> "Limb":
        """Start the field from the log of a brightness ratio on the star's own grid."""
        values, spread = self.parameters.values.copy(), self.parameters.spread[self.few :]
        coefficients = self.field.bases(self.grid.north, self.grid.east).analyse(contrast) / contrast.size
        values[self.few :] = coefficients * spread**2 / (spread**2 + (0.1 * _CONTRAST / self.field.modes) ** 2)
        return replace(self, parameters=self.parameters.at(values))

    def paint(self, east: np.ndarray, north: np.ndarray, texture: np.ndarray) -> Painting:
        values = self.parameters.values
        radius, slopes = elliptical_radius(east - values[0], north - values[1], *values[LIMB_STRETCH])
        size, exponent = np.exp(values[LOG_RADIUS]), np.clip(values[DARKENING], -1, 6) / 2 + 2
        edge, haze = _EDGE * self.grid.pixel / size, np.exp(min(values[LOG_HAZE], 0))
        depth, step = 1 - (radius.astype(float) / size) ** 2, 2 * np.hypot(edge, haze)
        lit = depth > -step
        # The second difference of the twice integrated profile is its mean under a tent.
        nodes = np.maximum(depth[lit] + step * np.array([[-1], [0], [1]]), 1e-30)
        logs, tent = np.log(nodes), np.array([1, -2, 1])
        powers = np.exp(exponent * logs)
        mean = tent @ powers + 1e-30
        profile, rise, darkening, widening = np.zeros((4, *radius.shape), np.float32)
        profile[lit] = mean / step**2
        rise[lit] = np.minimum(tent @ (powers / nodes) * exponent / mean, 1e6 / step)
        darkening[lit] = tent @ (powers * logs) / (2 * mean)
        widening[lit] = np.array([-1, 0, 1]) @ (powers / nodes) * exponent / mean * (4 / step)
        growth = 2 * rise * (1 - depth) - widening * edge**2
        directions = [*(slopes * (-2 * rise * radius / size**2)), growth, darkening, widening * haze**2]
        intensity = profile * np.exp(np.clip(texture, -20, 20))
        return Painting(intensity, intensity, np.array(directions, np.float32).reshape(self.few, -1))
