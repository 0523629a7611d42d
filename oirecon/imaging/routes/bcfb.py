"""A reconstruction by BCFB, in the paper's stages, each starting from the one before."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations, islice

import numpy as np

from oirecon.core.components import FLUX, IMAGE
from oirecon.core.dataset import Dataset, Observable
from oirecon.core.errors import OireconError
from oirecon.core.grid import unit_flux
from oirecon.core.listener import Listener
from oirecon.imaging.choice.first_fit import settle, settle_cube
from oirecon.imaging.choice.recipe import Ingredient, Recipe
from oirecon.imaging.choice.weights import choose_recipes, solve_relaxing
from oirecon.imaging.context import Context
from oirecon.imaging.journal import Recorder, Row
from oirecon.imaging.routes.position import best_shift
from oirecon.imaging.search.centring import centred_early
from oirecon.imaging.search.start import Opening
from oirecon.likelihood.trilinear import TrilinearTerm
from oirecon.likelihood.triples import Triples
from oirecon.settings.priors import PriorConfig
from oirecon.settings.solver import SolverConfig
from oirecon.solvers.bcfb import Settings, sweeps
from oirecon.solvers.problem import Estimate, Problem
from oirecon.solvers.tied import WeightedPriors, model_residuals

_DEFAULT_SWEEPS = 50
_DEFAULT_TOLERANCE = 1e-3
_GOOD_CHI2 = 1.4  # sweeps are costly, so only a clearly poor fit gets a lighter weight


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
        reference = problem.sampling.forward(start.image).astype(complex) if fits and solver.relinearise else None
        values = (start.image / unit).astype(np.float32)
        pull = sum(weight * float(np.vdot(prior(values)[1], values)) for weight, prior in priors) / len(values)
        data = _without_background(problem.data, start)
        triples = Triples.of(data, problem.frequencies, reference, solver.flux_error, max(pull, 0))
        settings = Settings(solver.inner_iterations, solver.dual_iterations, solver.step, solver.accelerate)
        # Each of the three images carries the prior, so a third of the weight matches the tied solver's.
        thirds = [(weight / 3, prior) for weight, prior in priors]
        steps = sweeps(TrilinearTerm(triples, problem.sampling), start.image, thirds, settings, unit, problem.support)
        limit = solver.max_iterations or _DEFAULT_SWEEPS
        trace = self.recorder.trace(problem, name, number)
        self.listener.begin(name, limit)
        for iteration, sweep in enumerate(islice(steps, limit), 1):
            converged = sweep.change <= (_DEFAULT_TOLERANCE if solver.tolerance is None else solver.tolerance)
            end = Estimate(
                unit_flux(sweep.mean + 1e-30), start.components, sweep.objective, np.inf, iteration, converged
            )
            trace.add(iteration, sweep.objective, end, sweep.change)
            self.listener.tick()
            if converged:
                break
        self.rows.extend(trace.rows)
        if sweep.mean.sum(axis=(1, 2)).min() < 1e-3:
            raise OireconError("the prior emptied the image; lower its weight, or leave solver.flux_error at auto")
        chi2 = float(np.mean(model_residuals(problem, end) ** 2))
        distances = tuple(float(np.linalg.norm(a - b)) for a, b in combinations(sweep.images, 2))
        return replace(end, chi2=chi2, distances=distances)

    def regularise(self, start: Estimate, recipe: Recipe) -> Estimate:
        """Run the recipe: once, or once for each reweighting."""
        priors, name = recipe.build(), "+".join(prior.name for prior in recipe.priors) or "positivity"
        rounds = max([0, *(prior.reweightings for prior in recipe.priors)])
        for completed in range(max(rounds, 1)):
            priors = recipe.reweighted(priors, start.image, completed)
            start = self.run(
                f"weighted-{name}-{completed + 1}" if rounds else name, start, priors, recipe.scale.brightness
            )
        return start


def _without_background(data: Dataset, estimate: Estimate) -> Dataset:
    """Scale the amplitudes to those of the image alone. BCFB holds a background at its starting value."""
    share = estimate.components.values[IMAGE, FLUX] if estimate.components else 1.0

    def scaled(kind: str, observable: Observable) -> Observable:
        factor = share ** -{"v2": 2, "t3amp": 3, "visamp": 1}.get(kind, 0)
        return replace(observable, value=observable.value * factor, error=observable.error * factor)

    return data.transform(scaled)


def _positivity(stages: Stages, opening: Opening, reposition: bool, number: int) -> tuple[Estimate, list[Row]]:
    stages = replace(stages, rows=[])
    problem, end = stages.problem, stages.run("positivity", opening.start_number(number), number=number, fits=False)
    if reposition and problem.data.fixes_position and any(shift := best_shift(problem, end.image)):
        moved = replace(end, image=np.roll(end.image, shift, axis=(1, 2)))
        end = min(end, stages.run("repositioned", moved, number=number, fits=False), key=lambda e: e.objective)
    return end, stages.rows


def best_of_starts(stages: Stages, opening: Opening, context: Context) -> Estimate:
    journal = context.journal
    journal.listener.begin("positivity", opening.count)
    run = partial(_positivity, replace(stages, listener=Listener()), opening, context.config.start.reposition)
    results = context.executor.local.map(run, range(opening.count), journal.listener.tick)
    journal.rows += [row for _, rows in results for row in rows]
    return min((end for end, _ in results), key=lambda end: end.objective)


def _separately(prior: PriorConfig) -> PriorConfig:
    return prior.model_copy(update={"name": "l1", "reweightings": 0}) if prior.name == "l21" else prior


def run_bcfb(grey: Problem, problem: Problem, opening: Opening, context: Context) -> tuple[Estimate, list[Ingredient]]:
    config, journal = context.config, context.journal
    stages = Stages(grey, config.solver, journal.recorder, journal.rows, journal.listener)
    priors, planes = config.priors or (), len(problem.channels)
    estimate = best_of_starts(stages, opening, context) if opening.is_guess else opening.start
    if opening.is_guess and not priors and planes == 1:
        return estimate, [Ingredient(Recipe((), problem.scale_of(estimate.image)))]
    estimate = centred_early(grey, estimate, config)
    if opening.found and not opening.is_settled:
        estimate = settle(grey, estimate)
    stages = replace(stages, problem=problem)
    if planes > 1 and opening.found:
        journal.listener.begin("starting the cube", 1)
        estimate = settle_cube(problem, estimate, priors)
    elif planes > 1:
        estimate = replace(estimate, image=np.repeat(estimate.image, planes, axis=0))
        estimate = stages.run("channels", estimate) if priors else estimate

    recipe = Recipe(priors, problem.scale_of(estimate.image), context.prior_images(problem.grid))
    if recipe.is_tunable:
        # With u1 = u2 = u3 the objective is the tied one, whose solver runs the many folds far sooner.
        settled = estimate if opening.found else settle(problem, estimate, soft_first=True)
        recipe = choose_recipes(problem, settled, context)[0].recipe
    if planes > 1 and not opening.found and any(prior.name == "l21" for prior in priors):
        estimate = stages.regularise(estimate, replace(recipe, priors=tuple(map(_separately, priors))))
    estimate, recipe = solve_relaxing(stages.regularise, estimate, recipe, len(problem.data), _GOOD_CHI2)
    return estimate, [Ingredient(recipe)]
