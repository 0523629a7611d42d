"""Hessian = I + B^T B, and -log evidence = f + |z|^2 / 2 + log det(I + B B^T) / 2

The Gaussian approximation to a posterior, in parameters z whose prior is a unit Gaussian. B is the (rank, parameters)
Jacobian of the whitened data, projected on the few hundred combinations of them that the model can change. Random
probes find those, so the cost is linear in both the data and the parameters.
"""

import copy
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import linalg

from oirecon.likelihood.noise.covariance import Covariance

Map = Callable[[np.ndarray], np.ndarray]

_JITTER = 1e-11  # of the largest probe's power, below which single precision leaves only rounding


class Laplace:
    def __init__(self, jvp: Map, vjp: Map, size: int, covariance: Covariance, rank: int) -> None:
        """``jvp`` takes (count, size) changes to (values, count) changes of the model; ``vjp`` is its adjoint."""
        self.rank, self._span = rank, np.ascontiguousarray(jvp(_probes(size, rank)))
        self._whiten(covariance)
        self._factorise(vjp(self._dual).astype(float))

    def renewed(self, vjp: Map, covariance: Covariance) -> "Laplace":
        """Return the approximation for a model nearby, which changes about the same combinations of the data."""
        other = copy.copy(self)
        if covariance is not self.noise:
            other._whiten(covariance)
        other._factorise(vjp(other._dual).astype(float))
        return other

    def _whiten(self, covariance: Covariance) -> None:
        self.noise = covariance
        white, terms = covariance.split(self._span)
        root = np.sqrt(covariance.weight)[:, None]
        white *= root
        gram = white.T @ white + terms.T @ terms
        gram[np.diag_indices(self.rank)] += _JITTER * gram.diagonal().max() + 1e-12
        white *= root
        # Z^T r gives the whitened combinations of residuals r.
        # The probes are nearly dependent, so in single precision this product would lose their small differences.
        dual = linalg.blas.dtrmm(1.0, _inverse_root(gram), white.T, lower=1, overwrite_b=1)
        self._dual = dual.T.astype(np.float32)

    def _factorise(self, jacobian: np.ndarray) -> None:
        self._jacobian = jacobian
        self._shrink = _inverse_root(jacobian @ jacobian.T + np.eye(len(jacobian)))
        self.log_determinant = -2 * float(np.log(self._shrink.diagonal()).sum())
        # How many parameters the data constrain, in effect.
        self.effective_parameters = max(self.rank - float(np.vdot(self._shrink, self._shrink)), 0.0)
        for stale in ("_gain", "constrained"):
            vars(self).pop(stale, None)

    @cached_property
    def _gain(self) -> np.ndarray:
        """The inverse Hessian is I - gain^T gain."""
        return linalg.blas.dtrmm(1.0, self._shrink, self._jacobian.T, side=1, lower=1, trans_a=1).T

    @cached_property
    def constrained(self) -> np.ndarray:
        """Return the share of each parameter's prior variance that the data remove."""
        return np.einsum("ij,ij->j", self._gain, self._gain)

    def rescaled(self, factors: np.ndarray | float) -> "Laplace":
        """Return the approximation for priors that are wider by these factors."""
        other = copy.copy(self)
        other._factorise(self._jacobian * factors)
        return other

    def metric(self, damping: np.ndarray, factors: np.ndarray | float = 1.0) -> Map:
        """Return the inverse of diag(damping) + B^T B, for priors that are wider by ``factors``."""
        root = damping**-0.5
        jacobian = self._jacobian * (factors * root)
        shrink = _inverse_root(jacobian @ jacobian.T + np.eye(len(jacobian)))

        def solve(gradient: np.ndarray) -> np.ndarray:
            scaled = root * gradient
            return root * (scaled - ((shrink @ (jacobian @ scaled)) @ shrink) @ jacobian)

        return solve

    def in_single_precision(self) -> "Laplace":
        """Return a lighter copy, which can only ``solve`` and ``draw``, and does so faster."""
        other = copy.copy(self)
        other._gain = self._gain.astype(np.float32)
        del other._jacobian, other._dual, other._span
        return other

    def pull_of_step(self, gradient: np.ndarray) -> np.ndarray:
        """Return how a Newton step would change the weighted residuals."""
        return -(self._dual @ (self._shrink.T @ (self._gain @ gradient)).astype(np.float32))

    def step_towards(self, residuals: np.ndarray, parameter: int) -> np.ndarray:
        """Return how far one parameter would move, if the data changed by each of (values, count) residuals."""
        return self._gain[:, parameter] @ self._shrink @ (self._dual.T @ residuals.astype(np.float32))

    def solve(self, gradient: np.ndarray) -> np.ndarray:
        """Apply the inverse Hessian."""
        return gradient - (self._gain @ gradient) @ self._gain

    def covariance(self, some: slice) -> np.ndarray:
        """Return that of some of the parameters."""
        gain = self._gain[:, some]
        return (1 + 1e-12) * np.eye(gain.shape[1]) - gain.T @ gain

    def draw(self, random: np.random.Generator, count: int) -> np.ndarray:
        """Return (count, parameters) departures from the optimum. The first ones do not depend on the count."""
        draws = random.standard_normal((count, sum(self._gain.shape)))
        prior, errors = draws[:, : self._gain.shape[1]], draws[:, self._gain.shape[1] :]
        return prior - (prior @ self._gain.T + errors @ self._shrink.T) @ self._gain

    def precision(self, residuals: np.ndarray) -> np.ndarray:
        """Apply the inverse covariance of the data, with the parameters marginalised, to (values, count)."""
        combined = self._dual.T @ residuals.astype(np.float32)
        explained = combined - self._shrink.T @ (self._shrink @ combined)
        return self.noise.solve(residuals) - self._dual @ explained.astype(np.float32)

    def simulated_pulls(self, random: np.random.Generator, count: int) -> np.ndarray:
        """Return (values, count) weighted residuals, as a fit would leave them if its model and noise were right."""
        errors = self.noise.draw(random, count)
        kept = self._shrink.T @ random.standard_normal((len(self._shrink), count))
        change = kept - self._dual.T @ errors.astype(np.float32)
        return self.noise.solve(errors) + self._dual @ change.astype(np.float32)


def _probes(size: int, count: int) -> np.ndarray:
    """Always the same ones, so that the evidence is a smooth function of the data."""
    signs = np.unpackbits(np.frombuffer(np.random.default_rng(0).bytes(-(-size * count // 8)), np.uint8))
    probes = (2 * signs[: size * count].astype(np.float32) - 1).reshape(count, size)
    return np.eye(size, dtype=np.float32) if count == size else probes


def _inverse_root(matrix: np.ndarray) -> np.ndarray:
    """Return the inverse of the lower Cholesky factor."""
    root = linalg.cholesky(matrix, lower=True, check_finite=False)
    return linalg.lapack.dtrtri(root, lower=True)[0]
