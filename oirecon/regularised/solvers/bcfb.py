"""minimise f(u1, u2, u3) + r(u1) + r(u2) + r(u3)    (paper, eq. 10)

Algorithm 1: block-coordinate forward-backward on three images, each (planes, rows, columns) of about unit flux.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Protocol

import numpy as np

from oirecon.likelihood.trilinear import TrilinearTerm
from oirecon.operators.fourier.sampling import Quadratic
from oirecon.priors.base import NormPrior, Prior
from oirecon.regularised.solvers.dual_fb import DualProx

_SAFETY = 1.05  # power iteration approaches the norm from below
_RETRIES = 4  # a block that cannot descend after these stays as it is
DEFAULT_SWEEPS = 50  # as in the paper


class Block(Protocol):
    """One of the three images, with what it remembers between sweeps."""

    image: np.ndarray
    penalty: float

    def update(self, term: TrilinearTerm, first: np.ndarray, second: np.ndarray) -> None:
        """Lower the objective, given the legs of the other two images."""


@dataclass(frozen=True)
class Settings:
    inner_iterations: int
    dual_iterations: int
    step: float  # in units of 1 / Lipschitz constant
    accelerate: bool  # add momentum inside each block, with steps of at most 1


@dataclass(frozen=True)
class Sweep:
    images: tuple[np.ndarray, ...]
    objective: float
    change: float  # the paper's stopping quantity

    @property
    def mean(self) -> np.ndarray:
        return np.mean(self.images, axis=0, dtype=float)

    @property
    def distances(self) -> tuple[float, ...]:
        return tuple(float(np.linalg.norm(a - b)) for a, b in combinations(self.images, 2))


class _ScalarBlock:
    """A block as published, whose metric is the Lipschitz constant."""

    def __init__(
        self,
        start: np.ndarray,
        priors: Sequence[tuple[float, Prior]],
        unit: float,
        support: np.ndarray | None,
        settings: Settings,
    ) -> None:
        self.image, self._unit, self._support, self._settings = start, unit, support, settings
        self._smooth = [(mu, p) for mu, p in priors if p.lipschitz is not None]
        self._stiffness = sum(mu * (p.lipschitz or 0) for mu, p in self._smooth) / unit**2
        self._prox = DualProx([(mu / unit, p) for mu, p in priors if p.lipschitz is None and isinstance(p, NormPrior)])
        self._eigenvector: np.ndarray | None = None
        self.penalty = self._penalty(start)

    def _penalty(self, image: np.ndarray) -> float:
        return self._prox.penalty(image) + sum(mu * prior(image / self._unit)[0] for mu, prior in self._smooth)

    def _norm(self, quadratic: Quadratic, iterations: int) -> np.ndarray:
        """Estimate the norm by power iteration, from where the last sweep left it."""
        if quadratic.norm is not None:
            return quadratic.norm[:, None, None]
        vector = self._eigenvector
        if vector is None:
            vector, iterations = np.random.default_rng(0).standard_normal(self.image.shape), 25
        for _ in range(iterations):
            product = quadratic.apply(vector.astype(self.image.dtype)).astype(float)
            norm = np.sqrt((product**2).sum(axis=(1, 2), keepdims=True)) + 1e-30
            vector = product / norm
        self._eigenvector = vector
        return _SAFETY * norm

    def update(self, term: TrilinearTerm, first: np.ndarray, second: np.ndarray) -> None:
        """Run the inner loop. If an estimated norm or an inexact prox raised the objective, try more carefully."""
        quadratic = term.block(first, second)
        before = quadratic.apply(self.image)
        for attempt in range(_RETRIES):
            lipschitz = (self._norm(quadratic, 3 + 20 * attempt) + self._stiffness) * (1 + attempt / 2) + 1e-20
            image = self._descend(quadratic, lipschitz, self._settings.dual_iterations * 3**attempt)
            penalty = self._penalty(image)
            slope = 0.5 * (before + quadratic.apply(image)) - quadratic.linear
            if float(((image - self.image) * slope).sum(dtype=float)) + penalty <= self.penalty:
                self.image, self.penalty = image, penalty
                return

    def _descend(self, quadratic: Quadratic, lipschitz: np.ndarray, dual_iterations: int) -> np.ndarray:
        settings = self._settings
        step = ((min(settings.step, 1) if settings.accelerate else settings.step) / lipschitz).astype(self.image.dtype)
        image = ahead = self.image
        for t in range(settings.inner_iterations):
            gradient = quadratic.apply(ahead) - quadratic.linear
            for mu, prior in self._smooth:
                gradient += mu / self._unit * prior(ahead / self._unit)[1]
            gradient *= -step
            gradient += ahead
            previous, image = image, self._prox(gradient, step, dual_iterations, self._support)
            ahead = image + t / (t + 3) * (image - previous) if settings.accelerate else image
        return image


def sweeps(
    term: TrilinearTerm,
    start: np.ndarray,
    priors: Sequence[tuple[float, Prior]],
    settings: Settings,
    unit: float = 1.0,
    support: np.ndarray | None = None,
    recalibrate: Callable[[np.ndarray], TrilinearTerm] | None = None,
) -> Iterator[Sweep]:
    """Yield the state after each outer iteration, without end, on f(u1, u2, u3) + sum_p sum_i mu_i g_i(u_p / unit).

    A prior with a Lipschitz gradient joins the forward step; a norm goes into the backward step.
    """
    start = (start if support is None else start * support).astype(term.real)
    return alternate(term, [_ScalarBlock(start, priors, unit, support, settings) for _ in range(3)], recalibrate)


def alternate(
    term: TrilinearTerm, blocks: Sequence[Block], recalibrate: Callable[[np.ndarray], TrilinearTerm] | None
) -> Iterator[Sweep]:
    """Update the blocks in turn, without end. ``recalibrate`` gives the next sweep's data term, from the mean image."""
    legs = [term.transform(block.image) for block in blocks]
    while True:
        change = 0.0
        for p, block in enumerate(blocks):
            previous = block.image
            block.update(term, legs[p - 1], legs[p - 2])
            legs[p] = term.transform(block.image)
            change = max(change, float(np.linalg.norm(block.image - previous) / (np.linalg.norm(block.image) + 1e-30)))
        yield Sweep(tuple(b.image for b in blocks), term.value(legs) + sum(b.penalty for b in blocks), change)
        if recalibrate:
            term = recalibrate(np.mean([block.image for block in blocks], axis=0))
            legs = [term.transform(block.image) for block in blocks]
