"""A reconstruction by the tied solver: settle, choose the priors, solve, average."""

from dataclasses import replace
from functools import partial

import numpy as np

from oirecon.config import PriorConfig, SolverConfig
from oirecon.grid import Grid
from oirecon.imaging.context import Context
from oirecon.imaging.geometry import even_size
from oirecon.imaging.journal import Recorder, Row
from oirecon.imaging.opening import Opening
from oirecon.imaging.problem import Estimate, Problem
from oirecon.imaging.recipe import Ingredient, Recipe, candidate_priors
from oirecon.imaging.search import general_prior
from oirecon.imaging.tied import solve_tied
from oirecon.imaging.validation import cross_validate, softened

_DEFAULT_ITERATIONS = 700
_DEFAULT_TOLERANCE = 2e-5
_VALIDATION_BEAM = 2.5
_MOST_RELAXATIONS = 3
_FREEDOM_PER_STEP = 40  # about how many more noise values a three times lighter prior can fit
_LEAST_NOISE = 0.05
# A regularised fit with right error bars ends near this chi-square.
_USUAL_CHI2 = 0.9


def settle(problem: Problem, start: Estimate, soft_first: bool = False) -> Estimate:
    """Fit with a general prior and a free noise level, so that chi-square tells how far to trust the errors."""
    scale = problem.scale_of(start.image)
    priors = general_prior(scale)
    if len(problem.channels) > 1:
        priors = Recipe(candidate_priors(True, 1.0)[0], scale, factor=0.1).build()
    for term in [problem.soft_term] * soft_first + [problem.term]:
        start = solve_tied(problem, start, priors, scale, 250, term=term, tolerance=5e-4, free_noise=True)
    return start


def noise_level(estimate: Estimate) -> float:
    """Return the factor by which the variances seem to be understated."""
    return max(estimate.chi2 / _USUAL_CHI2, _LEAST_NOISE)


def choose_recipes(problem: Problem, settled: Estimate, context: Context) -> list[Ingredient]:
    """Resolve `priors: auto` into a blend, or `weight: auto` into one weight."""
    given, noise = context.config.priors, noise_level(settled)
    options: list[tuple[PriorConfig, ...]] = (
        candidate_priors(len(problem.channels) > 1, noise) if given is None else [given]
    )
    final = Recipe(options[0], problem.scale_of(settled.image), context.prior_images(problem.grid), noise)
    if not final.is_tunable:
        return [Ingredient(final)]
    coarse, start, highest = problem, settled, 4
    if given is None and len(problem.channels) == 1:
        # These priors keep their weights on any pixels, and their usual weights are seldom far off.
        highest, shrink = 1, min(_VALIDATION_BEAM / problem.beam, 1)
        grid = Grid(
            even_size(problem.grid.rows * shrink), even_size(problem.grid.columns * shrink), problem.grid.pixel / shrink
        )
        if not problem.choice.snapped and shrink < 0.9:
            coarse, start = (
                replace(problem, grid=grid, support=context.support(grid)),
                settled.moved(problem.grid, grid),
            )
    families = [replace(final, priors=priors, scale=coarse.scale_like(final.scale)) for priors in options]
    blend = cross_validate(coarse, start, families, context.executor.local, context.journal, highest)
    blend = [Ingredient(replace(part.recipe, scale=final.scale), part.share) for part in blend]
    return blend if given is None else [Ingredient(blend[0].recipe)]


def solve_recipe(
    problem: Problem, start: Estimate, solver: SolverConfig, recorder: Recorder, task: tuple[int, Recipe]
) -> tuple[Estimate, list[Row]]:
    number, recipe = task
    priors, trace = recipe.build(), recorder.trace(problem, "final", number)
    tolerance = _DEFAULT_TOLERANCE * min(recipe.factor, 1) if solver.tolerance is None else solver.tolerance
    solve = partial(solve_tied, problem, scale=recipe.scale, tolerance=tolerance)
    iterations = solver.max_iterations or _DEFAULT_ITERATIONS
    for completed in range(max([1, *(prior.reweightings for prior in recipe.priors)])):
        priors = recipe.reweighted(priors, start.image, completed)
        # The true phase cost alone would stall wherever a visibility has to pass through zero.
        start = solve(start, priors, iterations=iterations // 4, term=problem.soft_term)
        earlier = start.iterations
        start = trace.follow(partial(solve, start, priors, iterations=iterations - earlier), start)
        start = replace(start, iterations=start.iterations + earlier)
    return start, trace.rows


def _solve_relaxing(
    problem: Problem, start: Estimate, solver: SolverConfig, recorder: Recorder, task: tuple[int, Recipe]
) -> tuple[Estimate, list[Row], Recipe]:
    """Solve, then lower an automatic weight while a poor fit gains more than fitting noise would explain.

    Calibration errors make hidden baselines hard to predict, which leads cross-validation to heavy weights.
    """
    number, recipe = task
    end, rows = solve_recipe(problem, start, solver, recorder, task)
    for _ in range(_MOST_RELAXATIONS if recipe.is_tunable else 0):
        if end.chi2 <= 1:
            break
        lighter, more = solve_recipe(problem, end, solver, recorder, (number, recipe.times(1 / 3)))
        if lighter.chi2 > end.chi2 * (0.98 - _FREEDOM_PER_STEP / len(problem.data)):
            break
        end, rows, recipe = lighter, rows + more, recipe.times(1 / 3)
    return end, rows, recipe


def _from_start(problem: Problem, opening: Opening, recorder: Recorder, number: int) -> tuple[Estimate, list[Row]]:
    start = opening.start_number(number)
    if opening.found is None:
        start = softened(problem, start) if opening.is_guess else start
        start = settle(problem, start, soft_first=True)
    end = settle(problem, start)
    trace = recorder.trace(problem, "settle", number)
    trace.add(end.iterations, end.objective, end)
    return end, trace.rows


def settled_start(grey: Problem, problem: Problem, opening: Opening, context: Context) -> Estimate:
    """Settle the best grey start, and then the cube, whose planes all begin as that one image."""
    journal = context.journal
    journal.listener.begin("settling", opening.count)
    run = partial(_from_start, grey, opening, journal.recorder)
    results = context.executor.local.map(run, range(opening.count), journal.listener.tick)
    journal.rows += [row for _, rows in results for row in rows]
    best = min((end for end, _ in results), key=lambda end: end.chi2)
    if len(problem.channels) == 1:
        return best
    return settle(problem, replace(best, image=np.repeat(best.image, len(problem.channels), axis=0)))


def run_tied(grey: Problem, problem: Problem, opening: Opening, context: Context) -> tuple[Estimate, list[Ingredient]]:
    journal = context.journal
    settled = settled_start(grey, problem, opening, context)
    blend = choose_recipes(problem, settled, context)
    journal.listener.begin("refining", len(blend))
    run = partial(_solve_relaxing, problem, settled, context.config.solver, journal.recorder)
    results = context.executor.local.map(run, list(enumerate(part.recipe for part in blend)), journal.listener.tick)
    journal.rows += [row for _, rows, _ in results for row in rows]
    blend = [Ingredient(recipe, part.share) for (_, _, recipe), part in zip(results, blend, strict=True)]
    # All began as one image and stay aligned with it, so they can be averaged as they are.
    ends, shares = [end for end, _, _ in results], [part.share for part in blend]
    components = ends[0].components
    if components:
        values = np.average([end.components.values for end in ends if end.components], axis=0, weights=shares)
        components = replace(components, values=values)
    image = np.average([end.image for end in ends], axis=0, weights=shares)
    return replace(ends[0], image=image, components=components), blend
