"""The geometry of light whose contours are ellipses; kernels/ellipse.c has the equations.

The ellipticity has two terms: e1 along the axes, and e2 along the diagonals. Maps are (rows, columns), and lengths
are in mas.
"""

import numpy as np

from oirecon.kernels.library import kernels

FLATTEST_STAR = 0.6  # an ellipticity that gives an axis ratio of 1.75, beyond any rotating star
GEOMETRY = 6  # parameters that ``Contours.slopes`` differentiates: the centre, the ellipticity and the tilt


class Contours:
    """Those through the pixels whose columns lie ``east`` and whose rows lie ``north`` of their centre."""

    def __init__(self, east: np.ndarray, north: np.ndarray, e1: float, e2: float) -> None:
        self._pixels = len(north), len(east), east.astype(np.float32), north.astype(np.float32), e1, e2
        self.radius = np.empty((len(north), len(east)), np.float32)  # of the circles with their areas
        kernels.elliptical_radii(*self._pixels, self.radius)

    def slopes(self, rise: np.ndarray, tilt: np.ndarray, core: float, directions: np.ndarray) -> np.ndarray:
        """Return the second term of f = profile(r) + tilt . x / hypot(r, core), where ``rise`` is d profile / dr.

        The derivatives of f go into the first rows of the (parameters, pixels) ``directions``.
        """
        leaning, rise = np.empty_like(self.radius), rise.astype(np.float32, copy=False)
        slopes = directions[:GEOMETRY].reshape(GEOMETRY, *leaning.shape)
        kernels.elliptical_slopes(*self._pixels, *tilt, core, self.radius, rise, leaning, slopes)
        return leaning


def elliptical_radius(east: np.ndarray, north: np.ndarray, e1: float, e2: float) -> np.ndarray:
    return Contours(east, north, e1, e2).radius


def axes_of(ellipticity: np.ndarray) -> tuple[float, float]:
    """Return the axis ratio of an ellipticity, and the position angle of its major axis in degrees."""
    size = np.hypot(*ellipticity)
    return float(size + np.hypot(1, size)), float(
        90 - np.degrees(np.arctan2(-ellipticity[1], -ellipticity[0])) / 2
    ) % 180
