"""A reconstruction by BCFB in a variable metric, which goes on until the image is at a minimum.

Whatever their metric, three images that move in turn creep wherever the data fix only a product of their visibilities.
So a tied stage may first move them together. docs/method.md has the measurements.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, islice
from typing import Any

import numpy as np
from scipy import sparse

from oirecon.core.grid import unit_flux
from oirecon.imaging.context import Context
from oirecon.imaging.pixels.bcfb import Stages, best_of_starts
from oirecon.imaging.pixels.centring import centred_early
from oirecon.imaging.pixels.cross_validation import weighted_recipe
from oirecon.imaging.pixels.held_fixed import beside_the_image, calibrated
from oirecon.imaging.pixels.recipe import Recipe
from oirecon.imaging.search.start import Start
from oirecon.imaging.uncertainty.maps import draws_for
from oirecon.likelihood.linearisation import Linearisation
from oirecon.likelihood.tied import TiedTerm
from oirecon.likelihood.trilinear import TrilinearTerm
from oirecon.likelihood.triples import Triples
from oirecon.operators.blur import blur
from oirecon.priors.adaptive import AdaptiveJointSparsity
from oirecon.solvers.bcfb import alternate
from oirecon.solvers.metric import Metric
from oirecon.solvers.problem import Estimate, Problem
from oirecon.solvers.tied import WeightedPriors, model_residuals
from oirecon.solvers.variable_metric import Descent, MetricBlock, Objective

_STEPS = 30  # in one metric; by then it is stale
_EASING_ROUNDS, _LEARNING_ROUNDS, _MOST_ROUNDS = 2, 2, 40
_DEFAULT_SWEEPS = 50  # as in the paper
_DEFAULT_TOLERANCE = 1e-2  # the paper's, on the relative change of an image in a sweep
_AT_MINIMUM = 1.0  # a gain in log posterior, far inside the errors of an image with dozens of measured numbers
_NULL = 0.3  # of the measured amplitude: a model that is fainter still is crossing a null
_PEDESTAL = 1e-4  # of the typical brightness, since the dark pixels of a start cannot respond to the data
_SAMPLE_WIDENING = 1.0


@dataclass(frozen=True)
class _TiedFit:
    """A data term of the whole sky, as a function of the visibilities of the image."""

    term: TiedTerm
    problem: Problem
    share: Any
    stars: Any

    def _of_sky(self, visibilities: np.ndarray) -> np.ndarray:
        return (self.share * visibilities + self.stars).astype(visibilities.dtype)

    def __call__(self, visibilities: np.ndarray) -> tuple[float, np.ndarray]:
        cost, gradient = self.term(self._of_sky(visibilities))
        return cost, self.share * gradient

    def linearised(self, visibilities: np.ndarray) -> Linearisation:
        jacobian = self.problem.term.jacobian(self._of_sky(visibilities), _NULL * self.problem.amplitudes)
        shares = sparse.diags_array(np.broadcast_to(self.share, len(visibilities)), dtype=np.float32)
        return Linearisation(sparse.csr_array(jacobian @ shares), self.term.covariance)


class Converging:
    """Takes an estimate to the minimum, and keeps the rows of the log."""

    def __init__(self, stages: Stages, start: Estimate, unit: float) -> None:
        self._stages, self._problem, self._unit = stages, stages.problem, unit
        self.estimate = start
        self.priors: WeightedPriors = ()
        self._share, self._stars = beside_the_image(self._problem, start)
        self._metric: Metric | None = None

    @cached_property
    def _fit(self) -> _TiedFit:
        term = self._problem.term.rounded(_NULL * self._problem.amplitudes)
        return _TiedFit(term, self._problem, self._share, self._stars)

    def _round(self, fit: _TiedFit) -> Descent:
        objective = Objective(self._problem, fit, self.priors, self._unit)
        self._metric = objective.metric(self.estimate.image, self._metric)
        return objective.descend(self.estimate.image, self._metric, _STEPS)

    def _tied_rounds(self, name: str, fit: _TiedFit, most: int, learning: int) -> None:
        stages, steps = self._stages, 0
        trace = stages.recorder.trace(self._problem, name)
        trace.previous = self.estimate.image
        stages.listener.begin(name, most)
        for number in range(most):
            if number < learning:
                values = self.estimate.image / self._unit
                self.priors = [(weight, prior.renewed(values)) for weight, prior in self.priors]
            descent = self._round(fit)
            self.estimate, steps = replace(self.estimate, image=descent.image), steps + descent.steps
            trace.add(steps, descent.objective, self.estimate)
            stages.listener.tick()
            if number + 1 >= learning and descent.is_within(_AT_MINIMUM / 2):
                break
        stages.rows.extend(trace.rows)

    def ease(self) -> None:
        """Come near the data under the soft term, across whose nulls a visibility can change its sign."""
        self._tied_rounds("easing", replace(self._fit, term=self._problem.soft_term), _EASING_ROUNDS, 0)

    def descend_tied(self) -> None:
        self._tied_rounds("tied", self._fit, _MOST_ROUNDS, _LEARNING_ROUNDS)

    def _term_at(self, image: np.ndarray) -> TrilinearTerm:
        """Return the triples on the axes of this image, with the likeliest shared errors taken out of the data."""
        problem, visibilities = self._problem, self._problem.sampling.forward(image)
        data = calibrated(problem, replace(self.estimate, image=image), True)
        reference = self._share * visibilities.astype(complex) + self._stars
        triples = Triples.of(data, problem.frequencies, reference, np.inf)  # each block keeps its flux by itself
        term = TrilinearTerm(triples, problem.sampling, self._share, self._stars)
        return term.tilted(image, self._fit(visibilities)[1])  # triples cannot express the rounding of the nulls

    def sweep(self, name: str) -> None:
        """Run Algorithm 1, until its images have settled and agree, and no descent from their mean gains anything."""
        stages, problem, solver = self._stages, self._problem, self._stages.solver
        # Each of the three images carries the prior, so a third of the weight matches the tied objective.
        thirds = [(weight / 3, prior) for weight, prior in self.priors]
        start, objective = self.estimate.image, Objective(problem, self._fit, self.priors, self._unit)
        blocks = [MetricBlock(start, problem, thirds, self._unit, solver.inner_iterations) for _ in range(3)]
        limit, trace = solver.max_iterations or _DEFAULT_SWEEPS, stages.recorder.trace(problem, name)
        tolerance = _DEFAULT_TOLERANCE if solver.tolerance is None else solver.tolerance
        stages.listener.begin(name, limit)
        for iteration, sweep in enumerate(islice(alternate(self._term_at(start), blocks, self._term_at), limit), 1):
            distances = tuple(float(np.linalg.norm(a - b)) for a, b in combinations(sweep.images, 2))
            self.estimate = Estimate(sweep.mean, self.estimate.components, objective.of_image(sweep.mean)[0])
            has_settled = max(sweep.change, max(distances) / np.linalg.norm(sweep.mean)) <= tolerance
            converged = has_settled and self._round(self._fit).is_within(_AT_MINIMUM)
            trace.add(iteration, self.estimate.objective, self.estimate, sweep.change)
            stages.listener.tick()
            if converged:
                break
        stages.rows.extend(trace.rows)
        chi2 = float(np.mean(model_residuals(problem, self.estimate) ** 2))
        self.estimate = replace(
            self.estimate, chi2=chi2, iterations=iteration, converged=converged, distances=distances
        )

    def regularise(self, recipe: Recipe) -> Estimate:
        """Run the recipe: once, or once for each reweighting."""
        self.priors = recipe.build()
        for completed, name in enumerate(recipe.stage_names):
            self.priors = recipe.reweighted(self.priors, self.estimate.image, completed)
            if self._stages.solver.warm_start:
                self.descend_tied()
            self.sweep(name)
        return self.estimate

    def samples(self, seed: int) -> np.ndarray:
        """Return images that the data and the prior allow about as well."""
        image, random = self.estimate.image, np.random.default_rng([seed, 4])
        objective = Objective(self._problem, self._fit, self.priors, self._unit)
        metric = self._metric or objective.metric(image)
        widening = _SAMPLE_WIDENING * (self._problem.errors.widening if self._problem.errors else 1)
        return np.array(
            [objective.sample(image, metric, random, widening) for _ in range(draws_for(image))], np.float32
        )


def _eased(stages: Stages, start: Estimate) -> Estimate:
    """Return a start that fits the data, whose planes have come apart no further than the data ask."""
    problem = stages.problem
    scale = problem.scale_of(blur(start.image, problem.beam))
    run = Converging(
        stages, replace(start, image=unit_flux(start.image + _PEDESTAL * scale.brightness)), scale.brightness
    )
    run.priors = [(AdaptiveJointSparsity.usual_weight * problem.temperature, AdaptiveJointSparsity(scale))]
    run.ease()
    return replace(run.estimate, chi2=float(np.mean(model_residuals(problem, run.estimate) ** 2)))


def run_converging(grey: Problem, problem: Problem, start: Start, context: Context) -> tuple[Converging, Recipe]:
    config, journal, estimate = context.config, context.journal, start.estimate
    stages = Stages(problem, config.solver, journal.recorder, journal.rows, journal.listener)
    if start.is_guess:
        estimate = best_of_starts(replace(stages, problem=grey), start, context)
    if not start.is_fitted:
        estimate = centred_early(grey, estimate, context)
        estimate = replace(estimate, image=np.repeat(estimate.image, len(problem.channels), axis=0))
    estimate = _eased(stages, estimate)
    if problem.noise:  # outliers are what lies far from this image, and not from the start
        problem = replace(problem, noise=replace(problem.noise, sky=problem.sky(estimate)))
    recipe = weighted_recipe(problem, estimate, context)
    run = Converging(replace(stages, problem=problem), estimate, recipe.scale.brightness)
    run.regularise(recipe)
    return run, recipe
