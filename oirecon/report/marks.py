"""The sources to mark on an image, and the sky with them in it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from oirecon.core.components import DIAMETER, EAST, FIRST_STAR, FLUX, IMAGE, NORTH
from oirecon.core.grid import Grid, regrid, unit_flux
from oirecon.core.sky import Sky
from oirecon.operators.blur import blur

_BRIGHT = 0.02  # of the peak, at the resolution of the data
_MOST_PIXELS = 256  # on a side; a far companion makes the pixels coarse instead


def marked_sources(sky: Sky, sources: Sequence[Mapping[str, Any]]) -> list[Mapping[str, Any]]:
    """Return the sources that were found, or else the stars that the settings gave."""
    if sources or not sky.components:
        return list(sources)
    stars = sky.components.values[FIRST_STAR:].tolist()
    return [{"east_mas": star[EAST], "north_mas": star[NORTH], "flux": star[FLUX]} for star in stars]


def mean_light(sky: Sky, grid: Grid, centre: np.ndarray | tuple[float, float] = (0, 0)) -> np.ndarray:
    """Return the mean image on another grid, in shares of the whole sky's flux."""
    share = sky.components.values[IMAGE, FLUX] if sky.components else 1
    return regrid(unit_flux(sky.planes.mean(axis=0)), sky.grid, grid, centre) * share


def whole_sky(sky: Sky, beam: float) -> tuple[np.ndarray, Grid]:
    """Return the mean image together with the stars that it leaves out, blurred to the beam."""
    stars = sky.components.values[FIRST_STAR:] if sky.components else np.zeros((0, 5))
    field = max(sky.grid.field, 2.2 * np.abs(stars[:, [EAST, NORTH]]).max(initial=0) + 6 * beam)
    pixel = max(beam / 4, field / _MOST_PIXELS)
    grid, width = Grid.square(2 * int(np.ceil(field / pixel / 2)), pixel), max(beam, 2 * pixel)
    image = blur(mean_light(sky, grid), width / pixel)
    for star in stars:
        squares = (grid.east - star[EAST]) ** 2 + (grid.north[:, None] - star[NORTH]) ** 2
        image += star[FLUX] * unit_flux(0.5 ** np.minimum(4 * squares / (width**2 + star[DIAMETER] ** 2 / 3), 100))
    return image, grid


def bright_box(sky: Sky, beam: float) -> tuple[float, float, float]:
    """Return the east and north of the middle of the bright light, and the half width of a square that holds it."""
    grid, smooth = sky.grid, blur(sky.planes.mean(axis=0), beam / sky.grid.pixel)
    rows, columns = np.nonzero(smooth >= _BRIGHT * smooth.max())
    east, north = grid.east[columns], grid.north[rows]
    half = min(0.75 * max(np.ptp(east), np.ptp(north)) + beam, grid.field / 2)
    return float(east.min() + east.max()) / 2, float(north.min() + north.max()) / 2, float(half)
