"""A reconstruction by BCFB, in the paper's stages, each starting from the one before."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np

from oirecon.core.errors import OireconError
from oirecon.core.grid import unit_flux
from oirecon.core.running.listener import Listener
from oirecon.likelihood.noise.sharing import WHITE
from oirecon.likelihood.trilinear import TrilinearTerm
from oirecon.likelihood.triples import Triples
from oirecon.regularised.centring import centred_early
from oirecon.regularised.cross_validation import weighted_recipe
from oirecon.regularised.first_fit import settle
from oirecon.regularised.held_fixed import beside_the_image, calibrated
from oirecon.regularised.position import best_shift
from oirecon.regularised.problem import Estimate, Problem
from oirecon.regularised.recipe import Recipe
from oirecon.regularised.solvers.bcfb import DEFAULT_SWEEPS, Settings, sweeps
from oirecon.regularised.solvers.tied import WeightedPriors, reduced_chi2, solve_tied
from oirecon.regularised.start import Start
from oirecon.regularised.trace import Trace
from oirecon.run.context import Context
from oirecon.run.journal import Recorder, Row
from oirecon.settings.priors import PriorConfig
from oirecon.settings.solver import SolverConfig

_WARM_STEPS, _WARM_TOLERANCE = 1000, 1e-5
_DEFAULT_TOLERANCE = 1e-3  # a tenth of the paper's, which stops while the image still changes


@dataclass(frozen=True)
class Stages:
    """Runs BCFB on one problem, and keeps the rows of the log."""

    problem: Problem
    solver: SolverConfig
    recorder: Recorder
    rows: list[Row]
    listener: Listener

    def run(
        self,
        name: str,
        start: Estimate,
        priors: WeightedPriors = (),
        unit: float = 1,
        number: int = 0,
        fits: bool = True,
    ) -> Estimate:
        """Run Algorithm 1. If the start ``fits`` the data, it supplies the amplitudes that were not measured."""
        problem, solver = self.problem, self.solver
        share, stars = beside_the_image(problem, start)
        values = (start.image / unit).astype(np.float32)
        pull = sum(weight * float(np.vdot(prior(values)[1], values)) for weight, prior in priors) / len(values)

        def term_at(image: np.ndarray) -> TrilinearTerm:
            image = unit_flux(image + 1e-30)
            reference = share * problem.sampling.forward(image).astype(complex) + stars
            data = calibrated(problem, replace(start, image=image), fits)
            triples = Triples.of(
                data,
                problem.frequencies,
                reference if fits and solver.relinearise else None,
                solver.flux_error,
                max(pull, 0),
            )
            return TrilinearTerm(triples, problem.sampling, share, stars)

        settings = Settings(solver.inner_iterations, solver.dual_iterations, solver.step, solver.accelerate)
        # Each of the three images carries the prior, so a third of the weight matches the tied solver's.
        thirds = [(weight / 3, prior) for weight, prior in priors]
        has_shared_errors = bool(problem.noise and problem.noise.variances[..., WHITE + 1 :].any())
        recalibrate = term_at if fits and (has_shared_errors or solver.relinearise) else None
        steps = sweeps(term_at(start.image), start.image, thirds, settings, unit, problem.support, recalibrate)
        limit = solver.max_iterations or DEFAULT_SWEEPS
        trace = Trace(self.recorder, problem, name, number)
        self.listener.begin(name, limit)
        for iteration, sweep in enumerate(islice(steps, limit), 1):
            converged = sweep.change <= (_DEFAULT_TOLERANCE if solver.tolerance is None else solver.tolerance)
            end = Estimate(
                unit_flux(sweep.mean + 1e-30), start.composite, sweep.objective, np.inf, iteration, converged
            )
            trace.add(iteration, sweep.objective, end, sweep.change)
            self.listener.tick()
            if converged:
                break
        self.rows.extend(trace.rows)
        if sweep.mean.sum(axis=(1, 2)).min() < 1e-3:
            raise OireconError("the prior emptied the image; lower its weight, or leave solver.flux_error at auto")
        return replace(end, chi2=reduced_chi2(problem, end), distances=sweep.distances)

    def regularise(self, start: Estimate, recipe: Recipe, warm: bool = False) -> Estimate:
        """Run the recipe: once, or once for each reweighting.

        Sweeps alone creep along the valley of a minimum. A ``warm`` run first goes there with the tied solver.
        """
        priors = recipe.build()
        for completed, name in enumerate(recipe.stage_names):
            priors = recipe.reweighted(priors, start.image, completed)
            if warm and priors:
                start = solve_tied(self.problem, start, priors, recipe.scale, _WARM_STEPS, tolerance=_WARM_TOLERANCE)
            start = self.run(name, start, priors, recipe.scale.brightness)
        return start


def _positivity(stages: Stages, start: Start, reposition: bool, number: int) -> tuple[Estimate, list[Row]]:
    stages = replace(stages, rows=[])
    problem, end = stages.problem, stages.run("positivity", start.number(number), number=number, fits=False)
    if reposition and problem.data.fixes_position and any(shift := best_shift(problem, end.image)):
        moved = replace(end, image=np.roll(end.image, shift, axis=(1, 2)))
        end = min(end, stages.run("repositioned", moved, number=number, fits=False), key=lambda e: e.objective)
    return end, stages.rows


def best_of_starts(stages: Stages, start: Start, context: Context) -> Estimate:
    journal = context.journal
    journal.listener.begin("positivity", start.count)
    run = partial(_positivity, replace(stages, listener=Listener()), start, context.config.start.reposition)
    results = context.executor.local.map(run, range(start.count), journal.listener.tick)
    journal.rows += [row for _, rows in results for row in rows]
    return min((end for end, _ in results), key=lambda end: end.objective)


def _separately(prior: PriorConfig) -> PriorConfig:
    return prior.model_copy(update={"name": "l1", "reweightings": 0}) if prior.name == "l21" else prior


def run_bcfb(grey: Problem, problem: Problem, start: Start, context: Context) -> tuple[Estimate, Recipe]:
    """Run it with the scalar steps of the paper."""
    config, journal = context.config, context.journal
    stages = Stages(problem, config.solver, journal.recorder, journal.rows, journal.listener)
    priors, planes, estimate = config.priors or (), len(problem.channels), start.estimate
    if start.is_guess:
        estimate = best_of_starts(replace(stages, problem=grey), start, context)
        if not priors and planes == 1:
            return estimate, Recipe((), problem.scale_of(estimate.image))
    if not start.is_fitted:
        estimate = centred_early(grey, estimate, context)
    if not start.is_fitted and planes > 1:
        estimate = replace(estimate, image=np.repeat(estimate.image, planes, axis=0))
        estimate = stages.run("channels", estimate) if priors else estimate
    # With u1 = u2 = u3 the objective is the tied one, whose solver runs the many folds far sooner.
    needs_fit = not start.is_fitted and any(prior.weight is None for prior in priors)
    recipe = weighted_recipe(problem, settle(problem, estimate, soft_first=True) if needs_fit else estimate, context)
    recipe = replace(recipe, scale=problem.scale_of(estimate.image))
    if planes > 1 and not start.is_fitted and any(prior.name == "l21" for prior in priors):
        estimate = stages.regularise(estimate, replace(recipe, priors=tuple(map(_separately, priors))))
    return stages.regularise(estimate, recipe, start.is_fitted and config.solver.warm_start), recipe
