"""V_j = sum I exp(-k_j r^2) exp(-2 pi i (u_j east + v_j north))

Sampling through fibres, where each frequency has a dimming k of its own (see core/fibres.py). The profile is
interpolated in k between a few Chebyshev nodes, so the cost is one transform for each node.
Images are (planes, rows, columns); frequencies (n, 2) in cycles per mas; visibilities (n,) and complex.
"""

from functools import reduce
from itertools import count

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse, special

from oirecon.kernels.products import adjoint_product, real_product
from oirecon.operators.fourier.sampling import Sampling

_ACCURACY = 1e-3  # of the transmission, at the corners of the field


def dimmed(sampling: Sampling, dimming: np.ndarray, origin: tuple[float, float] = (0, 0)) -> Sampling:
    """Return the sampling through fibres, for a grid that is centred ``origin`` mas from where they point."""
    grid = sampling.grid
    squares = (grid.east + origin[0]) ** 2 + (grid.north[:, None] + origin[1]) ** 2
    exponent = dimming.max() * squares.max()
    nodes = next(n for n in count(1) if 2 * special.ive(n, exponent / 2) < _ACCURACY)
    return sampling if nodes == 1 else DimmedSampling(sampling, dimming, squares, nodes)


class DimmedSampling(Sampling):
    def __init__(self, plain: Sampling, dimming: np.ndarray, squares: np.ndarray, nodes: int) -> None:
        super().__init__(plain.grid, plain.uv, plain.plane, plain.shape[0])
        self._plain, self.real = plain, plain.real
        points, highest = chebyshev.chebpts1(nodes), dimming.max()
        basis = chebyshev.chebvander(2 * dimming / highest - 1, nodes - 1)
        weights = (basis @ np.linalg.inv(chebyshev.chebvander(points, nodes - 1))).T
        profiles = np.exp(-np.minimum(np.multiply.outer(highest * (points + 1) / 2, squares), 30))
        self._terms = list(zip(weights.astype(self.real), profiles.astype(self.real), strict=True))

    def forward(self, image: np.ndarray) -> np.ndarray:
        return np.sum([weight * self._plain.forward(image * profile) for weight, profile in self._terms], axis=0)

    def adjoint(self, values: np.ndarray) -> np.ndarray:
        return np.sum([profile * self._plain.adjoint(values * weight) for weight, profile in self._terms], axis=0)

    def forward_each(self, images: np.ndarray) -> np.ndarray:
        terms = (weight[:, None] * self._plain.forward_each(images * profile) for weight, profile in self._terms)
        return reduce(np.add, terms)

    def adjoint_each(self, values: np.ndarray) -> np.ndarray:
        terms = (profile * self._plain.adjoint_each(values * weight[:, None]) for weight, profile in self._terms)
        return reduce(np.add, terms)


class Normalised:
    """V / (1 - loss V): (frequencies,) dimmed visibilities over the flux that passes their own fibre."""

    def __init__(self, visibilities: np.ndarray, loss: sparse.csr_array) -> None:
        self._loss = loss
        self.passed = np.maximum(1 - (loss @ visibilities).real, 1e-6)
        self.value = visibilities * (1 / self.passed)

    def jvp(self, changes: np.ndarray) -> np.ndarray:
        """Take (frequencies, count) changes of the dimmed visibilities to changes of the value."""
        return (changes + self.value[:, None] * real_product(self._loss, changes)) * (1 / self.passed[:, None])

    def vjp(self, gradients: np.ndarray) -> np.ndarray:
        """The adjoint of ``jvp``."""
        gradients = gradients * (1 / self.passed[:, None])
        return gradients + adjoint_product(self._loss, (self.value.conj()[:, None] * gradients).real)
