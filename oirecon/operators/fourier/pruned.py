"""V = interpolate(A x B^T), with A and B the rows of a Fourier matrix that the data need

Exact sampling for inner loops: a single-precision NUFFT that computes only the cells it needs.

The data fill the centre of the frequency plane, and images are real. So two small matrix products give the
useful half of the oversampled spectrum of every plane at once, and a kernel interpolates it.

Images are (planes, rows, columns); frequencies (n, 2) in cycles per mas; visibilities (n,) and complex.
"""

import math
from functools import cache

import numpy as np
from scipy import special

from oirecon.core.grid import Grid
from oirecon.kernels.library import kernels
from oirecon.operators.fourier.sampling import Sampling

_WIDTH = 5  # cells under the kernel: with this oversampling, the fewest that reach 3e-5. As in interpolation.c.
_OVERSAMPLING = 2.25
_BETA = np.pi * np.sqrt((_WIDTH * (1 - 0.5 / _OVERSAMPLING)) ** 2 - 0.8)  # of the Kaiser-Bessel kernel
_KERNEL_TERMS = 9  # of the polynomials that stand for it, to 1e-7


@cache
def _kernel_polynomials() -> np.ndarray:
    """Return the (powers, cells) terms of each cell's weight, in a point's place between two cells from -1 to 1."""
    places = np.cos(np.linspace(0, np.pi, _KERNEL_TERMS))
    distance = (places[:, None] + 1 - _WIDTH + 2 * np.arange(_WIDTH)) / _WIDTH
    weights = special.i0(_BETA * np.sqrt(np.maximum(1 - distance**2, 0))) / special.i0(_BETA)
    return np.linalg.solve(np.vander(places, increasing=True), weights)


def _axis(frequency: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the DFT matrix to the needed cells, and each frequency's first cell and interpolation weights."""
    period = _OVERSAMPLING * size
    position = frequency * period
    first = np.ceil(position - _WIDTH / 2).astype(np.int32)
    weights = np.vander(2 * (first - position) + _WIDTH - 1, _KERNEL_TERMS, increasing=True) @ _kernel_polynomials()
    offset = (np.arange(size) - size // 2) / period
    root = np.sqrt(_BETA**2 - (np.pi * _WIDTH * offset) ** 2)
    taper = _WIDTH * np.sinh(root) / root / special.i0(_BETA)
    matrix = np.exp(-2j * np.pi * np.outer(np.arange(first.min(), first.max() + _WIDTH), offset)) / taper
    return matrix.astype(np.complex64), first - first.min(), weights.astype(np.float32)


class PrunedSampling(Sampling):
    """Accurate to about 3e-5 of the total flux. Fastest when every frequency has u <= 0."""

    real = np.float32

    def __init__(self, grid: Grid, uv: np.ndarray, plane: np.ndarray, planes: int) -> None:
        super().__init__(grid, uv, plane, planes)
        along_rows, along_columns = (f - np.rint(f) for f in grid.cycles_per_pixel(uv))
        self._left, i, row_weights = _axis(along_rows, grid.rows)
        right, j, column_weights = _axis(along_columns, grid.columns)
        self._left_adjoint = np.ascontiguousarray(self._left.conj().T)
        # Viewed as pairs of reals, the product with a real image needs half the work.
        self._right = np.ascontiguousarray(right.T).view(np.float32)
        self._right_adjoint = np.ascontiguousarray(self._right.T)
        self._cells = (planes, len(self._left), len(right))
        corners = (plane * self._cells[1] + i) * self._cells[2] + j
        self._kernels = len(uv), len(right), corners.astype(np.int32), np.hstack([row_weights, column_weights])

    def _interpolate(self, cells: np.ndarray) -> np.ndarray:
        """Take (cells, count) to (frequencies, count)."""
        values = np.empty((len(self.uv), cells.shape[1]), np.complex64)
        kernels.interpolate(*self._kernels, values.shape[1], cells, values)
        return values

    def _spread(self, values: np.ndarray) -> np.ndarray:
        """The adjoint of ``_interpolate``."""
        values = np.ascontiguousarray(values, np.complex64)
        cells = np.zeros((math.prod(self._cells), values.shape[1]), np.complex64)
        kernels.spread(*self._kernels, values.shape[1], values, cells)
        return cells

    def _to_cells(self, images: np.ndarray) -> np.ndarray:
        half = (images.astype(np.float32, copy=False).reshape(-1, self.grid.columns) @ self._right).view(np.complex64)
        return self._left @ half.reshape(len(images), self.grid.rows, -1)

    def _from_cells(self, cells: np.ndarray) -> np.ndarray:
        half = (self._left_adjoint @ cells.reshape(-1, *self._cells[1:])).view(np.float32)
        return (half.reshape(-1, len(self._right_adjoint)) @ self._right_adjoint).reshape(-1, *self.grid.shape)

    def forward(self, image: np.ndarray) -> np.ndarray:
        return self._interpolate(self._to_cells(image).reshape(-1, 1))[:, 0]

    def adjoint(self, values: np.ndarray) -> np.ndarray:
        return self._from_cells(self._spread(values[:, None]))

    def forward_each(self, images: np.ndarray) -> np.ndarray:
        return self._interpolate(np.ascontiguousarray(self._to_cells(images).reshape(len(images), -1).T))

    def adjoint_each(self, values: np.ndarray) -> np.ndarray:
        return self._from_cells(np.ascontiguousarray(self._spread(values).T))
