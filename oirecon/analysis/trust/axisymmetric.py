"""model(x, y) = the median of the image around the ellipse through (x, y)

The axisymmetric model of some light: the image nearest to it whose contours are all alike, and share a centre.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from oirecon.core.framing import light_box
from oirecon.core.grid import Grid, moments, regrid
from oirecon.fitting.least_squares import least_squares
from oirecon.model.parts.ellipse import elliptical_radius
from oirecon.operators.blur import blur

_STEP = 0.7  # pixels between the nodes of a profile
_FIT_SIZE, _FIT_PIXELS_PER_BEAM = 56, 4.0  # the most of each, on which the ellipses are fitted


@dataclass(frozen=True)
class Ellipses:
    grid: Grid
    centre: np.ndarray
    ellipticity: np.ndarray

    @cached_property
    def radius(self) -> np.ndarray:
        """Return for each pixel that of the circle with its ellipse's area."""
        east, north = self.grid.east - self.centre[0], self.grid.north - self.centre[1]
        return elliptical_radius(east, north, *self.ellipticity)

    @cached_property
    def _nodes(self) -> tuple[np.ndarray, np.ndarray]:
        past, node = np.modf(self.radius.ravel().astype(float) / (_STEP * self.grid.pixel))
        return node.astype(int), past

    def _sums(self, values: np.ndarray | float) -> np.ndarray:
        node, past = self._nodes
        return np.bincount(node, values * (1 - past), node.max() + 2) + np.bincount(node + 1, values * past)

    @cached_property
    def areas(self) -> np.ndarray:
        return self._sums(1.0)

    @property
    def radii(self) -> np.ndarray:
        return np.arange(len(self.areas)) * _STEP * self.grid.pixel

    def profile(self, image: np.ndarray) -> np.ndarray:
        seen = self.areas > 1e-6
        return np.interp(self.radii, self.radii[seen], self._sums(image.ravel())[seen] / self.areas[seen])

    def drawn(self, profile: np.ndarray) -> np.ndarray:
        node, past = self._nodes
        return (profile[node] * (1 - past) + profile[node + 1] * past).reshape(self.grid.shape)

    def symmetric(self, image: np.ndarray) -> np.ndarray:
        """Averaging blurs an edge, which a second pass gives back."""
        first = self.drawn(self.profile(image))
        return first + self.drawn(self.profile(image - first))

    def typical(self, image: np.ndarray) -> np.ndarray:
        """Return the same with the median around each ellipse, or a dark spot would leave a bright arc beside it."""
        mean = self.symmetric(image)
        rest, shift = image - mean, np.zeros(image.shape)
        for _ in range(6):
            weight = 1 / (
                np.abs(rest - shift).ravel() + 0.01 * np.abs(mean).max() + 1e-30
            )  # a sample may have no light
            shift = self.drawn(self._sums(weight * rest.ravel()) / (self._sums(weight) + 1e-30))
        return mean + shift

    def falling(self, image: np.ndarray) -> np.ndarray:
        """Return the nearest symmetric image that has no ring: its profile never rises outwards."""
        from scipy.optimize import isotonic_regression

        return self.drawn(isotonic_regression(self.profile(image), weights=self.areas + 1e-6, increasing=False).x)

    @staticmethod
    def of(image: np.ndarray, grid: Grid, resolution: float) -> "Ellipses":
        low, high = light_box(np.maximum(image, 0)[None], grid, 0.01)
        middle, field = (low + high) / 2, (high - low).max() + 3 * resolution
        size = min(int(_FIT_PIXELS_PER_BEAM * field / resolution), _FIT_SIZE)
        small = Grid.square(size, field / size)
        light = regrid(image, grid, small, middle)
        light, width = light / light.max(), resolution / small.pixel
        centre, ellipticity, deviation = moments(np.sqrt(light.clip(0)) * (light > 0.1), small)

        def misfits(trials: np.ndarray) -> np.ndarray:
            rest = [light - Ellipses(small, deviation * t[:2], t[2:]).symmetric(light) for t in trials]
            return blur(np.array(rest), width).reshape(len(trials), -1)

        best = least_squares(misfits, np.array([*centre / deviation, *ellipticity]), 8)[0]
        return Ellipses(grid, middle + deviation * best[:2], best[2:])


def departures(lights: np.ndarray, ellipses: Ellipses, resolution: float) -> np.ndarray:
    """Return what (count, rows, columns) images have beyond their axisymmetric models, at the data's resolution."""
    return blur(np.array([light - ellipses.typical(light) for light in lights]), resolution / ellipses.grid.pixel)


def departure_map(lights: np.ndarray, ellipses: Ellipses, resolution: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the departure of the first image, and the deviation of that among the others, which are samples."""
    best, *others = departures(lights, ellipses, resolution)
    # No surface is known to better than this, and samples that all agree must not make rounding look certain.
    floor = 3e-3 * blur(lights[0], resolution / ellipses.grid.pixel).max()
    return best, np.sqrt(np.mean(np.square(others - best), axis=0) + floor**2)
