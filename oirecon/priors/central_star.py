"""g(x) = h(P x), where P replaces the pixel of an unresolved star by the mean of the eight around it

A prior h on pixels takes a point for an unlikely peak, so it blurs it. Behind P the star's flux is free in every plane.
x is (planes, rows, columns).
"""

from typing import Self

import numpy as np

from oirecon.priors.base import Prior

Pixel = tuple[int, int]  # a row and a column, not on the border
_NEIGHBOURS = 8


def _around(pixel: Pixel) -> tuple[slice, ...]:
    return slice(None), *(slice(index - 1, index + 2) for index in pixel)


def without_star(image: np.ndarray, pixel: Pixel) -> np.ndarray:
    """Apply P."""
    rest = image.copy()
    rest[:, *pixel] = 0
    rest[:, *pixel] = rest[_around(pixel)].sum(axis=(1, 2)) / _NEIGHBOURS
    return rest


class AroundStar(Prior):
    def __init__(self, prior: Prior, pixel: Pixel) -> None:
        self._prior, self._pixel, self.colours = prior, pixel, prior.colours

    def __call__(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = self._prior(without_star(values, self._pixel))
        gradient[_around(self._pixel)] += gradient[:, *self._pixel][:, None, None] / _NEIGHBOURS
        gradient[:, *self._pixel] = 0
        return value, gradient

    def curvature(self, values: np.ndarray) -> np.ndarray:
        curvature = self._prior.curvature(without_star(values, self._pixel)) * np.ones_like(values)
        curvature[:, *self._pixel] = 0
        return curvature

    def renewed(self, values: np.ndarray) -> Self:
        return type(self)(self._prior.renewed(without_star(values, self._pixel)), self._pixel)
