"""Samples of a posterior that is far from Gaussian, by an ensemble of Markov chains.

Half of the walkers move at a time. Their steps alternate between differential evolution, which adds the difference of
two other walkers, and independent draws from a Student's t that was fitted to the other half's recent past.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from oirecon.fitting.posterior import Posterior

Cost = Callable[[np.ndarray], np.ndarray]  # minus the log posterior of (trials, parameters)

WALKERS = 32
_STEPS = 80  # of which the first half is left out
_DEGREES = 5.0  # of freedom of the t, whose tails must be wider than the posterior's
_MEMORY = 20  # steps


@dataclass(frozen=True)
class Sampled(Posterior):
    samples: np.ndarray  # (count, parameters) departures of the scene's last block, in no order

    def departures(self, random: np.random.Generator, count: int, prior_widening: float = 1.0) -> np.ndarray:
        own = self.samples[np.resize(random.permutation(len(self.samples)), count)]
        return np.pad(own, ((0, 0), (len(self.gradient) - own.shape[1], 0)))


def _independent(walkers: np.ndarray, past: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return trials, and the log of the odds by which their proposal must be corrected."""
    mean, size = past.mean(axis=0), walkers.shape[1]
    covariance = np.atleast_2d(np.cov(past.T))
    root = np.linalg.cholesky(covariance + np.diag(1e-6 * covariance.diagonal() + 1e-30))
    white = random.standard_normal(walkers.shape) / np.sqrt(random.chisquare(_DEGREES, (len(walkers), 1)) / _DEGREES)
    before = np.linalg.solve(root, (walkers - mean).T).T
    here, there = (np.log1p((z**2).sum(axis=1) / _DEGREES) for z in (before, white))
    return mean + white @ root.T, (_DEGREES + size) / 2 * (there - here)


def _evolved(walkers: np.ndarray, past: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    one, other = past[random.integers(len(past), size=(2, len(walkers)))]
    length = 2.38 / np.sqrt(2 * walkers.shape[1]) * np.exp(random.uniform(-1, 0.5, (len(walkers), 1)))
    return walkers + length * (one - other), np.zeros(len(walkers))


def sample(cost: Cost, draws: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Return (count, parameters) samples. The walkers start from the best of some rough ``draws``."""
    costs = np.nan_to_num(cost(draws), nan=np.inf)
    best = random.permutation(np.argsort(costs)[:WALKERS])
    walkers, costs = draws[best], costs[best]
    chain, halves = [walkers.copy()], np.arange(WALKERS).reshape(2, -1)
    for step in range(_STEPS):
        propose = _independent if step % 2 and step > _MEMORY // 2 else _evolved
        for own, others in (halves, halves[::-1]):
            past = np.concatenate([each[others] for each in chain[-_MEMORY:]])
            trials, correction = propose(walkers[own], past, random)
            new = cost(trials)
            accepted = np.log(random.random(len(own))) < costs[own] - new + correction
            walkers[own[accepted]], costs[own[accepted]] = trials[accepted], new[accepted]
        chain.append(walkers.copy())
    return np.concatenate(chain[_STEPS // 2 :])
