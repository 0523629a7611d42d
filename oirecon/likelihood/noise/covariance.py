"""C = W^-1 + A A^T, and so r^T C^-1 r = min over t of (r - A t)^T W (r - A t) + t^T t

W holds the weights of the white noise, and A the shared errors, each scaled to unit variance. Residuals r are
(values,) or (values, columns), in the units of the data and in the order of ``Dataset.column``.
"""

import numpy as np
from scipy import sparse

_NEGLIGIBLE = 1e-4  # a term with this share of the white variance changes nothing


class Covariance:
    def __init__(self, weight: np.ndarray, shared: sparse.csc_array | None = None) -> None:
        self.weight, self._shared = weight, shared
        self._factor = None
        if shared is not None and (active := weight @ shared.power(2) > _NEGLIGIBLE).any():
            from scipy.sparse.linalg import splu  # slow to import, and plain errors do without

            self._spread = shared[:, active].tocsr()
            self._gather = (self._spread.T @ sparse.diags_array(weight)).tocsr()
            normal = self._gather @ self._spread + sparse.eye_array(self._spread.shape[1])
            self._factor = splu(normal.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})

    def __reduce__(self) -> tuple:
        return Covariance, (self.weight, self._shared)  # the factor cannot be sent to a worker

    def with_weight(self, weight: np.ndarray) -> "Covariance":
        return Covariance(weight, self._shared)

    def split(self, residual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the white part of the residuals, and the likeliest shared terms t."""
        if self._factor is None:
            return residual, residual[:0]
        terms = self._factor.solve(self._gather @ residual)
        return residual - self._spread @ terms, terms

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
        return errors + self._spread @ random.standard_normal((self._spread.shape[1], count))

    @property
    def log_determinant(self) -> float:
        of_terms = 0.0 if self._factor is None else np.log(np.abs(self._factor.U.diagonal())).sum()
        return float(of_terms - np.log(self.weight).sum())
