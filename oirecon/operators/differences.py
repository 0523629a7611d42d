"""Finite differences of images that are zero outside their field."""

import numpy as np
from scipy import sparse

Stencil = dict[tuple[int, int], float]

_ROOT2 = 2**0.5
GRADIENT: list[Stencil] = [{(0, 0): -1, (0, 1): 1}, {(0, 0): -1, (1, 0): 1}]
LAPLACIAN: list[Stencil] = [{(0, 0): -4, (0, 1): 1, (0, -1): 1, (1, 0): 1, (-1, 0): 1}]
HESSIAN: list[Stencil] = [
    {(0, 0): -2, (0, 1): 1, (0, -1): 1},
    {(0, 0): -2, (1, 0): 1, (-1, 0): 1},
    {(0, 0): _ROOT2, (0, 1): -_ROOT2, (1, 0): -_ROOT2, (1, 1): _ROOT2},
]
_BORDER = 2


class Differences:
    """Maps (planes, rows, columns) to (stencils, planes, padded pixels), as one banded matrix."""

    def __init__(self, stencils: list[Stencil], shape: tuple[int, ...], gain: float = 1.0) -> None:
        self._padded = (shape[0], shape[1] + 2 * _BORDER, shape[2] + 2 * _BORDER)
        self._out = (len(stencils), shape[0], -1)
        size = int(np.prod(self._padded))
        offsets = [i * self._padded[2] + j - n * size for n, stencil in enumerate(stencils) for i, j in stencil]
        values = np.array([gain * value for stencil in stencils for value in stencil.values()], np.float32)
        self._offsets, self._values, self._size = np.array(offsets), values, size
        self._matrices: dict[np.dtype, tuple[sparse.dia_array, sparse.dia_array]] = {}
        self.norm_squared = gain**2 * sum(sum(map(abs, stencil.values())) ** 2 for stencil in stencils)

    def _pair(self, dtype: np.dtype) -> tuple[sparse.dia_array, sparse.dia_array]:
        if dtype not in self._matrices:
            tall = self._out[0] * self._size
            forward, backward = (np.repeat(self._values.astype(dtype)[:, None], n, axis=1) for n in (self._size, tall))
            self._matrices[dtype] = (
                sparse.dia_array((forward, self._offsets), shape=(tall, self._size)),
                sparse.dia_array((backward, -self._offsets), shape=(self._size, tall)),
            )
        return self._matrices[dtype]

    def analyse(self, image: np.ndarray) -> np.ndarray:
        padded = np.zeros(self._padded, image.dtype)
        padded[:, _BORDER:-_BORDER, _BORDER:-_BORDER] = image
        return (self._pair(image.dtype)[0] @ padded.ravel()).reshape(self._out)

    def synthesise(self, coefficients: np.ndarray) -> np.ndarray:
        padded = self._pair(coefficients.dtype)[1] @ coefficients.ravel()
        return padded.reshape(self._padded)[:, _BORDER:-_BORDER, _BORDER:-_BORDER]
