"""C = W^-1 + A (I + m m^T)^-1 A^T

So r^T C^-1 r = min over t of (r - A t)^T W (r - A t) + t^T t + (m . t)^2. W holds the weights of the white noise, and
A the shared errors, each scaled to unit variance. m . t is the mean of the gains, in units of how far it may be from
zero. Residuals r are (values,) or (values, columns), in the units of the data and in the order of ``Dataset.column``.
"""

import numpy as np
from scipy import sparse

_NEGLIGIBLE = 1e-4  # a term with this share of the white variance changes nothing


class Covariance:
    def __init__(
        self, weight: np.ndarray, shared: sparse.csc_array | None = None, mean: np.ndarray | None = None
    ) -> None:
        self.weight, self._shared, self._all_mean = weight, shared, mean
        self._factor = None
        if shared is not None and (active := weight @ shared.power(2) > _NEGLIGIBLE).any():
            from scipy.sparse.linalg import splu  # slow to import, and plain errors do without

            self._spread = shared[:, active].tocsr()
            self._gather = (self._spread.T @ sparse.diags_array(weight)).tocsr()
            normal = self._gather @ self._spread + sparse.eye_array(self._spread.shape[1])
            self._factor = splu(normal.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
            # The mean ties all the terms together, so it stays out of the sparse factor.
            self._mean = np.zeros(active.sum()) if mean is None else mean[active]
            self._give = self._factor.solve(self._mean)
            self._stiffness = 1 + self._mean @ self._give

    def __reduce__(self) -> tuple:
        return Covariance, (self.weight, self._shared, self._all_mean)  # the factor cannot be sent to a worker

    def with_weight(self, weight: np.ndarray) -> "Covariance":
        return Covariance(weight, self._shared, self._all_mean)

    def split(self, residual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the white part of the residuals, and the likeliest shared terms t, followed by m . t."""
        if self._factor is None:
            return residual, residual[:0]
        terms = self._factor.solve(self._gather @ residual)
        mean = self._mean @ terms / self._stiffness
        terms -= np.multiply.outer(mean, self._give).T
        return residual - self._spread @ terms, np.concatenate([terms, mean[None]])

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
        if self._factor is None:
            return errors
        terms, root = random.standard_normal((len(self._mean), count)), np.sqrt(1 + self._mean @ self._mean)
        return errors + self._spread @ (terms - np.outer(self._mean, self._mean @ terms) / (root * (1 + root)))

    @property
    def log_determinant(self) -> float:
        of_white = -float(np.log(self.weight).sum())
        if self._factor is None:
            return of_white
        of_mean = np.log(self._stiffness / (1 + self._mean @ self._mean))
        return of_white + float(np.log(np.abs(self._factor.U.diagonal())).sum() + of_mean)
