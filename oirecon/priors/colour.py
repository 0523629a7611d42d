"""|c|^2 = sum_k (u_k . c)^2 / (L sigma_k^2)

The length of a coefficient c over the L planes of a cube. The u_k are orthonormal spectra, and sigma_k is the size that
each is expected to have. The first is grey, with a size of 1. With all sizes 1 this would be the plain l2,1 norm, which
takes noise from one channel to the next for as likely as light that all channels share.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

_FIRST_SIZE = 0.3  # of the slowest change with wavelength, before any is learned
_LEAST_SHARE = 0.15  # of its first guess, which a spectrum keeps whatever is learned
_UNSHRINK = 3.0  # a fit shrinks a weak colour, so its size is this many times what the fit shows


@dataclass(frozen=True)
class ColourModes:
    spectra: np.ndarray  # (planes, modes), the largest first
    sizes: np.ndarray

    @staticmethod
    def first_guess(planes: int) -> "ColourModes":
        """Return cosines, of which the faster are the smaller."""
        sizes = np.append(1, _FIRST_SIZE / np.sqrt(np.arange(1, planes)))
        return ColourModes(scipy.fft.dct(np.eye(planes), norm="ortho", axis=1), sizes)

    @staticmethod
    def learned(coefficients: np.ndarray) -> "ColourModes":
        """Return the principal spectra of (filters, planes, rows, columns) coefficients."""
        guess = ColourModes.first_guess(coefficients.shape[1])
        in_cosines = np.tensordot(guess.spectra.T, coefficients, (1, 1)).reshape(len(guess.sizes), -1)
        grey, colours = in_cosines[0], in_cosines[1:]
        covariance = _UNSHRINK**2 * colours @ colours.T / (grey @ grey + 1e-30)
        variances, mixtures = np.linalg.eigh(covariance + np.diag((_LEAST_SHARE * guess.sizes[1:]) ** 2))
        spectra = np.column_stack([guess.spectra[:, 0], guess.spectra[:, 1:] @ mixtures[:, ::-1]])
        return ColourModes(spectra, np.append(1, np.sqrt(variances[::-1]).clip(max=1)))

    @cached_property
    def _precision(self) -> np.ndarray:
        return (self.spectra / self.sizes**2) @ self.spectra.T / len(self.sizes)

    def weigh(self, coefficients: np.ndarray) -> np.ndarray:
        """Return the derivative of half the squared length of (filters, planes, rows, columns) coefficients."""
        flat = coefficients.reshape(*coefficients.shape[:2], -1)
        grey = flat.mean(axis=1, keepdims=True)  # kept apart, since single precision would lose it among the colours
        weighted = self._precision.astype(flat.dtype) @ (flat - grey) + grey / len(self.sizes)
        return weighted.reshape(coefficients.shape)
