"""Resolving `priors: auto` into a blend of priors, and `weight: auto` into a number."""

from collections.abc import Callable
from dataclasses import replace

from oirecon.core.grid import Grid
from oirecon.imaging.choice.cross_validation import cross_validate
from oirecon.imaging.choice.first_fit import FEW_PLANES, few_planes, noise_level
from oirecon.imaging.choice.recipe import Ingredient, Recipe, candidate_priors
from oirecon.imaging.context import Context
from oirecon.imaging.search.geometry import even_size
from oirecon.imaging.search.shape_fits import thinned
from oirecon.solvers.problem import Estimate, Problem

_COARSE_BEAM = 2.5
_MOST_VALUES = 2000  # of each kind
_MOST_RELAXATIONS = 3
_FREEDOM_PER_STEP = 40  # about how many more noise values a three times lighter prior can fit


def choose_recipes(problem: Problem, settled: Estimate, context: Context) -> list[Ingredient]:
    """Cross-validate on a smaller problem. The best weight hardly depends on the number of data or channels."""
    given, noise, is_cube = context.config.priors, noise_level(settled), len(problem.channels) > 1
    options = candidate_priors(is_cube, noise) if given is None else [given]
    final = Recipe(options[0], problem.scale_of(settled.image), context.prior_images(problem.grid), noise)
    if not final.is_tunable:
        return [Ingredient(final)]
    if is_cube:
        small, kept = few_planes(problem)
        start = replace(settled, image=settled.image[kept])
    else:
        small, start = replace(problem, data=thinned(problem.data, _MOST_VALUES)), settled
    highest = 4
    if given is None and not is_cube:
        # Our own priors keep their weights on any pixels, and their usual weights are seldom far too light.
        (small, start), highest = _coarser(small, start), 1
    families = [replace(final, priors=priors, scale=small.scale_like(final.scale)) for priors in options]
    blend = cross_validate(small, start, families, context.executor.local, context.journal, highest)
    blend = [Ingredient(replace(part.recipe, scale=final.scale), part.share) for part in blend]
    return blend if given is None and len(problem.channels) <= FEW_PLANES else [Ingredient(blend[0].recipe)]


def solve_relaxing(
    solve: Callable[[Estimate, Recipe], Estimate], start: Estimate, recipe: Recipe, count: int, good_chi2: float = 1.0
) -> tuple[Estimate, Recipe]:
    """Solve, then lower an automatic weight while a poor fit of ``count`` values gains more than noise would explain.

    Calibration errors make hidden baselines hard to predict, which leads cross-validation to heavy weights.
    """
    end = solve(start, recipe)
    for _ in range(_MOST_RELAXATIONS if recipe.is_tunable else 0):
        if end.chi2 <= good_chi2:
            break
        lighter = solve(end, recipe.times(1 / 3))
        if lighter.chi2 > end.chi2 * (0.985 - _FREEDOM_PER_STEP / count):
            break
        end, recipe = lighter, recipe.times(1 / 3)
    return end, recipe


def _coarser(problem: Problem, estimate: Estimate) -> tuple[Problem, Estimate]:
    old, shrink = problem.grid, _COARSE_BEAM / problem.beam
    if problem.choice.snapped or problem.support is not None or shrink > 0.9:
        return problem, estimate
    grid = Grid(even_size(old.rows * shrink), even_size(old.columns * shrink), old.pixel / shrink)
    return replace(problem, grid=grid), estimate.moved(old, grid)
