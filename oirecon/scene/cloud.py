"""I = link(level + m(r) + s(x, y) - fade(x, y)), where r is an elliptical radius about a free centre

Extended light. The profile m and the field s are Gaussian, with learned spectra, so the data decide how symmetric
the object is. The link is exp(t) for light that fades slowly, or softplus(t / power)^power for light that ends.
"""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from oirecon.core.grid import Grid, moments, unit_flux
from oirecon.scene.field import Field, cosines, matern
from oirecon.scene.parameters import Parameters
from oirecon.scene.textured import Painting, Textured, elliptical_radius

_STRETCH, _LEVEL, _PROFILE = slice(2, 4), 4, 5
_NODES = 256  # at which the profile is tabulated
_REACH = 0.75  # of the profile, in widths of the field: just past the corners
_CORE = 0.3  # radius, in widths of the field, within which the profile has the resolution of the data
_FADE = 3.0  # in log brightness, at the middle of each side
_FAINT_FLUX = 0.01  # spread over a start, since dark pixels cannot respond to the data
_RANGE = 60.0  # at the peak, in units of the brightness at which a power link turns exponential
_LENGTH = 0.12  # first guess of the correlation length, in widths of the field
_CUBE_SHARE = 0.2  # the least first guess of how far the log brightness of a cube's images differs


def _link(values: np.ndarray, power: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the intensity, up to a factor, and its derivative. Both stay clear of slow subnormal numbers."""
    if not power:
        intensity = np.exp(np.maximum(values - values.max(axis=(1, 2), keepdims=True), -30))
        return intensity, intensity
    values = np.maximum(values, -25) / np.float32(power)
    fall = np.exp(-np.minimum(np.abs(values), 25))
    soft = np.maximum(values, 0) + np.log1p(fall)
    lower = soft ** np.float32(power - 1)
    return lower * soft, lower * np.where(values > 0, 1, fall) / (1 + fall)


def _unlink(intensity: np.ndarray, power: float) -> np.ndarray:
    if not power:
        return np.log(intensity / intensity.max())
    soft = (_RANGE * intensity / intensity.max()) ** (1 / power)
    return power * (soft + np.log(-np.expm1(-soft)))


@cache
def _profile_modes(count: int) -> np.ndarray:
    return np.ascontiguousarray(cosines(np.linspace(-0.5, 0.5, _NODES), 1.0, count + 1)[:, 1:].T)


@dataclass(frozen=True)
class Cloud(Textured):
    power: float  # of the link; 0 for the exponential

    @staticmethod
    def like(
        image: np.ndarray,
        grid: Grid,
        resolution: float,
        power: float,
        support: Any = None,
        origin: tuple[float, float] = (0.0, 0.0),
    ) -> "Cloud":
        """Return a cloud that resembles a (rows, columns) image."""
        image = unit_flux(image) + _FAINT_FLUX / image.size
        field, target = Field.over(grid.field, resolution), _unlink(image, power)
        centre, stretch = moments(image * (image > 0.03 * image.max()), grid)[:2]
        target += _fade(grid.east, grid.north, grid.field) * np.minimum(30 * image / image.max(), 1)
        deviation, count = float(target.std()), max(round(0.5 * field.modes), 2)
        spread, features = matern(
            np.arange(1, count + 1) / (2 * _REACH * grid.field),
            _LENGTH * grid.field,
            resolution,
            deviation,
            1.5,
        )
        texture = field.prior(_LENGTH * grid.field, resolution, 0.7 * deviation)
        radius = elliptical_radius(grid.east - centre[0], grid.north - centre[1], *stretch)[0]
        modes = _profile_modes(count)[:, _node(radius, grid.field)[0].ravel()]
        # Least squares under the priors, as if each resolution element had been measured to a share of the deviation.
        variance = (0.1 * deviation * resolution / grid.field) ** 2
        design = np.vstack([np.full(target.size, 10 * deviation), modes * spread[:, None]])
        level, *profile = np.linalg.solve(
            design @ design.T + 30 * variance * target.size * np.eye(count + 1), design @ target.ravel()
        )
        rest = target - (np.array([level, *profile]) @ design).reshape(grid.shape)
        coefficients = field.bases(grid.north, grid.east).analyse(rest) / rest.size
        parameters = Parameters.join(
            Parameters.of(centre + origin, 2 * resolution),
            Parameters.of(stretch, 0.3, mean=0),
            Parameters.of(10 * deviation * level, 3 * deviation * bool(power)),
            Parameters.of(profile * spread, spread, profile * spread * (np.arange(count) < 1), features * [1, 2]),
            texture.at(coefficients * texture.spread**2 / (texture.spread**2 + 0.1 * variance)),
        )
        return Cloud(parameters, grid, origin, field, 1, support, power)

    def split(self, images: np.ndarray, resolution: float) -> "Cloud":
        """Return a cloud like the (count, rows, columns) images: each departs from this one by a field of its own."""
        floor = _FAINT_FLUX / images[0].size
        contrast = np.log((unit_flux(images) + floor) / (unit_flux(images).mean(axis=0) + floor))
        deviation = max(float(contrast.std()), _CUBE_SHARE)
        own = self.field.prior(_LENGTH * self.field.width, resolution, deviation, len(images))
        coefficients = self.field.bases(self.grid.north, self.grid.east).analyse(contrast).ravel() / contrast[0].size
        variance = (0.1 * deviation * resolution / self.grid.field) ** 2
        own = own.at(coefficients * own.spread**2 / (own.spread**2 + variance))
        return replace(self, parameters=Parameters.join(self.parameters, own), images=len(images))

    def paint(self, east: np.ndarray, north: np.ndarray, texture: np.ndarray) -> Painting:
        values = self.parameters.values
        radius, slopes = elliptical_radius(east - values[0], north - values[1], *values[_STRETCH])
        modes = _profile_modes(self.few - _PROFILE)
        table = (values[_LEVEL] + values[_PROFILE : self.few] @ modes).astype(np.float32)
        node, beyond, density = _node(radius, self.field.width)
        rise = np.gradient(table)[node]
        directions = np.empty((self.few, radius.size), np.float32)
        directions[_LEVEL] = 1
        directions[:_LEVEL] = (slopes * (rise * density)).reshape(4, -1)
        modes.take(node.ravel(), axis=1, out=directions[_PROFILE:], mode="clip")
        return Painting(
            *_link(
                texture
                + (
                    table[node] + rise * beyond - _fade(east - self.origin[0], north - self.origin[1], self.field.width)
                ),
                self.power,
            ),
            directions,
        )


def _fade(east: np.ndarray, north: np.ndarray, width: float) -> np.ndarray:
    """Return how far the prior mean falls towards the border, so that light ends before the field does."""
    columns, rows = ((2 * axis / width) ** 2 for axis in (east, north))
    return (_FADE * (columns**3 + rows[:, None] ** 3)).astype(np.float32)


def _node(radius: np.ndarray, width: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the nearest node of the profile, how far past it each radius lies, and the nodes for each mas.

    Nodes thin out with the radius, so that faint outskirts do not break into rings.
    """
    core, gain = np.float32(_CORE * width), np.float32((_NODES - 1) / np.log1p(_REACH / _CORE))
    position = np.minimum(gain * np.log1p(radius / core), _NODES - 1)
    nearest = np.rint(position)
    return np.nan_to_num(nearest).astype(np.intp), position - nearest, gain / (radius + core) * (position < _NODES - 1)
