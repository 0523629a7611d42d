"""minimise (r - A t)^T W (r - A t) + t^T t + (m . t)^2

Ridge regression on a sparse (values, terms) matrix A, for many residuals r. See ridge.c.
"""

import numpy as np
from scipy import sparse

from oirecon.kernels.library import kernels

_BLOCK = 16  # columns that ridge.c solves side by side


def elimination_order(matrix: sparse.csc_array) -> np.ndarray:
    """Return an order of the terms that keeps the factor sparse. It also serves any subset of them."""
    from scipy.sparse.linalg import splu  # slow to import, and plain errors do without

    pattern = sparse.csc_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)
    normal = sparse.csc_array(pattern.T @ pattern + sparse.eye_array(matrix.shape[1]))
    return np.argsort(splu(normal, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).perm_c)


def _arrays(matrix: sparse.csr_array | sparse.csc_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return matrix.indptr.astype(np.int32, copy=False), matrix.indices.astype(np.int32, copy=False), matrix.data


class Ridge:
    """The columns of ``matrix`` are eliminated in their order. ``tie`` is m."""

    def __init__(self, matrix: sparse.csc_array, weight: np.ndarray, tie: np.ndarray) -> None:
        self.matrix, self.tie = matrix, tie
        terms, rows, columns = matrix.shape[1], _arrays(matrix.tocsr()), _arrays(matrix)
        parent, lengths, seen, stack = np.empty((4, terms), np.int32)
        kernels.ridge_structure(terms, *rows[:2], *columns[:2], parent, lengths, seen)
        starts = np.append(0, np.cumsum(lengths, dtype=np.int64))
        factor = np.empty(starts[-1], np.int32), np.empty(starts[-1]), np.empty(terms)
        work = np.zeros(terms), seen, stack
        kernels.ridge_factorise(terms, weight, *rows, *columns, parent, starts, starts.copy(), *factor, *work)
        give = tie.copy()
        kernels.ridge_solve(terms, starts, *factor, give)
        stiffness, weighted = 1 + tie @ give, columns[2] * weight[columns[1]]
        self._regression = *matrix.shape, *rows, *columns[:2], weighted, starts, *factor, tie, give / stiffness
        self.log_determinant = float(np.log(factor[-1]).sum() + np.log(stiffness))  # of I + A^T W A + m m^T

    def split(self, residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return r - A t, and t followed by m . t, for residuals of (values,) or (values, count)."""
        (values, terms), rest = self.matrix.shape, np.array(residuals, float, order="C")
        solution, count = np.zeros((terms + 1, *rest.shape[1:])), rest.size // values
        work = np.empty(_BLOCK * (values + terms + 1) if count > 1 else 1)
        kernels.ridge_split(*self._regression, count, rest, solution, work)
        return rest, solution
