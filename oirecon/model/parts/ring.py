"""I = exp(-(r - R)^2 / (2 w^2) + tilt . x / r + s(x, y)), with r an elliptical radius

One ring with a Gaussian profile, which may be as thin as its pixels, and brighter on one side. A Gaussian field s of
learned size gives it clumps. R and w are in mas.
"""

from dataclasses import dataclass, replace

import numpy as np

from oirecon.core.framing import even_size
from oirecon.core.grid import Grid, moments
from oirecon.model.light import Light, Taken
from oirecon.model.parameters import Parameters
from oirecon.model.parts.ellipse import Contours, axes_of, elliptical_radius
from oirecon.model.parts.field import Field
from oirecon.model.parts.geometric import FWHM_PER_SIGMA
from oirecon.model.parts.textured import Painting, Textured, from_logs

_ELLIPTICITY, _TILT, _LOG_RADIUS, _LOG_WIDTH = slice(2, 4), slice(4, 6), 6, 7
_PIXELS_PER_BEAM, _MOST_PIXELS = 5.0, 112
_THINNEST = 0.6  # pixels: the least w, with which a ring can still move between them
_NARROW = 0.42  # the scatter of the light's radii over their mean, up to which it may be a ring
_CONTRAST = 0.2  # first guess of the deviation of the field


@dataclass(frozen=True)
class Ring(Textured):
    kind, name = "ring", "a ring"
    penalty = 5.0

    @staticmethod
    def from_light(light: Light) -> Taken:
        grid, resolution, smooth = light.grid, light.resolution, light.blurred(1)
        bright = np.sqrt(smooth) * (smooth > 0.12 * smooth.max())
        centre, ellipticity, _ = moments(bright, grid)
        radii = elliptical_radius(grid.east - centre[0], grid.north - centre[1], *ellipticity)
        weights = light.image * (bright > 0)
        radius = np.average(radii, weights=weights)
        width = np.sqrt(np.average((radii - radius) ** 2, weights=weights))
        if width > _NARROW * radius or radius < resolution:
            return []
        field = 2 * (1.1 * radius + 3 * width) * axes_of(ellipticity)[0] ** 0.5
        size = min(even_size(_PIXELS_PER_BEAM * field / resolution), _MOST_PIXELS)
        position, texture = centre + light.origin, Field.over(field, resolution)
        parameters = Parameters.join(
            Parameters.of(position, resolution),
            Parameters.of(ellipticity, 0.4, mean=0),
            Parameters.of([0, 0], 0.4),
            Parameters.of(np.log([radius, width]), [0.3, 1.2]),
            texture.prior(0.6 * radius, resolution, _CONTRAST),
        )
        ring = Ring(parameters, Grid.square(size, field / size), (position[0], position[1]), texture, 1, light.support)
        return [(ring, light.image)]

    def leaning(self, tilt: complex) -> "Ring":
        """Return it with one side brighter: east + i north, in log brightness."""
        values = self.parameters.values.copy()
        values[_TILT] = tilt.real, tilt.imag
        return replace(self, parameters=self.parameters.at(values))

    def physical(self) -> dict[str, float]:
        """Leave out the modulation, which the field shares with the tilt."""
        axis_ratio, pa = axes_of(self.parameters.values[_ELLIPTICITY])
        radius, sigma = np.exp(self.parameters.values[[_LOG_RADIUS, _LOG_WIDTH]])
        width = FWHM_PER_SIGMA * np.hypot(sigma, _THINNEST * self.grid.pixel)
        sizes = {"radius": float(radius * axis_ratio**0.5), "width": float(width * axis_ratio**0.5)}
        return sizes | {"inclination": float(np.degrees(np.arccos(1 / axis_ratio))), "pa": pa}

    def bounds(self, resolution: float) -> np.ndarray:
        return np.add(self.origin, np.array([[-1], [1]]) * self.grid.field / 2)

    @property
    def finest(self) -> float:
        return self.grid.pixel

    def paint(self, east: np.ndarray, north: np.ndarray, texture: np.ndarray) -> Painting:
        values = self.parameters.values
        contours = Contours(east - values[0], north - values[1], *values[_ELLIPTICITY])
        radius, width = np.exp(values[_LOG_RADIUS : _LOG_WIDTH + 1].clip(-12, 12)).astype(np.float32)
        variance = np.float32(width**2 + (_THINNEST * self.grid.pixel) ** 2)
        depth = (contours.radius - radius) / variance
        directions = np.empty((self.few, depth.size), np.float32)
        logs = contours.slopes(-depth, values[_TILT], self.grid.pixel, directions) - depth**2 * (variance / 2) + texture
        directions[_LOG_RADIUS], directions[_LOG_WIDTH] = depth.ravel() * radius, (depth.ravel() * width) ** 2
        return Painting(from_logs(logs), None, directions)
