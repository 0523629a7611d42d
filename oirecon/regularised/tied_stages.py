"""A reconstruction by the tied solver."""

from dataclasses import replace
from functools import partial

import numpy as np

from oirecon.regularised.centring import centred_early
from oirecon.regularised.cross_validation import weighted_recipe
from oirecon.regularised.first_fit import best_settled, settle
from oirecon.regularised.problem import Estimate, Problem
from oirecon.regularised.recipe import Recipe
from oirecon.regularised.solvers.tied import solve_tied
from oirecon.regularised.start import Start
from oirecon.regularised.trace import Trace
from oirecon.run.context import Context
from oirecon.run.journal import Recorder, Row
from oirecon.settings.solver import SolverConfig

_DEFAULT_ITERATIONS = 700  # by then the image has stopped changing visibly
_DEFAULT_TOLERANCE = 2e-5  # in objective per value


def solve_recipe(
    problem: Problem, start: Estimate, solver: SolverConfig, recorder: Recorder, recipe: Recipe
) -> tuple[Estimate, list[Row]]:
    priors, trace = recipe.build(), Trace(recorder, problem, "final")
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


def run_tied(grey: Problem, problem: Problem, start: Start, context: Context) -> tuple[Estimate, Recipe]:
    estimate = start.estimate
    if not start.is_fitted:
        estimate = centred_early(grey, best_settled(grey, start, context), context)
    if not start.is_fitted and len(problem.channels) > 1:  # planes that start as one image stay registered
        estimate = settle(
            problem, replace(estimate, image=np.repeat(estimate.image, len(problem.channels), axis=0)), True
        )
    recipe = weighted_recipe(problem, estimate, context)
    context.journal.listener.begin("refining", 1)
    estimate, rows = solve_recipe(problem, estimate, context.config.solver, context.journal.recorder, recipe)
    context.journal.rows += rows
    return estimate, recipe
