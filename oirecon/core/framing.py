"""Finding the box that holds the light of a (planes, rows, columns) image."""

import numpy as np

from oirecon.core.grid import Grid

SMALLEST_FIELD = 12  # resolution elements
MARGIN = 2.5  # resolution elements around the light, for faint wings that a coarse fit missed


def even_size(pixels: float) -> int:
    return max(2 * int(np.ceil(pixels / 2 - 1e-6)), 8)


def enclose(low: np.ndarray, high: np.ndarray, anchored: bool) -> tuple[float, np.ndarray]:
    """Return the width and centre of a square around a box. An anchored square stays on the origin."""
    centre = np.zeros(2) if anchored else (low + high) / 2
    return 2 * float(np.maximum(high - centre, centre - low).max()), centre


def light_box(image: np.ndarray, grid: Grid, lost: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the lowest and highest (east, north) of a box that leaves the share ``lost`` out on each side."""
    total = image.sum(axis=0) / image.sum()
    bounds = []
    for axis, profile in ((grid.east, total.sum(axis=0)), (grid.north, total.sum(axis=1))):
        ends = np.searchsorted(np.cumsum(profile), [lost, 1 - lost])
        bounds.append(np.sort(axis[np.minimum(ends, len(axis) - 1)]))
    low, high = np.transpose(bounds)
    return low, high


def edge_flux(image: np.ndarray, parts: int = 10) -> float:
    """Return the share of the flux in the outer 1 / ``parts`` of the field, on any side."""
    rows, columns = (max(n // parts, 1) for n in image.shape[1:])
    return float(1 - image[:, rows:-rows, columns:-columns].sum() / image.sum())


def field_for_image(
    image: np.ndarray, grid: Grid, resolution: float, anchored: bool, lost: float = 1e-3
) -> tuple[float, np.ndarray]:
    """Return the width and the centre of a field that holds an image, with room to spare."""
    width, centre = enclose(*light_box(image, grid, lost), anchored)
    return max(min(width + 2 * MARGIN * resolution, grid.field + resolution), SMALLEST_FIELD * resolution), centre
