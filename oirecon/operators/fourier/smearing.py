"""V(u) = mean of V(u (1 + t band / wavelength)) over t from -1/2 to 1/2

Bandwidth smearing, for channels that are top hats in wavenumber.

Images are (planes, rows, columns); frequencies (n, 2) in cycles per mas; visibilities (n,) and complex.
"""

import numpy as np

from oirecon.operators.fourier.sampling import Sampling

_MOST_NODES = 24


def smearing_cycles(uv: np.ndarray, wave: np.ndarray, band: np.ndarray, offset: float) -> float:
    """Return the most fringes that a source ``offset`` mas from the centre goes through within a channel."""
    return float((np.hypot(*uv.T) * band / wave).max() * offset)


class Smearing:
    """Gauss-Legendre nodes across each channel: enough for sources up to ``offset`` mas from the centre."""

    def __init__(self, uv: np.ndarray, wave: np.ndarray, band: np.ndarray, offset: float) -> None:
        count = min(int(np.ceil(2.2 * smearing_cycles(uv, wave, band, offset) + 1.5)), _MOST_NODES)
        nodes, weights = np.polynomial.legendre.leggauss(count)
        stretch = 1 + np.outer(band / wave, nodes / 2)
        self.count = count
        self.uv = (uv[:, None] * stretch[..., None]).reshape(-1, 2)
        self.wave = (wave[:, None] / stretch).ravel()
        self._weights = weights / 2

    def average(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(-1, self.count) @ self._weights.astype(values.dtype)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """The adjoint of ``average``."""
        return (values[:, None] * self._weights.astype(values.dtype)).ravel()


class SmearedSampling(Sampling):
    def __init__(self, at_nodes: Sampling, smearing: Smearing, uv: np.ndarray, plane: np.ndarray) -> None:
        super().__init__(at_nodes.grid, uv, plane, at_nodes.shape[0])
        self.at_nodes, self.smearing, self.real = at_nodes, smearing, at_nodes.real

    def forward(self, image: np.ndarray) -> np.ndarray:
        return self.smearing.average(self.at_nodes.forward(image))

    def adjoint(self, values: np.ndarray) -> np.ndarray:
        return self.at_nodes.adjoint(self.smearing.spread(values))
