"""The extension DRAWS: a result's extended light and a few samples of it, in little room."""

import math

import numpy as np
from astropy.io import fits

from oirecon.core.grid import Grid, regrid

_BYTES, _BYTES_OF_A_CUBE = 1_500_000, 12_000_000
_FEWEST = 16  # samples, below which the pixels grow instead
_LEVELS = 32767


def draws_extension(stack: np.ndarray, grid: Grid) -> fits.ImageHDU:
    """``stack`` is (1 + samples, planes, rows, columns). Its signed roots are kept in 16 bits, for the faint light."""
    room = (_BYTES if stack.shape[1] == 1 else _BYTES_OF_A_CUBE) // (2 * stack.shape[1])
    stack = stack[: max(room // stack[0, 0].size, 1 + _FEWEST)]
    if (step := math.sqrt(len(stack) * stack[0, 0].size / room)) > 1:
        coarse = Grid(int(grid.rows / step), int(grid.columns / step), grid.pixel * step)
        stack, grid = np.array([regrid(cube, grid, coarse) for cube in stack]), coarse
    peak = float(np.abs(stack).max()) or 1.0
    roots = [np.rint(np.sign(cube) * np.sqrt(np.abs(cube) / peak) * _LEVELS).astype(np.int16) for cube in stack]
    hdu = fits.ImageHDU(np.array(roots), name="DRAWS")
    hdu.header["PEAK"] = peak, f"a pixel p holds PEAK p |p| / {_LEVELS}^2"
    hdu.header["PIXSIZE"] = grid.pixel, "[mas]"
    return hdu


def read_draws(hdus: fits.HDUList) -> tuple[np.ndarray, Grid] | None:
    if "DRAWS" not in hdus:
        return None
    roots, header = np.array(hdus["DRAWS"].data, np.float32) / _LEVELS, hdus["DRAWS"].header
    return roots * np.abs(roots) * header["PEAK"], Grid(roots.shape[-2], roots.shape[-1], header["PIXSIZE"])
