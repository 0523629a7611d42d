"""c = Psi^T x, with Psi = [Psi_1 ... Psi_B] / sqrt(B)    (paper, eq. 18)

Orthogonal bases, and concatenations of them. Coefficients have the unit of the image.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np


@cache
def _level_matrix(name: str, size: int, dtype: np.dtype) -> np.ndarray:
    """Return one periodic wavelet step as a matrix: at these sizes a product is far faster than filtering."""
    import pywt  # most runs use no wavelet

    return np.vstack(pywt.dwt(np.eye(size), name, mode="periodization", axis=0)).astype(dtype)


class Dictionary:
    """Maps (planes, rows, columns) to (bases, planes, coefficients), keeping the norm.

    Images are padded with zeros to a multiple of 2^levels. A basis is 'pixel' or an orthogonal wavelet.
    """

    norm_squared = 1.0

    def __init__(self, bases: Sequence[str], levels: int, shape: tuple[int, ...]) -> None:
        self._bases, self._shape = bases, shape
        self.is_identity = list(bases) == ["pixel"]
        levels = 0 if set(bases) == {"pixel"} else min(levels, min(shape[1:]).bit_length() - 1)
        rows, columns = (-(-n // 2**levels) * 2**levels for n in shape[1:])
        self._padded = (len(bases), shape[0], rows, columns)
        self._steps = [(rows >> level, columns >> level) for level in range(levels)]
        self._gain = len(bases) ** -0.5

    def analyse(self, image: np.ndarray) -> np.ndarray:
        if self.is_identity:
            return image.reshape(1, len(image), -1).copy()
        out = np.zeros(self._padded, image.dtype)
        out[..., : self._shape[1], : self._shape[2]] = image * self._gain
        for name, part in zip(self._bases, out, strict=True):
            for rows, columns in self._steps if name != "pixel" else ():
                left, right = (_level_matrix(name, n, out.dtype) for n in (rows, columns))
                part[:, :rows, :columns] = left @ part[:, :rows, :columns] @ right.T
        return out.reshape(*self._padded[:2], -1)

    def synthesise(self, coefficients: np.ndarray) -> np.ndarray:
        out = coefficients.reshape(self._padded) * self._gain
        for name, part in zip(self._bases, out, strict=True):
            for rows, columns in reversed(self._steps) if name != "pixel" else ():
                left, right = (_level_matrix(name, n, out.dtype) for n in (rows, columns))
                part[:, :rows, :columns] = left.T @ part[:, :rows, :columns] @ right
        return (out[0] if len(out) == 1 else out.sum(axis=0))[:, : self._shape[1], : self._shape[2]]
