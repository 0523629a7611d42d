"""minimise (r - A t)^T W (r - A t) + t^T t

Ridge regression on a sparse (values, terms) matrix A, for many residuals r. See ridge.c.
"""

import numpy as np
from scipy import sparse

from oirecon.kernels.library import kernels


def elimination_order(matrix: sparse.csc_array) -> np.ndarray:
    """Return an order of the terms that keeps the factor sparse. It also serves any subset of them."""
    from scipy.sparse.linalg import splu  # slow to import, and plain errors do without

    pattern = sparse.csc_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)
    normal = sparse.csc_array(pattern.T @ pattern + sparse.eye_array(matrix.shape[1]))
    return np.argsort(splu(normal, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).perm_c)


def _arrays(matrix: sparse.csr_array | sparse.csc_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return matrix.indptr.astype(np.int32, copy=False), matrix.indices.astype(np.int32, copy=False), matrix.data


class Ridge:
    """The columns of ``matrix`` are eliminated in their order. Residuals and terms are (n,) or (n, count)."""

    def __init__(self, matrix: sparse.csc_array, weight: np.ndarray) -> None:
        self.values, self.terms = matrix.shape
        terms, self._rows, columns = self.terms, _arrays(matrix.tocsr()), _arrays(matrix)
        self._weighted_columns = *columns[:2], columns[2] * weight[columns[1]]
        parent, lengths, seen, stack = np.empty((4, terms), np.int32)
        kernels.ridge_structure(terms, *self._rows[:2], *columns[:2], parent, lengths, seen)
        starts = np.append(0, np.cumsum(lengths, dtype=np.int64))
        self._factor = starts, np.empty(starts[-1], np.int32), np.empty(starts[-1]), np.empty(terms)
        tree, work = (parent, starts, starts.copy()), (np.zeros(terms), seen, stack)
        kernels.ridge_factorise(terms, weight, *self._rows, *columns, *tree, *self._factor[1:], *work)

    @property
    def log_determinant(self) -> float:
        """Return that of I + A^T W A."""
        return float(np.log(self._factor[-1]).sum())

    def gather(self, residuals: np.ndarray, sides: np.ndarray) -> None:
        """Add A^T W r to ``sides``."""
        kernels.add_product(self.terms, _count(residuals), *self._weighted_columns, 1.0, residuals, sides)

    def solve(self, sides: np.ndarray) -> None:
        """Apply the inverse of I + A^T W A, in place."""
        kernels.ridge_solve(self.terms, _count(sides), *self._factor, sides)

    def spread(self, terms: np.ndarray, factor: float, residuals: np.ndarray) -> None:
        """Add ``factor`` A t to ``residuals``."""
        kernels.add_product(self.values, _count(terms), *self._rows, factor, terms, residuals)


def _count(columns: np.ndarray) -> int:
    return columns.shape[1] if columns.ndim > 1 else 1
