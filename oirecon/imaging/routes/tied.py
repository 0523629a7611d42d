"""A reconstruction by the tied solver: settle, choose the priors, solve, average."""

from dataclasses import replace
from functools import partial

import numpy as np

from oirecon.imaging.choice.cross_validation import softened
from oirecon.imaging.choice.first_fit import settle, settle_cube
from oirecon.imaging.choice.recipe import Ingredient, Recipe
from oirecon.imaging.choice.weights import choose_recipes, solve_relaxing
from oirecon.imaging.context import Context
from oirecon.imaging.journal import Recorder, Row
from oirecon.imaging.search.centring import centred_early
from oirecon.imaging.search.start import Opening
from oirecon.settings.solver import SolverConfig
from oirecon.solvers.problem import Estimate, Problem
from oirecon.solvers.tied import solve_tied

_DEFAULT_ITERATIONS = 700
_DEFAULT_TOLERANCE = 2e-5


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
    number, recipe = task
    rows: list[Row] = []

    def solve(start: Estimate, recipe: Recipe) -> Estimate:
        end, more = solve_recipe(problem, start, solver, recorder, (number, recipe))
        rows.extend(more)
        return end

    end, recipe = solve_relaxing(solve, start, recipe, len(problem.data))
    return end, rows, recipe


def _from_start(problem: Problem, opening: Opening, recorder: Recorder, number: int) -> tuple[Estimate, list[Row]]:
    start = opening.start_number(number)
    if opening.is_settled:
        return start, []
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
    best = centred_early(grey, best, context.config)
    if len(problem.channels) == 1:
        return best
    return settle_cube(problem, best, context.config.priors)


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
