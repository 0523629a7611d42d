"""minimise f(V(z)) + |z|^2 / 2, and maximise the evidence over the variances of the priors and of the noise

Fitting a scene. Each round linearises it, descends with the Laplace Hessian as the metric of quasi-Newton steps, and
then moves the hyperparameters and those of the noise. z are the scene's parameters, in sigmas of their priors.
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
from oirecon.fitting.laplace import Laplace
from oirecon.fitting.quasi_newton import Minimum, minimise
from oirecon.kernels.products import adjoint_product, real_product
from oirecon.likelihood.amplitudes import NEAR_A_NULL, measured_amplitudes
from oirecon.likelihood.noise.covariance import Covariance
from oirecon.likelihood.noise.learning import learned_tracks, learned_variances
from oirecon.likelihood.noise.model import Noise
from oirecon.likelihood.tied import TiedTerm
from oirecon.model.scene import Scene
from oirecon.model.shape import Response, View

_STEPS = 16  # in a round; by then the linearisation is stale
# Undamped, what the data leave open takes whole steps, which spoil the fit of a scene on pixels. The few parameters of
# its outline have wide priors, and act far less linearly than the modes of its field.
_FIELD_DAMPING, _OUTLINE_DAMPING = 5.0, 60.0
_NEARBY = 2.0  # gain for each effective parameter, up to which a descent leaves the probes good to a unit of evidence
_STUCK = 100.0  # chi-square that a Newton step promises, from which a descent that cannot move is stuck
_FREEING_STEPS = 3
_SETTLED = 1.0  # a change of the log evidence in one round, too small to decide anything
_COOLINGS, _NEARLY_FITS = 3, 3.0  # the most descents of a rough start, and the chi-square that ends them
_ANNEALING = 0.3  # of the first chi-square: the temperature of the first descent
NOISE_SLACK = 4.0  # as _SETTLED, but while the noise is learned, which keeps moving the evidence a little
_OPTIMISM = 2.5  # the gains of later rounds add up to less than this many times the last one
_FIRST_RANK, _HIGHEST_RANK = 128, 896  # of the Laplace approximation
_SPARE_RANK, _RANK_PER_PARAMETER = 32, 1.25  # half the spare probes would give the evidence, but slightly worse images
_RANK_STEP = 16  # the noise is solved for that many probes at a time
_FILLED = 0.82  # effective parameters for each probe, from which there may be more that the probes have missed
_PULL_DRAWS = 16  # for the expected size of residuals, to a few per cent
_VALUES_AT_ONCE = 2**18  # keeps a batch of derivatives in the processor's cache


@dataclass(frozen=True)
class NoiseRules:
    """What may be learned of the noise."""

    constrain: Callable[[np.ndarray], np.ndarray] | None  # imposes the fixed variances; with None nothing is learned
    outliers: bool
    tracks: tuple[float, float] = (1.0, 1.0)  # the range of the factors on single tracks


class Measurement(Protocol):
    """Real values that depend on the visibilities of a scene."""

    def respond(self, scene: Scene) -> Response: ...

    def jacobian(self, visibilities: np.ndarray) -> sparse.csr_array: ...


@dataclass(frozen=True)
class Observed:
    """A dataset, with the operators that every scene shares."""

    data: Dataset
    rules: NoiseRules
    slack: float = 0.02  # the gain in score, over three steps, at which a descent may stop
    noise_slack: float = NOISE_SLACK  # the gain in log evidence, in a round, at which the noise counts as learned
    steps: int = _STEPS  # in a round
    saturation: float | None = None  # of the soft term; see TiedTerm.saturating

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
        term = TiedTerm(self.data, self.frequencies, self.amplitudes)
        return term.saturating(self.saturation) if self.saturation else term

    @cached_property
    def views(self) -> dict[bool, View]:
        return {smearing: View(self.frequencies, smearing) for smearing in (False, True)}

    def respond(self, scene: Scene) -> Response:
        return scene.respond(self.views[scene.smearing])

    def errors(self, scene: Scene) -> np.ndarray:
        return self.term.errors(self.respond(scene).value)

    def misfit(self, scene: Scene) -> float:
        """Return a mean square of the residuals over their error bars, in which outliers count for little."""
        return float(np.mean(np.abs(self.errors(scene) / self.data.column("error"))) ** 2 * np.pi / 2)

    def jacobian(self, visibilities: np.ndarray) -> sparse.csr_array:
        return self.term.jacobian(visibilities, NEAR_A_NULL * self.amplitudes)


@dataclass(frozen=True)
class Posterior:
    scene: Scene
    noise: Noise
    laplace: Laplace
    gradient: np.ndarray  # what is left of it, in deviations of the priors
    cost: float  # minus the log evidence
    gain: float  # in the last round
    steps: int
    converged: bool

    @property
    def score(self) -> float:
        """Return minus the log odds of the scene. Only scenes that were fitted under one noise can be compared."""
        return self.cost / self.noise.temperature + self.scene.penalty

    @property
    def evidence(self) -> float:
        """Return the log odds by which to compare scenes that have each learned a noise of their own."""
        return -self.score * self.noise.temperature

    @property
    def is_settled(self) -> bool:
        """Tell whether more rounds would change little, even if the fit was asked for a finer noise than it reached."""
        return self.converged or abs(self.gain) < NOISE_SLACK

    @property
    def optimistic_score(self) -> float:
        """Return the best score that more rounds could reach."""
        return self.score - (0 if self.converged else _OPTIMISM * abs(self.gain) / self.noise.temperature)

    @property
    def optimistic_evidence(self) -> float:
        return -self.optimistic_score * self.noise.temperature

    @property
    def deviations(self) -> list[np.ndarray]:
        """Return the posterior deviation of each parameter, block by block."""
        return self.scene.pieces(self.scene.gather("scale") * np.sqrt(np.maximum(1 - self.laplace.constrained, 0)))

    def variants(self, random: np.random.Generator, count: int) -> list[Scene]:
        """Return scenes drawn from the approximation. Only their few parameters can be taken at face value."""
        draws = self.scene.gather("values") + self.laplace.draw(random, count) * self.scene.gather("scale")
        return [self.scene.at(values) for values in draws]

    def flux_errors(self, count: int = 24) -> np.ndarray:
        """Return the relative error of each part's flux from ``count`` draws: in a cube, that of its best channel."""
        spectra = (spectrum for part in self.scene.parts for spectrum in part.spectra)
        wave = next((own.channels.wave for own in spectra if own.channels), np.array([self.scene.reference]))
        variants = self.variants(np.random.default_rng(0), count)
        fluxes = [[own.sum(axis=0) for own in scene.continuum_shares(wave)] for scene in variants]
        return np.std(np.log(np.abs(fluxes)), axis=0).min(axis=1)

    def departures(self, random: np.random.Generator, count: int, prior_widening: float = 1.0) -> np.ndarray:
        """Return (count, parameters) errors, as they are to be reported.

        ``prior_widening`` multiplies the priors whose size was learned, and so the errors of what the data leave open.
        The noise's own widening counts towards it.
        """
        prior_widening = max(prior_widening / self.noise.widening, 1)
        factors = np.where(self.scene.gather("is_learned"), prior_widening, 1.0)
        laplace = self.laplace if prior_widening == 1 else self.laplace.rescaled(factors)
        return laplace.draw(random, count) * factors * self.scene.gather("scale") * self.noise.widening


def _most_probes(scene: Scene, covariance: Covariance) -> int:
    return min(_HIGHEST_RANK, sum(map(len, scene.blocks)), len(covariance.weight) + 10)


def linearise(
    observed: Measurement,
    scene: Scene,
    covariance: Covariance,
    effective_parameters: float | None = None,
    nearby: Laplace | None = None,
) -> Laplace:
    """The approximation of a scene ``nearby``, on the same data, saves most of the work if it has probes enough."""
    response, scale = observed.respond(scene), scene.gather("scale").astype(np.float32)
    jacobian = observed.jacobian(response.value)
    widest = max(len(response.value), *(part.shape.pixels for part in scene.parts))
    batch = max(_VALUES_AT_ONCE // widest // max(part.shape.count for part in scene.parts), 8)

    def jvp(changes: np.ndarray) -> np.ndarray:
        batches = (changes[first : first + batch] * scale for first in range(0, len(changes), batch))
        return np.hstack([real_product(jacobian, response.jvp(each)) for each in batches])

    def vjp(weights: np.ndarray) -> np.ndarray:
        batches = (weights[:, first : first + batch] for first in range(0, weights.shape[1], batch))
        return np.vstack([response.vjp(adjoint_product(jacobian, each)) for each in batches]) * scale

    rank = _FIRST_RANK
    if effective_parameters is not None:
        rank = _RANK_STEP * math.ceil((_SPARE_RANK + _RANK_PER_PARAMETER * effective_parameters) / _RANK_STEP)
    rank = min(rank, _most_probes(scene, covariance))
    if nearby and rank < len(scale) and rank - _RANK_STEP <= nearby.rank <= 1.5 * rank:
        return nearby.renewed(vjp, covariance)
    return Laplace(jvp, vjp, len(scale), covariance, rank)


def descend(
    observed: Measurement,
    scene: Scene,
    term: Callable[[np.ndarray], tuple[float, np.ndarray]],
    laplace: Laplace,
    steps: int = _STEPS,
    temperature: float = 1.0,
    tolerance: float = 1.0,
    widening: np.ndarray | float = 1.0,
) -> tuple[Scene, Minimum]:
    """``widening`` is the factor by which the priors have grown since the ``laplace`` approximation was made."""
    scale, start, white = scene.gather("scale"), scene.gather("values"), scene.gather("white")
    damping = np.ones(len(scale))
    if scene.has_pixels:
        damping = np.where(scene.gather("is_learned"), _FIELD_DAMPING, _OUTLINE_DAMPING)
    metric = laplace.metric(damping, widening / temperature**0.5)

    def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
        response = observed.respond(scene.at(start + scale * (point - white)))
        cost, gradient = term(response.value)
        slope = response.vjp(gradient[:, None])[0] * scale
        return cost / temperature + 0.5 * float(point @ point), slope / temperature + point

    with np.errstate(all="ignore"):  # a step that overflows is refused by the line search
        found = minimise(objective, white, steps, tolerance, metric=metric, newton=True)
    return scene.at(start + scale * (found.point - white)), found


def _annealed(
    observed: Observed, scene: Scene, noise: Noise, laplace: Laplace, learn: bool
) -> tuple[Scene, Noise, Laplace]:
    """Descend on the soft term. While the misfit is large the priors count for more, or the first steps go astray."""
    soft, temperature = observed.soft_term.under(noise.covariance), np.inf
    for stage in range(_COOLINGS, 0, -1):
        chi2 = 2 * soft(observed.respond(scene).value)[0] / len(observed.data)
        if chi2 < _NEARLY_FITS and stage == _COOLINGS and not learn:
            break
        temperature = max(min(_ANNEALING * chi2, temperature / 3), 1)
        scene, found = descend(observed, scene, soft, laplace, temperature=temperature, tolerance=3.0)
        is_done = stage == 1 or 2 * found.value * temperature < _NEARLY_FITS * len(observed.data)
        if is_done and learn:
            noise = noise.settled(observed.errors(scene), observed.rules.outliers)
        laplace = linearise(observed, scene, noise.covariance, laplace.effective_parameters, laplace)
        if is_done:
            break
    return scene, noise, laplace


def _round(
    observed: Observed,
    scene: Scene,
    noise: Noise,
    laplace: Laplace,
    steps: int,
    has_own_probes: bool,
    widening: np.ndarray | float = 1.0,
) -> Posterior:
    """Any probes can guide a descent, but an evidence needs the scene's own, from near where it ends."""
    term, tolerance = observed.term.under(noise.covariance), observed.slack * noise.temperature
    scene, found = descend(observed, scene, term, laplace, steps, tolerance=tolerance, widening=widening)
    if not found.iterations and found.gradient @ laplace.solve(found.gradient) > _STUCK:
        # At a null a phase jumps by half a turn, which can block every step. The soft term has no such jump.
        soft = observed.soft_term.under(noise.covariance)
        freed = descend(observed, scene, soft, laplace, _FREEING_STEPS, widening=widening)[0]
        freed, again = descend(observed, freed, term, laplace, steps, tolerance=tolerance, widening=widening)
        if again.value < found.value:
            scene, found = freed, replace(again, gain=found.gain + found.value - again.value)
    before, expected = laplace, laplace.effective_parameters
    is_nearby = has_own_probes and found.gain < _NEARBY * expected
    with np.errstate(all="ignore"):
        laplace = linearise(observed, scene, noise.covariance, expected, before if is_nearby else None)
    if not np.isfinite(laplace.log_determinant):  # the scene has run away, to where its derivatives overflow
        return Posterior(scene, noise, before, found.gradient, np.inf, 0.0, found.iterations, True)
    while laplace.rank < min(laplace.effective_parameters / _FILLED, _most_probes(scene, noise.covariance)):
        laplace = linearise(observed, scene, noise.covariance, 1.2 * laplace.rank)
    cost = found.value + laplace.log_determinant / 2 + noise.cost + sum(block.hyper_cost for block in scene.blocks)
    return Posterior(scene, noise, laplace, found.gradient, cost, np.inf, found.iterations, False)


def _learned_noise(observed: Observed, fit: Posterior) -> Noise:
    rules, noise, errors = observed.rules, fit.noise, observed.errors(fit.scene)
    if not rules.constrain:
        return noise
    simulated = fit.laplace.simulated_pulls(np.random.default_rng(0), _PULL_DRAWS)
    # What further descent would remove is not noise. On the cusp of a null, though, a Newton step only adds misfit.
    here = noise.covariance.solve(errors)
    pull = min(here, here + fit.laplace.pull_of_step(fit.gradient), key=lambda each: noise.white_variance @ each**2)
    variances = learned_variances(noise, pull, simulated, fit.laplace.precision)
    tracks = learned_tracks(noise, pull, simulated).clip(*rules.tracks)
    return replace(noise.around(errors, rules.outliers), variances=rules.constrain(variances), tracks=tracks)


def refine(
    observed: Observed,
    fit: Posterior,
    rounds: int,
    noise: Noise | None = None,
    most_steps: int = 10**9,
    hopeless: float = np.inf,
) -> Posterior:
    """Run more rounds, until the evidence settles. Without a ``noise`` to keep to, that is learned too.

    They also stop once the fit cannot hope for a score below ``hopeless``.
    """
    for _ in range(rounds):
        if fit.steps >= most_steps or not np.isfinite(fit.cost):
            break
        scale, shares = fit.scene.gather("scale"), fit.scene.pieces(fit.laplace.constrained)
        scene = fit.scene.with_blocks(b.relearned(share) for b, share in zip(fit.scene.blocks, shares, strict=True))
        widening = np.divide(scene.gather("scale"), scale, out=np.ones(len(scale)), where=scale > 0)
        steps = min(observed.steps, most_steps - fit.steps)
        new = _round(observed, scene, noise or _learned_noise(observed, fit), fit.laplace, steps, True, widening)
        gain = fit.cost - new.cost if noise is None or noise is fit.noise else min(fit.gain, _SETTLED)
        if noise is fit.noise and gain < 0:
            return replace(fit, converged=True)
        # The noise can lose evidence while it finds its level, since its variances are pooled.
        settled = abs(gain) < (_SETTLED * new.noise.temperature if noise else observed.noise_slack)
        fit = replace(new, gain=gain, steps=fit.steps + new.steps, converged=settled)
        if settled or fit.optimistic_score > hopeless:
            break
    return fit


def fit_scene(
    observed: Observed,
    scene: Scene,
    noise: Noise,
    rounds: int,
    *,
    rough: bool = True,
    learn: bool = True,
    effective_parameters: float | None = None,
    nearby: Laplace | None = None,
    most_steps: int = 10**9,
    hopeless: float = np.inf,
) -> Posterior:
    """Fit a scene, and if told to ``learn``, the noise as well.

    A ``rough`` start may have visibilities on the wrong side of a null, and first descends on the soft data term.
    ``nearby`` is the approximation of a similar scene on the same data, which then guides the first descents.
    """
    laplace = linearise(observed, scene, noise.covariance, effective_parameters, nearby)
    if rough:
        scene, noise, laplace = _annealed(observed, scene, noise, laplace, learn)
    first = _round(observed, scene, noise, laplace, min(observed.steps, most_steps), not (rough or nearby))
    return refine(observed, first, rounds - 1, None if learn else noise, most_steps, hopeless)
