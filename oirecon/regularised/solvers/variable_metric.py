"""minimise f(T x) + sum_i mu_i g_i(x / unit) over x >= 0 of unit flux

Descent in a variable metric, for the tied image and for each block of BCFB. The unknown is the root z of the
brightness, x = z^2 / sum z^2, which keeps x positive. Images are (planes, rows, columns).
"""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from oirecon.core.grid import unit_flux
from oirecon.fitting.quasi_newton import minimise
from oirecon.likelihood.linearisation import Linearisation
from oirecon.likelihood.trilinear import TrilinearTerm
from oirecon.operators.blur import blur
from oirecon.regularised.problem import Problem
from oirecon.regularised.solvers.metric import ColourMetric, Metric, PlaneMetric
from oirecon.regularised.solvers.tied import WeightedPriors

_SEED_FLUX = 5e-7  # spread over the field, since a root of zero has no gradient, and would stay there
_LEAST_SLOPE = 1.0  # of the objective, for each resolution element of typical brightness; it keeps the metric regular
_UNSEEN = 0.01  # gain for each measured parameter
_STALLED = 0.003  # gain over three steps


class VisibilityTerm(Protocol):
    """A data term, as a function of the visibilities of the image alone."""

    def __call__(self, visibilities: np.ndarray) -> tuple[float, np.ndarray]: ...

    def linearised(self, visibilities: np.ndarray) -> Linearisation: ...


@dataclass(frozen=True)
class Descent:
    image: np.ndarray
    objective: float
    gain: float
    promised: float  # by one whole Newton step from its start, whatever steps were then taken
    steps: int
    effective_parameters: float  # the effective number of parameters

    @property
    def shortfall(self) -> float:
        """Return how far its start was from a minimum, over what still counts as being there.

        A descent that only stalled still promises more. The log posterior of a typical sample lies below the peak by
        half the number of parameters, so a small share of that number does not show in an image.
        """
        return max(self.gain, self.promised) / (1 + _UNSEEN * self.effective_parameters)


@dataclass(frozen=True)
class Objective:
    problem: Problem
    term: VisibilityTerm
    priors: WeightedPriors
    unit: float

    def penalty(self, image: np.ndarray) -> float:
        return sum(weight * prior(image / self.unit)[0] for weight, prior in self.priors)

    def of_image(self, image: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the value, and the gradient among images of unit flux."""
        value, pulls = self.term(self.problem.sampling.forward(image))
        gradient = self.problem.sampling.adjoint(pulls)
        for weight, prior in self.priors:
            penalty, slope = prior(image / self.unit)
            value += weight * penalty
            gradient += slope * (weight / self.unit)
        return value, gradient - (gradient * image).sum(axis=(1, 2), keepdims=True)

    def _root(self, image: np.ndarray) -> np.ndarray:
        allowed = 1 if self.problem.support is None else self.problem.support
        return np.sqrt(unit_flux((image + _SEED_FLUX / image[0].size) * allowed)).astype(self.problem.sampling.real)

    def metric(self, image: np.ndarray, earlier: Metric | None = None) -> Metric:
        root, problem = self._root(image), self.problem
        image = root**2
        curvature = sum(weight * prior.curvature(image / self.unit) for weight, prior in self.priors) / self.unit**2
        least_slope = _LEAST_SLOPE / (self.unit * problem.beam**2 * len(image))
        slope = np.abs(self.of_image(image)[1])
        # Far from the minimum the slope passes through zero here and there, and those pixels would take huge steps.
        slope = np.maximum(slope, blur(slope.mean(axis=0), problem.beam))
        diagonal = 4 * image * curvature + 2 * (slope + least_slope)
        data = self.term.linearised(problem.sampling.forward(image))
        scale = (diagonal**-0.5).astype(np.float32)
        effective_parameters = earlier.effective_parameters if earlier else None
        if problem.support is not None:
            scale *= problem.support
        if colours := next((prior.colours for _, prior in self.priors if prior.colours), None):
            return ColourMetric(problem, data, root, scale, effective_parameters, colours)
        return PlaneMetric(problem, data, root, scale, effective_parameters)

    def descend(self, image: np.ndarray, metric: Metric, steps: int) -> Descent:
        """Take quasi-Newton steps, the first of which is a Newton step in the metric."""
        start = self._root(image)

        def of_root(point: np.ndarray) -> tuple[float, np.ndarray]:
            root = point.reshape(start.shape).astype(start.dtype)
            flux = (root * root).sum(axis=(1, 2), keepdims=True)
            value, gradient = self.of_image(root * root / flux)
            return value, (gradient * root * (2 / flux)).ravel().astype(float)

        def solve(gradient: np.ndarray) -> np.ndarray:
            return metric.solve(gradient.reshape(start.shape).astype(np.float32)).ravel().astype(float)

        point = start.ravel().astype(float)
        value, gradient = of_root(point)
        with np.errstate(over="ignore", invalid="ignore"):  # a step that overflows is refused by the line search
            found = minimise(of_root, point, steps, _STALLED, metric=solve, newton=True)
        end, promised = unit_flux(found.point.reshape(start.shape) ** 2), float(gradient @ solve(gradient)) / 2
        return Descent(end, found.value, value - found.value, promised, found.iterations, metric.effective_parameters)

    def sample(self, image: np.ndarray, metric: Metric, random: np.random.Generator, widening: float) -> np.ndarray:
        """Return an image from the Gaussian whose precision is the metric."""
        root = self._root(image)
        return unit_flux(np.maximum(root * (root + 2 * widening * metric.draw(random)), 1e-30))


class MetricBlock:
    """One of BCFB's three images, in a variable metric (Chouzenoux, Pesquet & Repetti 2016).

    The metric is the Hessian of the data term in that image. So the forward step is exact, and the sub-iterations
    compute the backward step. They are guided by the approximation that the ``leader`` made in the same sweep.
    """

    def __init__(self, start: np.ndarray, objective: Objective, steps: int, leader: "MetricBlock | None") -> None:
        self.image, self.penalty = start, 0.0
        self._objective, self._steps, self._leader = objective, steps, leader
        self.metric: Metric | None = None

    def update(self, term: TrilinearTerm, first: np.ndarray, second: np.ndarray) -> None:
        objective = replace(self._objective, term=term.in_visibilities(first, second))
        self.metric = (self._leader and self._leader.metric) or objective.metric(self.image, self.metric)
        self.image = objective.descend(self.image, self.metric, self._steps).image
        self.penalty = objective.penalty(self.image)
