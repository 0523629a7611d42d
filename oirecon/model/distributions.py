"""x = F^-1(Phi(z))

The prior of one parameter x, as a map from a latent z whose prior is a unit Gaussian. F is the prior's cumulative
distribution. So a fit needs no bounds, and its evidence counts the whole range. Arrays hold one value for each trial.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

_FURTHEST = 7.0  # of z; beyond it Phi rounds to 1
_NEAREST_TO_A_BOUND = 2e-3  # of the prior's mass: nearer than that, a start could not move away


def _latent(share: Any) -> Any:
    return special.ndtri(np.clip(share, _NEAREST_TO_A_BOUND, 1 - _NEAREST_TO_A_BOUND))


@dataclass(frozen=True)
class Bounded:
    """The density is 1 / (x - low + knee), and so uniform for an infinite knee."""

    low: Any
    high: Any
    knee: float = np.inf

    def _stretched(self, value: Any) -> Any:
        return value - self.low if math.isinf(self.knee) else np.log1p(np.maximum(value - self.low, 0) / self.knee)

    @cached_property
    def _range(self) -> Any:
        return self._stretched(self.high)

    def value(self, latent: np.ndarray) -> np.ndarray:
        stretched = special.ndtr(np.minimum(np.maximum(latent, -_FURTHEST), _FURTHEST)) * self._range
        return self.low + (stretched if math.isinf(self.knee) else self.knee * np.expm1(stretched))

    def latent(self, value: np.ndarray) -> np.ndarray:
        return _latent(self._stretched(value) / (self._range + 1e-300))


@dataclass(frozen=True)
class Normal:
    """A Gaussian that is cut off at ``low`` and ``high``."""

    low: Any
    high: Any
    mean: float
    sigma: float

    def _below(self, value: Any) -> Any:
        return special.ndtr((value - self.mean) / self.sigma)

    def value(self, latent: np.ndarray) -> np.ndarray:
        # A prior that the data contradict must still give way, so far in the tails it goes on as a plain Gaussian.
        within = np.clip(latent, -_FURTHEST, _FURTHEST)
        share = self._below(self.low) + special.ndtr(within) * (self._below(self.high) - self._below(self.low))
        return np.clip(self.mean + self.sigma * (special.ndtri(share) + latent - within), self.low, self.high)

    def latent(self, value: np.ndarray) -> np.ndarray:
        mass = self._below(self.high) - self._below(self.low)
        return _latent((self._below(value) - self._below(self.low)) / (mass + 1e-300))


@dataclass(frozen=True)
class Flat:
    """x = unit z, for a position or an angle. Its Gaussian is centred on each fit, and so is flat around that."""

    unit: float
    low, high = -np.inf, np.inf

    def value(self, latent: np.ndarray) -> np.ndarray:
        return self.unit * latent

    def latent(self, value: np.ndarray) -> np.ndarray:
        return value / self.unit


Distribution = Bounded | Normal | Flat
