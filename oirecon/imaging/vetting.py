"""Deciding whether the triple amplitudes can be believed. They are often calibrated less carefully than V2."""

from dataclasses import replace

import numpy as np

from oirecon.data import Dataset
from oirecon.fidelity.amplitudes import measured_amplitudes
from oirecon.fidelity.frequencies import Frequencies
from oirecon.imaging.search import Found, general_prior, polish
from oirecon.imaging.shape_fits import thinned
from oirecon.imaging.tied import model_visibilities, solve_tied

_MEDIAN_OF_CHI2 = 0.455  # with one degree of freedom


def t3amp_objection(data: Dataset, found: Found | None) -> str:
    """Return why T3AMP should be left out, or nothing. ``found`` is a fit that did not use it."""
    if "t3amp" not in data or "v2" not in data:
        return ""
    data = thinned(data, 1000) if found else data
    if found is None:
        frequencies = Frequencies.of(data)
        amplitude, error = (a[frequencies.index["t3amp"]] for a in measured_amplitudes(data, frequencies))
        expected = amplitude.prod(axis=1)
        variance = data["t3amp"].error ** 2 + expected**2 * ((error / amplitude) ** 2).sum(axis=1)
        chi2 = np.median((data["t3amp"].value - expected) ** 2 / variance) / _MEDIAN_OF_CHI2
        return f"it contradicts V2 (chi-square {chi2:.3g} between them)" if chi2 > 4 else ""

    both = replace(found.problem.data, observables=found.problem.data.observables | {"t3amp": data["t3amp"]})
    problem, priors = replace(found.problem, data=both), general_prior(found.scale)
    start = solve_tied(problem, found.estimate, priors, found.scale, 200, term=problem.soft_term, tolerance=1e-3, free_noise=True)
    trial = polish(Found(problem, start, found.scale), 100)
    term = trial.problem.term
    squares = term.residuals(model_visibilities(trial.problem, trial.estimate)[0]) ** 2
    own, others = squares[term.slices["t3amp"]].mean(), np.delete(squares, term.slices["t3amp"]).mean()
    if own > 2 * others or others > 1.15 * found.estimate.chi2:
        before = found.estimate.chi2
        return (
            f"it contradicts V2 (it fits to chi-square {own:.3g}, and takes the rest from {before:.3g} to {others:.3g})"
        )
    return ""
