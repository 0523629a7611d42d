"""f(u1, u2, u3) = 1/2 |y - (T1 u1) (T2 u2) (T3 u3)|^2, averaged over the six orders    (paper, eq. 6 and 8)

With two images fixed it is a quadratic in the third (eq. 15), diagonal in the visibilities. Images are
(planes, rows, columns) with unit flux, and the M values y are weighted by their errors.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from typing import Any

import numpy as np
from scipy import sparse

from oirecon.likelihood.linearisation import Linearisation
from oirecon.likelihood.noise.covariance import Covariance
from oirecon.likelihood.triples import Triples
from oirecon.operators.fourier.fibres import DimmedSampling
from oirecon.operators.fourier.nufft import ToeplitzNormal
from oirecon.operators.fourier.sampling import ImageMap, Quadratic, Sampling
from oirecon.operators.fourier.smearing import SmearedSampling
from oirecon.operators.fourier.snapped import SnappedSampling


@dataclass(frozen=True)
class BlockInVisibilities:
    """1/2 sum_k d_k |V_k|^2 + 1/2 Re(conj(c_k) V_k^2) - Re(conj(b_k) V_k), over the visibilities of one image."""

    d: np.ndarray
    c: np.ndarray
    b: np.ndarray

    def __call__(self, visibilities: np.ndarray) -> tuple[float, np.ndarray]:
        visibilities = visibilities.astype(complex)
        gradient = self.d * visibilities + self.c * visibilities.conj() - self.b
        return 0.5 * float(np.vdot(visibilities, gradient - self.b).real), gradient

    def linearised(self, visibilities: np.ndarray) -> Linearisation:
        """Each visibility has a stiff axis and a soft one."""
        stiff = sparse.diags_array(np.exp(-0.5j * np.angle(self.c)))
        weights = np.concatenate([self.d + np.abs(self.c), self.d - np.abs(self.c)]).clip(1e-6)
        return Linearisation(sparse.vstack([stiff, 1j * stiff], format="csr", dtype=np.complex64), Covariance(weights))


class TrilinearTerm:
    """f(u1, u2, u3) = 1/6 sum over the orders of the images of 1/2 sum_m |y_m - V1 V2 V3|^2, weighted."""

    def __init__(self, triples: Triples, sampling: Sampling, share: Any = 1.0, stars: Any = 0.0) -> None:
        """Each visibility is the image's times its ``share`` of the flux, plus that of the ``stars`` beside it."""
        self._triples, self._sampling, self._share, self._stars = triples, sampling, share, stars
        self._index, self._sign = triples.index.T.copy(), triples.sign.T.astype(float)
        self._axis = np.exp(1j * triples.phase)
        self._mean_weight = (triples.along + triples.across) / 2
        self._cross_weight = (triples.along - triples.across) / 2 * self._axis**2
        self._cross_weight[np.isclose(triples.along, triples.across, rtol=1e-9, atol=0)] = 0
        self._weighted_y = (triples.along * triples.amplitude + 1j * triples.across * triples.offset) * self._axis
        self.real = sampling.real

    @cached_property
    def _normal(self) -> Callable[[np.ndarray, np.ndarray], ImageMap]:
        sampling = self._sampling
        direct = isinstance(sampling, SnappedSampling | SmearedSampling | DimmedSampling)
        # Interpolating to few frequencies is cheaper than the padded FFT pair.
        direct |= sampling.real is np.float32 and len(sampling.uv) < 0.6 * math.prod(sampling.shape)
        return sampling.normal if direct else ToeplitzNormal(sampling)

    def transform(self, image: np.ndarray) -> np.ndarray:
        """Return the (3, M) visibilities of an image at the legs of the triples."""
        legs = (self._share * self._sampling.forward(image).astype(complex) + self._stars)[self._index]
        legs.imag *= self._sign
        return legs

    def value(self, legs: list[np.ndarray]) -> float:
        total = 0.0
        for a, b, c in permutations(legs):
            turned = a[0] * b[1] * c[2] * self._axis.conj()
            total += self._triples.along @ (turned.real - self._triples.amplitude) ** 2
            total += self._triples.across @ (turned.imag - self._triples.offset) ** 2
        return total / 12

    def block(self, first: np.ndarray, second: np.ndarray) -> Quadratic:
        """Return the term as a function of one image, given the legs of the other two."""
        block = self.in_visibilities(first, second)
        bound = self._sampling.norm_bound(block.d, block.c)
        return Quadratic(self._normal(block.d, block.c), self._sampling.adjoint(block.b), bound)

    def in_visibilities(self, first: np.ndarray, second: np.ndarray) -> BlockInVisibilities:
        """With two images fixed, each of the 6M rows holds one visibility of the third, so the rows gather by those."""
        one = (first[[1, 2, 0]] * second[[2, 0, 1]]).conj()
        other = (second[[1, 2, 0]] * first[[2, 0, 1]]).conj()
        d = self._gather(self._mean_weight * (np.abs(one) ** 2 + np.abs(other) ** 2))
        c, b = (
            self._gather(rows.real) + 1j * self._gather(rows.imag * self._sign)
            for rows in (self._cross_weight * (one**2 + other**2), self._weighted_y * (one + other))
        )
        d, c, b = self._share**2 * d, self._share**2 * c, self._share * (b - d * self._stars - c * np.conj(self._stars))
        return BlockInVisibilities(d, c, b)

    def _gather(self, rows: np.ndarray) -> np.ndarray:
        return np.bincount(self._index.ravel(), rows.ravel(), len(self._sampling.uv)) / 6
