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
            self._ridge = Ridge(shared[:, terms], weight)
            # The mean ties all the terms together, so it stays out of the sparse factor.
            self._mean = np.zeros(len(terms)) if mean is None else mean[terms]
            self._give = self._mean.copy()
            self._ridge.solve(self._give)
            self._stiffness = 1 + self._mean @ self._give

    def with_weight(self, weight: np.ndarray) -> "Covariance":
        return Covariance(weight, *self._given)

    def split(self, residual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the white part of the residuals, and the likeliest shared terms t, followed by m . t."""
        white = np.array(residual, float, order="C")
        if self._ridge is None:
            return white, white[:0]
        with_mean = np.zeros((self._ridge.terms + 1, *white.shape[1:]))
        terms = with_mean[:-1]
        self._ridge.gather(white, terms)
        with_mean[-1] = self._give @ terms / self._stiffness
        terms -= np.multiply.outer(self._mean, with_mean[-1])
        self._ridge.solve(terms)
        self._ridge.spread(terms, -1.0, white)
        return white, with_mean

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
        terms, root = random.standard_normal((len(self._mean), count)), np.sqrt(1 + self._mean @ self._mean)
        self._ridge.spread(terms - np.outer(self._mean, self._mean @ terms) / (root * (1 + root)), 1.0, errors)
        return errors

    @property
    def log_determinant(self) -> float:
        of_white = -float(np.log(self.weight).sum())
        if self._ridge is None:
            return of_white
        of_mean = np.log(self._stiffness / (1 + self._mean @ self._mean))
        return of_white + self._ridge.log_determinant + float(of_mean)
