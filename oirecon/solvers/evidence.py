"""minimise f(V(z)) + |z|^2 / 2, and maximise the evidence over the sizes of the priors and of the noise

Fitting a scene. Each round linearises it, descends with the Laplace Hessian as the metric of quasi-Newton steps, and
then moves the hyperparameters and the noise sizes. z are the scene's parameters, in deviations of their priors.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from oirecon.core.dataset import Dataset
from oirecon.core.frequencies import Frequencies
from oirecon.likelihood.amplitudes import measured_amplitudes
from oirecon.likelihood.noise.covariance import Covariance
from oirecon.likelihood.noise.learning import learned_sizes
from oirecon.likelihood.noise.model import Noise
from oirecon.likelihood.tied import TiedTerm
from oirecon.scene.scene import Scene
from oirecon.scene.shape import Response, View
from oirecon.scene.textured import Textured
from oirecon.solvers.laplace import Laplace, Map
from oirecon.solvers.quasi_newton import Minimum, minimise

_STEPS = 20  # in a round; by then the linearisation is stale
_TOLERANCE = 0.02  # in log probability
_SETTLED = 1.0  # a change of the log evidence in one round, too small to decide anything
_COOLINGS, _NEARLY_FITS = 3, 3.0  # the most descents of a rough start, and the chi-square that ends them
_ANNEALING = 0.3  # of the first chi-square: the temperature of the first descent
_UNSETTLED_ROUNDS = 3  # in which the noise may still be finding its level
_HOPE = 2.5  # the gains of later rounds add up to less than this many times the last one
_FIRST_RANK, _SPARE_RANK, _RANK_PER_MEASURED, _HIGHEST_RANK = (
    200,
    40,
    1.7,
    900,
)  # probes must outnumber what is measured
_NULL = 0.3  # of the measured amplitude: a model that is fainter still is crossing a null
_PULL_DRAWS = 16  # for the expected size of residuals, to a few per cent
_VALUES_AT_ONCE = 2**18  # keeps a batch of derivatives in the processor's cache


@dataclass(frozen=True)
class NoiseRules:
    """What may be learned of the noise."""

    constrain: Callable[[np.ndarray], np.ndarray] | None  # imposes the fixed sizes; None if nothing is to be learned
    outliers: bool


class Measurement(Protocol):
    """Real values that depend on the visibilities of a scene."""

    def respond(self, scene: Scene) -> Response: ...

    def jacobian(self, visibilities: np.ndarray) -> sparse.csr_array: ...


@dataclass(frozen=True)
class Observed:
    """A dataset, with the operators that every scene shares."""

    data: Dataset
    rules: NoiseRules

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @cached_property
    def frequencies(self) -> Frequencies:
        return Frequencies.of(self.data)

    @cached_property
    def amplitudes(self) -> np.ndarray:
        return measured_amplitudes(self.data, self.frequencies)[0]

    @cached_property
    def term(self) -> TiedTerm:
        return TiedTerm(self.data, self.frequencies)

    @cached_property
    def soft_term(self) -> TiedTerm:
        return TiedTerm(self.data, self.frequencies, self.amplitudes)

    @cached_property
    def views(self) -> dict[bool, View]:
        return {smearing: View(self.frequencies, smearing) for smearing in (False, True)}

    def respond(self, scene: Scene) -> Response:
        return scene.respond(self.views[scene.smearing])

    def errors(self, scene: Scene) -> np.ndarray:
        return self.term.errors(self.respond(scene).value)

    def jacobian(self, visibilities: np.ndarray) -> sparse.csr_array:
        return self.term.jacobian(visibilities, _NULL * self.amplitudes)


@dataclass(frozen=True)
class Posterior:
    scene: Scene
    noise: Noise
    laplace: Laplace
    gradient: np.ndarray  # what is left of it, in deviations of the priors
    cost: float  # minus the log evidence
    history: tuple[tuple[float, Scene], ...]  # the cost and the scene after each round
    steps: int
    converged: bool

    @property
    def deviations(self) -> list[np.ndarray]:
        """Return the posterior deviation of each parameter, block by block."""
        return self.scene.pieces(self.scene.gather("scale") * np.sqrt(np.maximum(1 - self.laplace.measured, 0)))

    def variants(self, random: np.random.Generator, count: int) -> list[Scene]:
        """Return scenes drawn from the approximation. Only their few parameters can be taken at face value."""
        return [self.scene.at(values) for values in self.scene.gather("values") + self.departures(random, count)]

    def departures(self, random: np.random.Generator, count: int) -> np.ndarray:
        return self.laplace.draw(random, count) * self.scene.gather("scale")


def linearise(observed: Measurement, scene: Scene, covariance: Covariance, measured: float | None = None) -> Laplace:
    response, scale = observed.respond(scene), scene.gather("scale").astype(np.float32)
    jacobian = observed.jacobian(response.value)
    adjoint = jacobian.conj().T.tocsr()
    widest = max(
        len(response.value), *(math.prod(p.shape.grid.shape) for p in scene.parts if isinstance(p.shape, Textured)), 1
    )
    batch = max(_VALUES_AT_ONCE // widest // max(part.shape.count for part in scene.parts), 8)

    def push(changes: np.ndarray) -> np.ndarray:
        return np.hstack(
            [(jacobian @ response.push(changes[i : i + batch] * scale)).real for i in range(0, len(changes), batch)]
        )

    def pull(weights: np.ndarray) -> np.ndarray:
        return (
            np.vstack([response.pull(adjoint @ weights[:, i : i + batch]) for i in range(0, weights.shape[1], batch)])
            * scale
        )

    rank = _FIRST_RANK if measured is None else _SPARE_RANK + 20 * round(_RANK_PER_MEASURED * measured / 20)
    return Laplace(
        push, pull, len(scale), covariance, min(rank, _HIGHEST_RANK, len(scale), len(covariance.weight) + 10)
    )


def descend(
    observed: Measurement,
    scene: Scene,
    term: Callable[[np.ndarray], tuple[float, np.ndarray]],
    metric: Map,
    steps: int = _STEPS,
    temperature: float = 1.0,
) -> tuple[Scene, Minimum]:
    scale, start, white = scene.gather("scale"), scene.gather("values"), scene.gather("white")

    def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
        response = observed.respond(scene.at(start + scale * (point - white)))
        cost, gradient = term(response.value)
        slope = response.pull(gradient[:, None])[0] * scale
        return cost / temperature + 0.5 * float(point @ point), slope / temperature + point

    with np.errstate(all="ignore"):  # a step that overflows is refused by the line search
        found = minimise(objective, white, steps, _TOLERANCE, metric=metric, newton=True)
    return scene.at(start + scale * (found.point - white)), found


def _annealed(
    observed: Observed, scene: Scene, noise: Noise, laplace: Laplace, measured: float | None
) -> tuple[Scene, Noise, Laplace]:
    """Descend on the soft term. While the misfit is large the priors count for more, or the first steps go astray."""
    soft, temperature = observed.soft_term.under(noise.covariance), np.inf
    for stage in range(_COOLINGS, 0, -1):
        chi2 = 2 * soft(observed.respond(scene).value)[0] / len(observed.data)
        temperature = max(min(_ANNEALING * chi2, temperature / 3), 1)
        metric = laplace.rescaled(np.full(len(laplace.measured), temperature**-0.5)) if temperature > 1 else laplace
        scene, found = descend(observed, scene, soft, metric.solve, temperature=temperature)
        if is_done := stage == 1 or 2 * found.value * temperature < _NEARLY_FITS * len(observed.data):
            noise = noise.settled(observed.errors(scene), observed.rules.outliers)
        laplace = linearise(observed, scene, noise.covariance, measured)
        if is_done:
            break
    return scene, noise, laplace


def fit_scene(
    observed: Observed,
    scene: Scene,
    noise: Noise,
    rounds: int,
    *,
    rough: bool = True,
    to_beat: float = np.inf,
    measured: float | None = None,
    most_steps: int = 10**9,
    round_steps: int = _STEPS,
) -> Posterior:
    """Run rounds until the evidence settles, or has no hope of falling below ``to_beat``.

    A ``rough`` start may have visibilities on the wrong side of a null, and first descends on the soft data term.
    """
    history: list[tuple[float, Scene]] = []
    steps, laplace = 0, linearise(observed, scene, noise.covariance, measured)
    if rough:
        scene, noise, laplace = _annealed(observed, scene, noise, laplace, measured)
    while True:
        scene, found = descend(
            observed, scene, observed.term.under(noise.covariance), laplace.solve, min(round_steps, most_steps - steps)
        )
        laplace = linearise(observed, scene, noise.covariance, laplace.measured.sum())
        errors = observed.errors(scene)
        cost = found.value + laplace.log_determinant / 2 + noise.normalisation(errors) + scene.surprise
        steps, gain = steps + found.iterations, history[-1][0] - cost if history else np.inf
        history.append((cost, scene))
        # The first rounds can lose evidence while the noise finds its level.
        settled = abs(gain) < _SETTLED or (gain < 0 and len(history) > _UNSETTLED_ROUNDS)
        scale = scene.gather("scale")
        if gain > 0 or not settled:
            best = Posterior(scene, noise, laplace, found.gradient, cost, tuple(history), steps, settled)
        if settled or len(history) == rounds or steps >= most_steps or cost - _HOPE * abs(gain) > to_beat:
            return replace(best, converged=settled)
        if observed.rules.constrain:
            simulated = laplace.simulated_pulls(np.random.default_rng(0), _PULL_DRAWS)
            # What further descent would remove is not noise.
            pull = noise.covariance.solve(errors) + laplace.pull_of_step(found.gradient)
            sizes = observed.rules.constrain(learned_sizes(noise, pull, simulated, laplace.precision))
            noise = replace(noise.around(errors, observed.rules.outliers), sizes=sizes)
        blocks = zip(scene.blocks, scene.pieces(laplace.measured), strict=True)
        scene = scene.with_blocks(block.relearned(share) for block, share in blocks)
        laplace = laplace.rescaled(np.divide(scene.gather("scale"), scale, out=np.ones(len(scale)), where=scale > 0))
