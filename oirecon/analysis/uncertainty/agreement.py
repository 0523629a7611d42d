"""How closely samples resemble their image."""

import numpy as np

from oirecon.core.grid import Grid, regrid, unit_flux
from oirecon.model.sky import Sky
from oirecon.operators.blur import blur

_HIGHEST_DB = 40.0


def enlargement(images: np.ndarray, grid: Grid, centre: np.ndarray) -> np.ndarray:
    """Return how (..., rows, columns) images change for each unit by which they grow about a point, at equal flux."""
    east, north = grid.east - centre[0], (grid.north - centre[1])[:, None]
    return -np.gradient(east * images, grid.east, axis=-1) - np.gradient(north * images, grid.north, axis=-2)


def agreement(sky: Sky, draws: np.ndarray, resolution: float) -> float:
    """Return the SNR in dB of samples against the image, at the resolution, but for their place, size and flux."""
    pixel = max(sky.grid.pixel, resolution / 3)
    grid = Grid.square(int(np.ceil(sky.grid.field / pixel)) + 2, pixel)
    images = unit_flux(np.array([cube.mean(axis=0) for cube in (sky.planes, *draws)]))
    image, *others = blur(regrid(images, sky.grid, grid), resolution / pixel)
    free = np.array([image, *np.gradient(image), enlargement(image, grid, np.zeros(2))]).reshape(-1, image.size).T
    changes = np.reshape(others, (len(others), -1)).T
    changes = changes - free @ np.linalg.lstsq(free, changes)[0]
    # The mean distance, since one wild sample would decide a mean square, and the verdict would follow the seed.
    distance = np.linalg.norm(changes, axis=0).mean() / np.linalg.norm(image)
    return float(-20 * np.log10(np.hypot(distance, 10 ** (-_HIGHEST_DB / 20))))
