"""A first fit with a general prior and a free noise level, whose chi-square tells how far to trust the errors."""

from dataclasses import replace

import numpy as np

from oirecon.channels import Channels
from oirecon.imaging.problem import Estimate, Problem
from oirecon.imaging.recipe import Recipe, candidate_priors
from oirecon.imaging.search import general_prior
from oirecon.imaging.tied import solve_tied

FEW_PLANES = 10
_LEAST_NOISE = 0.05
_USUAL_CHI2 = 0.9  # where a regularised fit ends when the error bars are right


def settle(problem: Problem, start: Estimate, soft_first: bool = False, iterations: int = 250) -> Estimate:
    scale = problem.scale_of(start.image)
    priors = general_prior(scale)
    if len(problem.channels) > 1:
        priors = Recipe(candidate_priors(True, 1.0)[0], scale, factor=0.1).build()
    for term in [problem.soft_term] * soft_first + [problem.term]:
        start = solve_tied(problem, start, priors, scale, iterations, term=term, tolerance=5e-4, free_noise=True)
    return start


def settle_cube(problem: Problem, grey: Estimate) -> Estimate:
    """Start every plane from one grey image, which keeps them registered. Many planes go through a few bins."""
    channels, count = problem.channels, len(problem.channels)
    if count <= 2 * FEW_PLANES:
        return settle(problem, replace(grey, image=np.repeat(grey.image, count, axis=0)), soft_first=True)
    groups = np.array_split(channels.wave, FEW_PLANES)
    bins = Channels.nearest(np.array([group.mean() for group in groups]), np.array([np.ptp(group) for group in groups]))
    coarse = settle_cube(replace(problem, channels=bins), grey)
    shares = np.array([np.interp(channels.wave, bins.wave, unit) for unit in np.eye(FEW_PLANES)])
    return settle(
        problem, replace(coarse, image=np.tensordot(shares.T, coarse.image, 1)), soft_first=True, iterations=60
    )


def noise_level(estimate: Estimate) -> float:
    """Return the factor by which the variances seem to be understated."""
    # A cube has so many unknowns that a low chi-square says little about the errors.
    return max(estimate.chi2 / _USUAL_CHI2, _LEAST_NOISE if len(estimate.image) == 1 else 0.5)
