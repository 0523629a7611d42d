"""I'(p) = sum_q I(q) L(p - M q), with L a Lanczos kernel along each axis

Moving (planes, rows, columns) images from any pixels to square ones with east left and north up. M is in mas for
each pixel. Each pixel's flux keeps its place on the sky, and so the visibilities are kept too.
"""

import math
from itertools import product

import numpy as np
from scipy import sparse

from oirecon.core.grid import Grid
from oirecon.core.limits import check_cube

_LOBES = 4  # keep visibilities to 0.3% up to a third of a cycle for each pixel
_NEGLIGIBLE = 1e-9  # share of the flux that may fall off an edge, for an image to keep its shape


def lanczos(offset: np.ndarray) -> np.ndarray:
    return np.sinc(offset) * np.sinc(offset / _LOBES) * (np.abs(offset) < _LOBES)


def upright(planes: np.ndarray, matrix: np.ndarray) -> tuple[np.ndarray, Grid]:
    """``matrix`` takes steps along (columns, rows) to (east, north). The origin keeps its light."""
    sides = np.hypot(*matrix)
    pixel = float(f"{sides[1] if np.isclose(sides[0], sides[1], rtol=1e-4) else sides.min():.13g}")
    steps = np.array([matrix[1], -matrix[0]])[:, ::-1] / pixel  # from (rows, columns) to the new (rows, columns)
    if np.allclose(steps, np.eye(2), atol=1e-4):
        return planes, Grid(planes.shape[1], planes.shape[2], pixel)
    is_whole = np.allclose(steps, np.rint(steps), atol=1e-4) and np.allclose(sides, pixel, rtol=1e-4)
    offsets = np.indices(planes.shape[1:]).reshape(2, -1) - np.array(planes.shape[1:])[:, None] // 2
    places = np.rint(steps) @ offsets if is_whole else steps @ offsets
    shape = 2 * np.ceil(np.abs(places).max(axis=1) + (0 if is_whole else _LOBES)).astype(int) + 1
    check_cube(len(planes), *shape)
    flat, out = planes.reshape(len(planes), -1), np.zeros((len(planes), shape.prod()))
    # An oblong pixel is cut into nearly square parts, or the finer grid would show gaps between them.
    parts = [(np.arange(n) + 0.5) / n - 0.5 for n in np.ceil(sides[::-1] / pixel - 0.2).astype(int)]
    taps = np.arange(1) if is_whole else np.arange(1 - _LOBES, _LOBES + 1)
    for part in product(*parts):
        centres = places + (steps @ part + shape // 2)[:, None]
        cells = np.floor(centres).astype(int)[:, None] + taps[:, None]
        weights = lanczos(cells - centres[:, None])
        weights /= weights.sum(axis=1, keepdims=True)
        for rows, row_weights in zip(cells[0], weights[0], strict=True):
            index = np.clip(rows, 0, shape[0] - 1) * shape[1] + np.clip(cells[1], 0, shape[1] - 1)
            entries = (row_weights * weights[1]).ravel(), (np.tile(np.arange(flat.shape[1]), len(taps)), index.ravel())
            out += flat @ sparse.csr_array(entries, (flat.shape[1], out.shape[1]))
    out = out.reshape(-1, *shape) / math.prod(map(len, parts))
    rows, columns = np.abs(np.rint(steps) @ planes.shape[1:]).astype(int)
    if is_whole and np.abs(out[:, :rows, :columns]).sum() >= (1 - _NEGLIGIBLE) * np.abs(out).sum():
        out = out[:, :rows, :columns]
    return out, Grid(out.shape[1], out.shape[2], pixel)
