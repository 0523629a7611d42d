"""Deciding whether the triple amplitudes can be believed. They are often calibrated less carefully than V2."""

from dataclasses import replace

import numpy as np

from oirecon.core.dataset import DIFFERENTIAL_KINDS, Dataset
from oirecon.imaging.choice.cross_validation import softened
from oirecon.imaging.choice.first_fit import settle
from oirecon.imaging.search.shape_fits import thinned
from oirecon.imaging.search.start import Opening
from oirecon.solvers.problem import Problem
from oirecon.solvers.tied import model_residuals

_MOST_VALUES = 1000
_WORSE_THAN_THE_REST = 2.0
_HARM = 1.15


def t3amp_objection(data: Dataset, opening: Opening) -> str:
    """Fit without T3AMP and then with it. Return why it should be left out, or nothing."""
    if "t3amp" not in data or "v2" not in data:
        return ""
    data = thinned(data.without(*DIFFERENTIAL_KINDS), _MOST_VALUES)
    if opening.found:
        problem, before = opening.found.problem, opening.found.estimate
    else:
        problem = Problem(data.without("t3amp"), opening.grid)
        before = settle(problem, softened(problem, opening.start_number(0)), soft_first=True)
    problem = replace(problem, data=data)
    after = settle(problem, before, soft_first=True, iterations=150)
    squares = model_residuals(problem, after) ** 2
    own = problem.term.slices["t3amp"]
    amplitudes, rest = squares[own].mean(), np.delete(squares, own).mean()
    # With few data, any new constraint raises the chi-square of the rest a little.
    if amplitudes < _WORSE_THAN_THE_REST * rest and rest < (_HARM + 50 / len(data)) * before.chi2:
        return ""
    return f"it contradicts V2 (chi-square {amplitudes:.3g}, and the rest goes from {before.chi2:.3g} to {rest:.3g})"
