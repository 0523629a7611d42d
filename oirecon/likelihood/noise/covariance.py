"""C = W^-1 + A (I + m m^T)^-1 A^T

So r^T C^-1 r = min over t of (r - A t)^T W (r - A t) + t^T t + (m . t)^2. W holds the weights of the white noise, and
A the shared errors, each scaled to unit variance. m . t is the mean of the gains, in units of how far it may be from
zero. Residuals r are (values,) or (values, columns), in the units of the data and in the order of ``Dataset.column``.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from oirecon.kernels.ridge import Ridge, elimination_order

_NEGLIGIBLE = 1e-4  # a term with this share of the white variance changes nothing


class Covariance:
    def __init__(
        self,
        weight: np.ndarray,
        shared: sparse.csc_array | None = None,
        mean: np.ndarray | None = None,
        order: Callable[[], np.ndarray] | None = None,
    ) -> None:
        """``order`` gives the ``elimination_order`` of the terms, where that is already known."""
        self.weight, self._given = weight, (shared, mean, order)
        self._ridge: Ridge | None = None
        if shared is None:
            return
        squares = sparse.csr_array((shared.data**2, shared.indices, shared.indptr), shared.shape[::-1])
        if (is_active := squares @ weight > _NEGLIGIBLE).any():
            terms = (order or partial(elimination_order, shared))()
            terms = terms[is_active[terms]]
            self._ridge = Ridge(shared[:, terms], weight, np.zeros(len(terms)) if mean is None else mean[terms])

    def with_weight(self, weight: np.ndarray) -> "Covariance":
        return Covariance(weight, *self._given)

    def split(self, residual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the white part of the residuals, and the likeliest shared terms t, followed by m . t."""
        if self._ridge:
            return self._ridge.split(residual)
        white = residual.astype(float)
        return white, white[:0]

    def whitened(self, residuals: np.ndarray) -> np.ndarray:
        """Return (columns, n) numbers whose squares add up to r^T C^-1 r, for (values, columns) residuals."""
        white, terms = self.split(residuals)
        return np.hstack([white.T * np.sqrt(self.weight), terms.T])

    def solve(self, residual: np.ndarray) -> np.ndarray:
        """Return C^-1 r: how hard each value pulls on the model."""
        return (self.split(residual)[0].T * self.weight).T

    def cost(self, residual: np.ndarray) -> tuple[float, np.ndarray]:
        """Return r^T C^-1 r / 2, and its gradient."""
        white, terms = self.split(residual)
        pull = white * self.weight
        return 0.5 * float(pull @ white + terms @ terms), pull

    def draw(self, random: np.random.Generator, count: int) -> np.ndarray:
        """Return (values, count) errors with this covariance."""
        errors = random.standard_normal((len(self.weight), count)) / np.sqrt(self.weight)[:, None]
        if self._ridge is None:
            return errors
        mean = self._ridge.tie
        terms, root = random.standard_normal((len(mean), count)), np.sqrt(1 + mean @ mean)
        return errors + self._ridge.matrix @ (terms - np.outer(mean, mean @ terms) / (root * (1 + root)))

    @property
    def log_determinant(self) -> float:
        of_white = -float(np.log(self.weight).sum())
        if self._ridge is None:
            return of_white
        return of_white + self._ridge.log_determinant - float(np.log1p(self._ridge.tie @ self._ridge.tie))
