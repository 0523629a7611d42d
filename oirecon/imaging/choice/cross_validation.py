"""Choosing priors and weights by cross-validation.

What decides an image is how a prior fills the gaps in the u-v plane. So each fold hides whole patches of that
plane, with every triangle that touches them. Hiding random points or exposures would test only denoising.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from oirecon.core.executor import Executor
from oirecon.core.grid import unit_flux
from oirecon.imaging.choice.recipe import Ingredient, Recipe
from oirecon.imaging.journal import Journal
from oirecon.operators.blur import blur
from oirecon.solvers.problem import Estimate, Problem
from oirecon.solvers.tied import model_residuals, solve_tied

_SECTORS, _RINGS = 12, 4
_FOLDS, _PATCHES_PER_FOLD = 3, 6
_RATIO = 3.0  # between one weight and the next
_MOST_EXTENSIONS = 3
_FEWEST_HIDDEN = 5
_TEMPERATURE = 12.0  # hidden values are far from independent, so their likelihood is flattened
_SMALLEST_SHARE = 0.08
# Log odds before the data. Hidden baselines say little about edges, and stars mostly have sharp ones.
_ODDS = {"edge": 1.0, "smooth": -1.0}


def hidden_masks(problem: Problem) -> list[np.ndarray]:
    """Return for each fold the values that it hides, in the order of the data term."""
    frequencies = problem.frequencies
    u, v = frequencies.uv.T
    sector = (np.arctan2(v, u) % np.pi * (_SECTORS / np.pi)).astype(int) % _SECTORS
    ring = (np.hypot(u, v) * 2 * problem.data.resolution * _RINGS).astype(int)
    patch = np.unique(ring * _SECTORS + sector, return_inverse=True)[1] % _PATCHES_PER_FOLD
    masks = [
        np.concatenate([(patch[frequencies.index[kind]] == 2 * fold + 1).any(axis=1) for kind in problem.term.slices])
        for fold in range(_FOLDS)
    ]
    return [mask for mask in masks if _FEWEST_HIDDEN <= mask.sum() <= 0.8 * len(mask)]


def softened(problem: Problem, estimate: Estimate) -> Estimate:
    """Blur an estimate enough to forget the detail that its prior and the hidden data gave it."""
    image = blur(estimate.image, 0.7 * problem.beam) + 1e-4 * problem.scale_of(estimate.image).brightness
    return replace(estimate, image=unit_flux(image))


def _hidden_residuals(problem: Problem, start: Estimate, task: tuple[list[Recipe], np.ndarray]) -> list[np.ndarray]:
    recipes, hidden = task
    training = problem.term.with_weight(problem.term.weight * ~hidden)
    residuals = []
    for number, recipe in enumerate(recipes):
        tolerance = 2e-4 * min(recipe.factor, 1)
        start = solve_tied(
            problem, start, recipe.build(), recipe.scale, 120 if number else 220, term=training, tolerance=tolerance
        )
        residuals.append(model_residuals(problem, start)[hidden])
    return residuals


def _scores(residuals: np.ndarray) -> np.ndarray:
    """Sum the squares for each candidate, capping the say of values that all candidates miss."""
    squares = residuals.astype(float) ** 2
    typical = squares.mean(axis=0)
    return (squares / np.maximum(typical / (8 * np.median(typical) + 1e-30), 1)).sum(axis=1) + 1e-30


def cross_validate(
    problem: Problem, start: Estimate, families: list[Recipe], executor: Executor, journal: Journal, highest: int
) -> list[Ingredient]:
    """Try each family at several weights, and return the plausible recipes with their shares, best first.

    Weights go in steps of 3 from the usual one, and at most ``highest`` steps up.
    """
    masks = hidden_masks(problem)
    if not masks:
        journal.warn("too few baselines to cross-validate: the prior has its usual weight")
        return [Ingredient(families[0])]
    run = partial(_hidden_residuals, problem, softened(problem, start))
    tried: dict[tuple[int, int], np.ndarray] = {}
    paths = [[(family, step) for step in (1, 0, -1)] for family in range(len(families))]
    for _ in range(_MOST_EXTENSIONS + 1):
        tasks = [([families[f].times(_RATIO**step) for f, step in path], mask) for path in paths for mask in masks]
        journal.listener.begin("choosing the prior", len(tasks))
        results = executor.map(run, tasks, journal.listener.tick)
        for number, path in enumerate(paths):
            folds = results[number * len(masks) : (number + 1) * len(masks)]
            tried |= {key: np.concatenate([fold[i] for fold in folds]) for i, key in enumerate(path)}
        scores = _scores(np.array(list(tried.values())))
        evidence = -(scores / scores.min() - 1) * sum(mask.sum() for mask in masks) / (2 * _TEMPERATURE)
        # Where the hidden data cannot tell, a weight far from the usual one should not win by chance.
        evidence -= np.array([max(abs(step) - 1, 0) ** 2 for _, step in tried])
        evidence += np.array([_ODDS.get(families[f].priors[0].name, 0) for f, _ in tried])
        family, step = list(tried)[evidence.argmax()]
        paths = [
            [(family, beyond)] for beyond in (step + 1, step - 1) if (family, beyond) not in tried and beyond <= highest
        ]
        if not paths:
            break
    shares = np.exp(evidence - evidence.max())
    order = np.argsort(-shares, kind="stable")[:4]
    order = order[shares[order] >= _SMALLEST_SHARE * shares[order].sum()]
    keys = [list(tried)[i] for i in order]
    shares = shares[order] / shares[order].sum()
    return [Ingredient(families[f].times(_RATIO**step), float(s)) for (f, step), s in zip(keys, shares, strict=True)]
