"""V = S F x    (paper, eq. 2)

The paper's sampling: a discrete Fourier transform F, then a selection S of its cells.

Images are (planes, rows, columns); frequencies (n, 2) in cycles per mas; visibilities (n,) and complex.
"""

import numpy as np
import scipy

from oirecon.core.grid import Grid
from oirecon.operators.fourier.sampling import ImageMap, Sampling


def snap(grid: Grid, uv: np.ndarray, oversampling: int) -> np.ndarray:
    """Move frequencies to the nearest cell of the oversampled Fourier grid."""
    cells_per_cycle = np.array([grid.columns, grid.rows]) * grid.pixel * oversampling
    return np.rint(uv * cells_per_cycle) / cells_per_cycle


class SnappedSampling(Sampling):
    def __init__(self, grid: Grid, uv: np.ndarray, plane: np.ndarray, planes: int, oversampling: int = 1) -> None:
        super().__init__(grid, uv, plane, planes)
        self._padded = rows, columns = grid.rows * oversampling, grid.columns * oversampling
        self._half = (planes, rows, columns // 2 + 1)
        along_rows, along_columns = grid.cycles_per_pixel(uv)
        i, j = np.rint(along_rows * rows).astype(int), np.rint(along_columns * columns).astype(int)
        self._phase = np.exp(2j * np.pi * (i * (grid.rows // 2) / rows + j * (grid.columns // 2) / columns))
        # A real transform keeps half the plane: a frequency is stored itself, as its opposite, or both.
        self._own, self._opposite = j % columns <= columns // 2, -j % columns <= columns // 2
        own_cell = (plane * rows + i % rows) * self._half[2] + j % columns
        opposite_cell = (plane * rows + -i % rows) * self._half[2] + -j % columns
        self._cell = np.where(self._own, own_cell, opposite_cell)
        self._folded_cells = np.concatenate([own_cell[self._own], opposite_cell[self._opposite]])

    def forward(self, image: np.ndarray) -> np.ndarray:
        values = scipy.fft.rfft2(image, self._padded).ravel()[self._cell]
        return np.where(self._own, values, values.conj()) * self._phase

    def adjoint(self, values: np.ndarray) -> np.ndarray:
        return self._to_image(self._fold(values * self._phase.conj()))

    def normal(self, d: np.ndarray, c: np.ndarray) -> ImageMap:
        diagonal, cross = self._spectra(d, c)
        if not cross.any():
            return lambda image: self._to_image(scipy.fft.rfft2(image, self._padded) * diagonal)

        def apply(image: np.ndarray) -> np.ndarray:
            spectrum = scipy.fft.rfft2(image, self._padded)
            return self._to_image(diagonal * spectrum + cross * spectrum.conj())

        return apply

    def norm_bound(self, d: np.ndarray, c: np.ndarray) -> np.ndarray | None:
        if self._padded != self.grid.shape:
            return None  # with padding the formula is too high by up to the oversampling squared
        diagonal, cross = self._spectra(d, c)
        return (diagonal + np.abs(cross)).max(axis=(1, 2))

    def _spectra(self, d: np.ndarray, c: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._fold(d).real.copy(), self._fold(c * self._phase.conj() ** 2)

    def _fold(self, values: np.ndarray) -> np.ndarray:
        """Gather values into the Hermitian half plane, scaled so that irfft2 gives the adjoint."""
        both = np.concatenate([values[self._own], values[self._opposite].conj()]) * (np.prod(self._padded) / 2)
        size = int(np.prod(self._half))
        real, imaginary = (np.bincount(self._folded_cells, part, size) for part in (both.real, both.imag))
        return (real + 1j * imaginary).reshape(self._half)

    def _to_image(self, spectrum: np.ndarray) -> np.ndarray:
        return scipy.fft.irfft2(spectrum, self._padded, overwrite_x=True)[:, : self.grid.rows, : self.grid.columns]
