"""Choosing the field and the pixels, and centring an image in them."""

from collections.abc import Sequence

import numpy as np

from oirecon.core.dataset import Dataset
from oirecon.core.framing import MARGIN, SMALLEST_FIELD, enclose, even_size, light_box
from oirecon.core.grid import Grid, centroid
from oirecon.core.limits import check_cube
from oirecon.imaging.search.shape_fits import fit_shapes
from oirecon.imaging.search.shapes import SimpleModel
from oirecon.settings.grid import GridConfig

_COMFORTABLE_SIZE = 72  # pixels on a side that solve quickly
_ROOM, _LARGEST_SHARED = 1.3, 320  # of a grid for several datasets: over their simple models, and its most pixels
_PIXELS_PER_BEAM = (2.5, 4.0)  # from what samples the beam to what looks smooth
SHARP_PIXELS_PER_BEAM = (4.0, 8.0)  # a star between coarser pixels would lose contrast on the longest baselines
_SHARP_SHARED = 200  # pixels on a side to aim for, in a sharp grid for several datasets


def field_for_shapes(shapes: list[SimpleModel], data: Dataset, anchored: bool) -> tuple[float, np.ndarray]:
    """Return the width and the centre, in mas, of a field that holds the best models."""
    resolution = data.resolution
    # What the shortest baseline resolves out has no measurable size.
    largest = 0.6 / max(data.column("longest_leg").min() * resolution, 0.02)
    rivals = [shape for shape in shapes if shape.cost <= 2 * shapes[0].cost]
    reach = min(max(shape.reach for shape in rivals or shapes), largest) + MARGIN
    companions = shapes[0].companions
    places, radii = np.vstack([[0, 0], companions[:, 1:3]]), np.append(reach, np.abs(companions[:, 3]) + MARGIN)
    radii = np.minimum(radii, reach + MARGIN)[:, None]
    width, centre = enclose((places - radii).min(axis=0), (places + radii).max(axis=0), anchored)
    return max(width, SMALLEST_FIELD) * resolution, centre * resolution


def choose_grid(config: GridConfig, field: float, resolution: float, planes: int = 1) -> Grid:
    """Fill in whichever of the pixel size and the number of pixels the user left open."""
    pixel = config.pixel_size
    if pixel is None and config.size:
        pixel = min(field / config.size, resolution / 1.5)
    elif pixel is None:
        fewest, most = _PIXELS_PER_BEAM if planes <= 20 else (2.0, 2.5)
        pixel = resolution / float(np.clip(_COMFORTABLE_SIZE * resolution / field, fewest, most))
        pixel = float(f"{pixel:.3g}")
    size = config.size or even_size(field / pixel)
    check_cube(planes, size, size)
    return Grid.square(size, pixel)


def grid_for_all(datasets: Sequence[Dataset], config: GridConfig, sharp: bool) -> Grid:
    """Return a grid that resolves the finest of some datasets, and holds the largest object about its middle.

    A ``sharp`` one has finer pixels, as far as its size allows, on which stars keep their contrast.
    """
    fields = [_ROOM * field_for_shapes(fit_shapes(data), data, anchored=True)[0] for data in datasets]
    resolution = min(data.resolution for data in datasets)
    field = min(max(fields), _LARGEST_SHARED * (config.pixel_size or resolution / _PIXELS_PER_BEAM[1]))
    if not (config.size or config.pixel_size):
        per_beam = np.clip(_SHARP_SHARED * resolution / field, *SHARP_PIXELS_PER_BEAM) if sharp else _PIXELS_PER_BEAM[1]
        config = config.model_copy(update={"pixel_size": float(f"{resolution / per_beam:.3g}")})
    return choose_grid(config, field, resolution)


def centred_grid(image: np.ndarray, grid: Grid) -> tuple[Grid, np.ndarray]:
    """Return a grid that holds all the light, and its origin: the pixel nearest the photocentre."""
    centre = np.rint(centroid(image, grid) / grid.pixel) * grid.pixel
    low, high = light_box(image, grid, 1e-5)
    width = enclose(low - centre, high - centre, anchored=True)[0]
    return Grid.square(max(even_size(width / grid.pixel + 2), grid.rows), grid.pixel), centre


def centre_within(image: np.ndarray, grid: Grid, lost: float, margin: float = 0.0) -> np.ndarray:
    """Return the pixel nearest the photocentre that keeps all but the share ``lost`` clear of the edges."""
    low, high = light_box(image, grid, lost)
    least = np.minimum(high + margin - [grid.east[0], grid.north[-1]], 0)
    most = np.maximum(low - margin - [grid.east[-1], grid.north[0]], 0)
    return np.rint(np.clip(centroid(image, grid), least, most) / grid.pixel) * grid.pixel
