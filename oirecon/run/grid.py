"""Choosing the pixels of a field."""

import numpy as np

from oirecon.core.framing import even_size
from oirecon.core.grid import Grid
from oirecon.core.limits import check_cube
from oirecon.settings.grid import GridConfig

_COMFORTABLE_SIZE = 72  # pixels on a side that solve quickly
PIXELS_PER_BEAM = (2.5, 4.0)  # from what samples the beam to what looks smooth
SHARP_PIXELS_PER_BEAM = (4.0, 8.0)  # a star between coarser pixels would lose contrast on the longest baselines


def choose_grid(config: GridConfig, field: float, resolution: float, planes: int = 1) -> Grid:
    """Fill in whichever of the pixel size and the number of pixels the user left open."""
    pixel = config.pixel_size
    if pixel is None and config.size:
        pixel = min(field / config.size, resolution / 1.5)
    elif pixel is None:
        fewest, most = PIXELS_PER_BEAM if planes <= 20 else (2.0, 2.5)
        pixel = resolution / float(np.clip(_COMFORTABLE_SIZE * resolution / field, fewest, most))
        pixel = float(f"{pixel:.3g}")
    size = config.size or even_size(field / pixel)
    check_cube(planes, size, size)
    return Grid.square(size, pixel)
