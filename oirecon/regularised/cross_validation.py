"""Resolving `weight: auto` by cross-validation.

What decides an image is how a prior fills the gaps in the u-v plane. So each fold hides whole patches of that
plane, with every triangle that touches them. It hides whole rows, whose channels share their calibration errors.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from oirecon.core.channels import Channels
from oirecon.core.dataset import DIFFERENTIAL_KINDS, labels_of
from oirecon.regularised.first_fit import softened
from oirecon.regularised.problem import Estimate, Problem
from oirecon.regularised.recipe import Recipe
from oirecon.regularised.solvers.tied import model_visibilities, solve_tied
from oirecon.run.context import Context
from oirecon.selection.reduction import fewer_rows

_SECTORS, _RINGS = 12, 4  # patches about as large as the gaps of real coverage
_FOLDS, _PATCHES_PER_FOLD = 3, 6  # each fold hides a sixth of the patches, and so about 40% of the triangles
_RATIO = 3.0  # between one weight and the next; an image hardly changes within it
_MOST_EXTENSIONS = 3  # beyond the first three weights
_FEWEST_HIDDEN = 5  # values, for a fold to say anything
_TEMPERATURE = 12.0  # hidden values are far from independent, so their likelihood is flattened
_MOST_VALUES, _MOST_PLANES = 2000, 10  # the best weight hardly depends on the number of data or channels
_USUAL_CHI2 = 0.9  # where a regularised fit ends when the errors are right
_LEAST_NOISE = 0.05  # share of their variance below which error bars are not believed to be overstated


def hidden_masks(problem: Problem) -> list[np.ndarray]:
    """Return for each fold the values that it hides, in the order of the data term."""
    frequencies = problem.frequencies
    u, v = frequencies.uv.T
    sector = (np.arctan2(v, u) % np.pi * (_SECTORS / np.pi)).astype(int) % _SECTORS
    ring = (np.hypot(u, v) * 2 * problem.data.resolution * _RINGS).astype(int)
    patch = np.unique(ring * _SECTORS + sector, return_inverse=True)[1] % _PATCHES_PER_FOLD
    row, masks = labels_of(problem.data.column("row")), []
    for fold in range(_FOLDS):
        touched = np.concatenate(
            [(patch[frequencies.index[kind]] == 2 * fold + 1).any(axis=1) for kind in problem.term.slices]
        )
        masks.append((np.bincount(row, touched) > np.bincount(row) / 2)[row])
    return [mask for mask in masks if _FEWEST_HIDDEN <= mask.sum() <= 0.8 * len(mask)]


def _hidden_costs(problem: Problem, start: Estimate, recipes: list[Recipe], hidden: np.ndarray) -> list[np.ndarray]:
    """Return for each recipe the squared misfits of the hidden values, once their shared errors are allowed for."""
    training, squares = problem.term.hiding(hidden), []
    for number, recipe in enumerate(recipes):
        tolerance, iterations = 2e-4 * min(recipe.factor, 1), 100 if number else 160
        start = solve_tied(problem, start, recipe.build(), recipe.scale, iterations, term=training, tolerance=tolerance)
        errors = problem.term.errors(model_visibilities(problem, start)[0])
        squares.append(np.abs(errors * problem.term.covariance.solve(errors))[hidden])
    return squares


def _scores(squares: np.ndarray) -> np.ndarray:
    """Sum the squares for each candidate, capping the say of values that all candidates miss."""
    typical = squares.mean(axis=0)
    return (squares / np.maximum(typical / (8 * np.median(typical) + 1e-30), 1)).sum(axis=1) + 1e-30


def _smaller(problem: Problem, start: Estimate) -> tuple[Problem, Estimate]:
    channels = problem.channels
    if len(channels) > _MOST_PLANES:
        kept = np.rint(np.linspace(0, len(channels) - 1, _MOST_PLANES)).astype(int)
        data = problem.data.where(lambda o: np.isin(channels.assign(o.wave), kept))
        few = Channels(channels.wave[kept], channels.band[kept], channels.cuts[kept[:-1]])
        return replace(problem, data=data.without(*DIFFERENTIAL_KINDS), channels=few), replace(
            start, image=start.image[kept]
        )
    return replace(problem, data=fewer_rows(problem.data, _MOST_VALUES * len(channels))), start


def weighted_recipe(problem: Problem, start: Estimate, context: Context) -> Recipe:
    """Return the priors of the settings. Automatic weights move from the usual ones while that helps."""
    recipe = Recipe(context.config.priors or (), problem.scale_of(start.image), context.prior_images(problem.grid))
    if not recipe.is_tunable:
        return recipe.times(problem.temperature)
    if problem.noise is None and np.isfinite(start.chi2):  # the error bars may all be wrong by a factor
        recipe = recipe.times(max(start.chi2 / _USUAL_CHI2, _LEAST_NOISE if len(start.image) == 1 else 0.5))
    small, start = _smaller(problem, start)
    masks, journal = hidden_masks(small), context.journal
    if not masks:
        journal.warn("too few baselines to cross-validate: the prior has its usual weight")
        return recipe
    family, start = replace(recipe, scale=small.scale_like(recipe.scale)), softened(small, start)
    tried: dict[int, np.ndarray] = {}
    steps = [1, 0, -1]
    for _ in range(_MOST_EXTENSIONS + 1):
        journal.listener.begin("choosing the weight", len(masks))
        run = partial(_hidden_costs, small, start, [family.times(_RATIO**step) for step in steps])
        folds = context.executor.local.map(run, masks, journal.listener.tick)
        tried |= {step: np.concatenate([fold[i] for fold in folds]) for i, step in enumerate(steps)}
        scores = _scores(np.array(list(tried.values())))
        evidence = -(scores / scores.min() - 1) * sum(mask.sum() for mask in masks) / (2 * _TEMPERATURE)
        # Where the hidden data cannot tell, a weight far from the usual one should not win by chance.
        best = list(tried)[(evidence - np.maximum(np.abs(list(tried)) - 1, 0) ** 2).argmax()]
        if not (steps := [step for step in (best + 1, best - 1) if step not in tried]):
            break
    return recipe.times(_RATIO**best)
