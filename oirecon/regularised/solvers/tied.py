"""minimise f(x, x, x) + sum_i mu_i g_i(x) over x >= 0 of unit flux    (paper, eq. 5 with eq. 3 imposed)

The tied solver: one image of (planes, rows, columns), fitted by bounded quasi-Newton steps.

The unknown is a root z of the intensity, x = z^q / sum z^q, with q set by the smallest power among the
priors. That keeps the flux at 1 and lets faint and bright pixels converge together.
"""

from collections.abc import Callable, Sequence

import numpy as np

from oirecon.core.grid import unit_flux
from oirecon.fitting.quasi_newton import minimise
from oirecon.likelihood.tied import TiedTerm
from oirecon.model.composite import BACKGROUND, EAST, FLUX, INDEX, NORTH, Composite
from oirecon.model.parts.background import LOWEST_BACKGROUND
from oirecon.operators.fourier.fibres import Normalised
from oirecon.priors.base import Prior, Scale
from oirecon.regularised.problem import Estimate, Problem

WeightedPriors = Sequence[tuple[float, Prior]]
PullBack = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray | None]]
Watcher = Callable[[int, float, Callable[[], Estimate]], None]

# Keeps a free noise level from chasing a perfect fit; errors may still be overstated about four times.
_LEAST_CHI2 = 0.05
_SEED_BRIGHTNESS = 1e-5  # a root that starts at zero has no gradient, and would stay there


class TiedObjective:
    """chi^2 / 2 plus the priors, as a function of z and the free values of the parts beside the image.

    With ``free_noise`` the first term is N/2 log chi^2 instead, as if the errors had an unknown common factor.
    The priors then weigh more while the fit is poor, which anneals a search.
    """

    def __init__(
        self,
        problem: Problem,
        term: TiedTerm,
        priors: WeightedPriors,
        scale: Scale,
        composite: Composite | None = None,
        free_noise: bool = False,
    ) -> None:
        self._problem, self._term, self._priors, self._scale = problem, term, priors, scale
        self._composite, self._free_noise = composite, free_noise
        self._sampling = problem.sampling
        self._pixels = int(np.prod(scale.shape))
        self.root = round(1 / min([prior.power for _, prior in priors], default=1))
        self.count = max(int(np.count_nonzero(term.covariance.weight)), 1)
        self._support = None if problem.support is None else problem.support.astype(self._sampling.real)
        if composite:
            # Steps of one size should change the fit about equally, in the pixels and in every parameter.
            units = np.ones_like(composite.table)
            spread = max(float(np.log(problem.frequencies.wave).std()), 0.01)
            flux = np.maximum(np.abs(composite.table[:, [FLUX]]), 0.05)
            units[:, [INDEX]], units[:, [EAST, NORTH]] = 1 / (spread * flux), 0.5 * problem.data.resolution / flux
            self._units = units[composite.free]

    def pack(self, estimate: Estimate) -> tuple[np.ndarray, np.ndarray | None]:
        """Return the starting point and its lower bounds."""
        seed = _SEED_BRIGHTNESS * self._scale.brightness if self.root > 1 else 0
        z = (estimate.image + seed) ** (1 / self.root)
        z = z if self._support is None else z * self._support
        z = z / np.sqrt((z**2).sum(axis=(1, 2), keepdims=True))
        point, lower = z.ravel(), np.zeros(z.size)
        if self._composite:
            least = np.full(self._composite.table.shape, -np.inf)
            least[:, FLUX], least[:, INDEX] = 0, -20
            least[BACKGROUND, FLUX] = 0 if self._composite.beside else LOWEST_BACKGROUND
            free = self._composite.free
            point = np.append(point, self._composite.table[free] / self._units)
            lower = np.append(lower, least[free] / self._units)
        return point.astype(self._sampling.real), lower.astype(self._sampling.real)

    def metric(self, estimate: Estimate, point: np.ndarray) -> Callable[[np.ndarray], np.ndarray] | None:
        """Shorten the steps of bright pixels, to which a fourth root makes the data far more sensitive."""
        if self.root < 4:
            return None
        metric = np.full_like(point, 0.3)
        metric[: self._pixels] = 1 / (1 + 2 * estimate.image.ravel() / self._scale.brightness)
        return lambda direction: direction * metric

    def unpack(self, point: np.ndarray) -> Estimate:
        image = unit_flux(point[: self._pixels].reshape(self._scale.shape).astype(float) ** self.root + 1e-300)
        return Estimate(image, self._composite_at(point))

    def _composite_at(self, point: np.ndarray) -> Composite | None:
        return self._composite and self._composite.with_free_values(point[self._pixels :] * self._units)

    def misfit(self, image: np.ndarray, composite: Composite | None) -> tuple[float, np.ndarray, np.ndarray | None]:
        """Return chi^2 / 2, and its gradients in the image and in the free parameters."""
        visibilities, pull_back = model_visibilities(self._problem, Estimate(image, composite))
        cost, gradient = self._term(visibilities)
        return cost, *pull_back(gradient)

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        z = point[: self._pixels].reshape(self._scale.shape)
        raw = _power(z, self.root)
        shrink = (np.add.reduce(raw, axis=(1, 2), keepdims=True) + 1e-30) ** (-1 / self.root)
        root = z * shrink
        steepness = _power(root, self.root - 1)
        cost, gradient, slopes = self.misfit(steepness * root, self._composite_at(point))
        gain = 1.0
        if self._free_noise:
            chi2 = 2 * cost / self.count + _LEAST_CHI2
            cost, gain = 0.5 * self.count * np.log(chi2), 1 / chi2
        gradient = gradient * (steepness * (gain * self.root))
        for weight, prior in self._priors:
            exponent, unit = round(prior.power * self.root), self._scale.brightness**-prior.power
            slope = _power(root, exponent - 1) * unit
            value, prior_gradient = prior(slope * root)
            cost += weight * value
            gradient += prior_gradient * (slope * (weight * exponent))
        # The normalisation takes out the part of the gradient that would only change the flux.
        gradient -= steepness * np.add.reduce(gradient * root, axis=(1, 2), keepdims=True)
        gradient *= shrink
        if self._support is not None:
            gradient *= self._support
        if slopes is None:
            return cost, gradient.ravel()
        return cost, np.append(gradient, (gain * slopes * self._units).astype(gradient.dtype))


def _power(values: np.ndarray, exponent: int) -> np.ndarray | float:
    """Raise to a small whole power by products, which is several times faster than ``**``."""
    if exponent < 2:
        return values if exponent else 1.0
    square = values * values
    return square if exponent == 2 else square * (values if exponent == 3 else square)


def model_visibilities(problem: Problem, estimate: Estimate) -> tuple[np.ndarray, PullBack]:
    """Return the visibilities, and a map from a gradient in them to gradients in the image and parameters."""
    visibilities, pull_back = dimmed_visibilities(problem, estimate)
    if problem.fibre_loss is None:
        return visibilities, pull_back
    normalised = Normalised(visibilities, problem.fibre_loss)
    return normalised.value, lambda gradient: pull_back(normalised.vjp(gradient[:, None])[:, 0])


def dimmed_visibilities(problem: Problem, estimate: Estimate) -> tuple[np.ndarray, PullBack]:
    """Return the same before each is divided by the flux that its fibre passes."""
    sampling, composite = problem.sampling, estimate.composite
    of_image = sampling.forward(estimate.image)
    if not composite:
        return of_image, lambda gradient: (sampling.adjoint(gradient), None)
    mixture = composite.mix(of_image, problem.view)

    def pull_back(gradient: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return sampling.adjoint(mixture.image_share * gradient), mixture.slopes(gradient)[composite.free]

    return mixture.value.astype(of_image.dtype), pull_back


def model_residuals(problem: Problem, estimate: Estimate) -> np.ndarray:
    """Return the misfit of every value over its error bar."""
    return problem.term.errors(model_visibilities(problem, estimate)[0]) / problem.data.column("error")


def reduced_chi2(problem: Problem, estimate: Estimate) -> float:
    return float(np.mean(model_residuals(problem, estimate) ** 2))


def solve_tied(
    problem: Problem,
    start: Estimate,
    priors: WeightedPriors,
    scale: Scale,
    iterations: int,
    *,
    term: TiedTerm | None = None,
    tolerance: float = 5e-5,
    free_noise: bool = False,
    watch: Watcher | None = None,
) -> Estimate:
    """Descend from ``start`` until 20 iterations gain less than ``tolerance`` for each data point."""
    objective = TiedObjective(problem, term or problem.term, priors, scale, start.composite, free_noise)
    point, lower = objective.pack(start)
    metric = objective.metric(start, point)

    def observe(iteration: int, point: np.ndarray, value: float) -> None:
        if watch:
            watch(iteration, value, lambda: objective.unpack(point))

    with np.errstate(over="ignore", invalid="ignore"):  # a step that overflows is refused by the line search
        found = minimise(objective, point, iterations, tolerance * objective.count, lower, metric, observe)
    end = objective.unpack(found.point)
    chi2 = 2 * objective.misfit(end.image, end.composite)[0] / objective.count
    return Estimate(end.image, end.composite, float(found.value), chi2, found.iterations, found.converged)
