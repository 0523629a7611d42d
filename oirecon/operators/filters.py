"""c_f = A_f x B_f^T

Separable filters of three taps, on images that are zero outside their field. Images are (planes, rows, columns), and
coefficients (filters, planes, rows + 2, columns + 2).
"""

from collections.abc import Sequence

import numpy as np

Taps = tuple[float, float, float]

_SAME: Taps = (0, 1, 0)
_MEAN: Taps = (0, 0.5, 0.5)
_HALF_STEP: Taps = (0, 0.5, -0.5)
_BEND: Taps = (1, -2, 1)


def _matrix(taps: Taps, size: int) -> np.ndarray:
    """At these sizes a product is faster than filtering."""
    diagonals = np.array([tap * np.eye(size + 2, size, -offset) for offset, tap in enumerate(taps)], np.float32)
    return diagonals.sum(axis=0)


class FilterBank:
    def __init__(self, filters: Sequence[tuple[float, Taps, Taps]], shape: Sequence[int]) -> None:
        """Each filter is a gain, its taps along the rows, and those along the columns."""
        rows, columns = shape
        self.shape = rows + 2, columns + 2
        self._left = np.array([gain * _matrix(taps, rows) for gain, taps, _ in filters], np.float32)[:, None]
        self._right = np.array([_matrix(taps, columns) for _, _, taps in filters])[:, None]
        self._left_adjoint, self._right_adjoint = (np.ascontiguousarray(m.mT) for m in (self._left, self._right))

    @staticmethod
    def haar_details(shape: Sequence[int], gain: float) -> "FilterBank":
        """Return the three details of one undecimated level."""
        pairs = (_HALF_STEP, _MEAN), (_MEAN, _HALF_STEP), (_HALF_STEP, _HALF_STEP)
        return FilterBank([(gain, *pair) for pair in pairs], shape)

    @staticmethod
    def second_differences(shape: Sequence[int], gain: float) -> "FilterBank":
        """Return filters whose length is the Frobenius norm of the Hessian."""
        across = 4 * 2**0.5 * gain, _HALF_STEP, _HALF_STEP
        return FilterBank([(gain, _BEND, _SAME), (gain, _SAME, _BEND), across], shape)

    def analyse(self, image: np.ndarray) -> np.ndarray:
        return self._left @ (image @ self._right_adjoint)

    def synthesise(self, coefficients: np.ndarray) -> np.ndarray:
        return (self._left_adjoint @ (coefficients @ self._right)).sum(axis=0)

    def diagonal(self, weights: np.ndarray) -> np.ndarray:
        """Return the diagonal of analysing, multiplying every filter by ``weights``, and synthesising."""
        return (self._left_adjoint**2 @ (weights @ self._right**2)).sum(axis=0)
