"""[D x]_ij = sum_ab stencil_ab x_(i+a, j+b)

Finite differences, for each pixel, of images that are zero outside their field.
"""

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
    """Maps (planes, rows, columns) to (stencils, planes, padded pixels), by one banded matrix for each plane."""

    def __init__(self, stencils: list[Stencil], shape: tuple[int, ...], gain: float = 1.0) -> None:
        self._padded = (shape[0], shape[1] + 2 * _BORDER, shape[2] + 2 * _BORDER)
        self._size, self._count = self._padded[1] * self._padded[2], len(stencils)
        self._offsets = np.array(
            [i * self._padded[2] + j - n * self._size for n, s in enumerate(stencils) for i, j in s]
        )
        self._values = gain * np.array([value for stencil in stencils for value in stencil.values()])
        self._matrices: dict[np.dtype, tuple[sparse.dia_array, sparse.dia_array]] = {}
        self.norm_squared = gain**2 * sum(sum(map(abs, stencil.values())) ** 2 for stencil in stencils)

    def _pair(self, dtype: np.dtype) -> tuple[sparse.dia_array, sparse.dia_array]:
        if dtype not in self._matrices:
            tall = self._count * self._size
            forward, backward = (np.repeat(self._values.astype(dtype)[:, None], n, axis=1) for n in (self._size, tall))
            self._matrices[dtype] = (
                sparse.dia_array((forward, self._offsets), shape=(tall, self._size)),
                sparse.dia_array((backward, -self._offsets), shape=(self._size, tall)),
            )
        return self._matrices[dtype]

    def analyse(self, image: np.ndarray) -> np.ndarray:
        matrix, padded = self._pair(image.dtype)[0], np.zeros(self._padded, image.dtype)
        padded[:, _BORDER:-_BORDER, _BORDER:-_BORDER] = image
        planes = [(matrix @ plane.ravel()).reshape(self._count, 1, -1) for plane in padded]
        return planes[0] if len(planes) == 1 else np.concatenate(planes, axis=1)

    def synthesise(self, coefficients: np.ndarray) -> np.ndarray:
        matrix = self._pair(coefficients.dtype)[1]
        planes = [matrix @ coefficients[:, index].ravel() for index in range(self._padded[0])]
        padded = planes[0] if len(planes) == 1 else np.concatenate(planes)
        return padded.reshape(self._padded)[:, _BORDER:-_BORDER, _BORDER:-_BORDER]
