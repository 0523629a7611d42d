"""V(u) = mean of V(u (1 + t band / wavelength)) over t from -1/2 to 1/2

Bandwidth smearing, for channels that are top hats in wavenumber.

Images are (planes, rows, columns); frequencies (n, 2) in cycles per mas; visibilities (n,) and complex.
"""

import numpy as np

from oirecon.core.limits import MAX_DATA_POINTS, check_limit
from oirecon.operators.fourier.sampling import Sampling


def smearing_cycles(uv: np.ndarray, wave: np.ndarray, band: np.ndarray, offset: float) -> float:
    """Return the most fringes that a source ``offset`` mas from the centre goes through within a channel."""
    return float((np.hypot(*uv.T) * band / wave).max() * offset)


class Smearing:
    """Gauss-Legendre nodes across each channel: enough for sources up to ``offset`` mas from the centre."""

    def __init__(self, uv: np.ndarray, wave: np.ndarray, band: np.ndarray, offset: float) -> None:
        count = int(np.ceil(2.2 * smearing_cycles(uv, wave, band, offset) + 1.5))  # good to about 1e-3
        check_limit("frequencies to model bandwidth smearing on this field", count * len(uv), MAX_DATA_POINTS)
        nodes, weights = np.polynomial.legendre.leggauss(count)
        stretch = 1 + np.outer(band / wave, nodes / 2)
        self.count = count
        self.uv = (uv[:, None] * stretch[..., None]).reshape(-1, 2)
        self.wave = (wave[:, None] / stretch).ravel()
        self._shares = (weights / 2).astype(np.float32)

    def average(self, values: np.ndarray) -> np.ndarray:
        """Take (nodes,) or (nodes, columns) values to their mean in each channel."""
        if values.ndim == 1:
            return values.reshape(-1, self.count) @ self._shares
        return self._shares @ values.reshape(-1, self.count, values.shape[1])

    def spread(self, values: np.ndarray) -> np.ndarray:
        """The adjoint of ``average``."""
        spread = values.reshape(len(values), 1, -1) * self._shares[:, None]
        return spread.reshape(-1, *values.shape[1:])


class SmearedSampling(Sampling):
    def __init__(self, at_nodes: Sampling, smearing: Smearing, uv: np.ndarray, plane: np.ndarray) -> None:
        super().__init__(at_nodes.grid, uv, plane, at_nodes.shape[0])
        self.at_nodes, self.smearing, self.real = at_nodes, smearing, at_nodes.real

    def forward(self, image: np.ndarray) -> np.ndarray:
        return self.smearing.average(self.at_nodes.forward(image))

    def adjoint(self, values: np.ndarray) -> np.ndarray:
        return self.at_nodes.adjoint(self.smearing.spread(values))

    def forward_each(self, images: np.ndarray) -> np.ndarray:
        return self.smearing.average(self.at_nodes.forward_each(images))

    def adjoint_each(self, values: np.ndarray) -> np.ndarray:
        return self.at_nodes.adjoint_each(self.smearing.spread(values))
