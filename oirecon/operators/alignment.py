"""c = max over shifts of <blurred a, blurred b> / (|blurred a| |blurred b|), and SNR = -10 log10(1 - c^2)

Comparing and aligning images of (planes, rows, columns). Shifts and widths are in mas.
"""

import numpy as np

from oirecon.core.grid import Grid

_MOST_FREQUENCIES = 1024  # on each side of zero; bounds the memory for a very wide field


def plain_snr(image: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Return the paper's SNR of each plane in true decibels: 20 log10(|truth| / |image - truth|)."""
    error = ((image - truth) ** 2).sum(axis=(-2, -1)) / (truth**2).sum(axis=(-2, -1))
    return -10 * np.log10(np.maximum(error, 1e-30))


class Aligner:
    """Matches images to a reference, after blurring both with a Gaussian, by the best shift and flux scale.

    It works on exact Fourier sums, so the two grids may differ in every way.
    """

    def __init__(self, reference: np.ndarray, grid: Grid, fwhm: float, field: float = 0.0) -> None:
        period = 1.5 * max(grid.field, field)
        # Past 1.3 / fwhm the blur leaves less than 1e-5 of the power.
        half = min(int(np.ceil(1.3 * period / fwhm)), _MOST_FREQUENCIES)
        self._k = np.arange(-half, half + 1) / period
        self._blur = np.exp(-((np.pi * fwhm * self._k) ** 2) / np.log(16))
        self._period = period
        self._reference = self._spectrum(reference, grid)

    def _spectrum(self, planes: np.ndarray, grid: Grid) -> np.ndarray:
        north, east = (
            self._blur[:, None] * np.exp(-2j * np.pi * np.outer(self._k, a)) for a in (grid.north, grid.east)
        )
        spectrum = north @ planes.mean(axis=0) @ east.T
        return spectrum / np.linalg.norm(spectrum)

    def match(self, planes: np.ndarray, grid: Grid) -> tuple[float, np.ndarray]:
        """Return the correlation, and where (east, north) the reference's origin lies in the image."""
        cross = self._spectrum(planes, grid) * self._reference.conj()
        size = 2 * len(self._k)
        coarse = np.abs(np.fft.ifft2(cross, (size, size)))
        peak = np.array(np.unravel_index(coarse.argmax(), coarse.shape))
        shift, step = ((peak / size + 0.5) % 1 - 0.5) * self._period, self._period / size
        for _ in range(7):
            trials = shift[:, None] + step * np.linspace(-1, 1, 9)
            north, east = np.exp(2j * np.pi * trials[..., None] * self._k)
            values = (north @ cross @ east.T).real
            i, j = np.unravel_index(values.argmax(), values.shape)
            shift, step = np.array([trials[0, i], trials[1, j]]), step / 4
        return float(values.max()), shift[::-1]

    def snr(self, planes: np.ndarray, grid: Grid) -> float:
        return float(-10 * np.log10(max(1 - self.match(planes, grid)[0] ** 2, 1e-12)))
