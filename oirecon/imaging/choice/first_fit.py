"""A first fit with a general prior, whose chi-square tells how far to trust the errors."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from oirecon.core.channels import Channels
from oirecon.imaging.choice.recipe import Recipe, candidate_priors
from oirecon.imaging.search.starts import general_prior, lenient_term
from oirecon.settings.priors import PriorConfig
from oirecon.solvers.problem import Estimate, Problem
from oirecon.solvers.tied import solve_tied

FEW_PLANES = 10
_LEAST_NOISE = 0.05
_USUAL_CHI2 = 0.9  # where a regularised fit ends when the error bars are right


def settle(
    problem: Problem, start: Estimate, soft_first: bool = False, iterations: int = 250, joint: bool = True
) -> Estimate:
    """Unless ``joint``, the planes of a cube know nothing of each other."""
    scale, is_cube = problem.scale_of(start.image), len(problem.channels) > 1
    priors = general_prior(scale)
    if is_cube and joint:
        priors = Recipe(candidate_priors(True, 1.0)[0], scale, factor=0.1).build()
    elif is_cube:  # each plane has only a share of the data
        priors = [(weight / len(problem.channels), prior) for weight, prior in priors]
    terms = [problem.soft_term, problem.term] if soft_first else [problem.term]
    if is_cube and soft_first:
        terms.insert(0, lenient_term(problem))
    for term in terms:
        # In a cube, a free noise level would take strong colour for noise.
        start = solve_tied(problem, start, priors, scale, iterations, term=term, tolerance=5e-4, free_noise=not is_cube)
    return start


def settle_cube(problem: Problem, grey: Estimate, priors: Sequence[PriorConfig] | None = None) -> Estimate:
    """Start every plane from one grey image, which keeps them registered. Many planes go through a few bins.

    The planes are fitted jointly only if the ``priors`` to come will also join them.
    """
    channels, count = problem.channels, len(problem.channels)
    joint = priors is None or any(prior.name in ("l21", "spectral") for prior in priors)
    run = partial(settle, problem, soft_first=True, joint=joint)
    if count <= 2 * FEW_PLANES:
        return run(replace(grey, image=np.repeat(grey.image, count, axis=0)))
    groups = np.array_split(channels.wave, FEW_PLANES)
    bins = Channels.nearest(np.array([group.mean() for group in groups]), np.array([np.ptp(group) for group in groups]))
    coarse = settle_cube(replace(problem, channels=bins), grey, priors)
    shares = np.array([np.interp(channels.wave, bins.wave, unit) for unit in np.eye(FEW_PLANES)])
    return run(replace(coarse, image=np.tensordot(shares.T, coarse.image, 1)), iterations=60)


def few_planes(problem: Problem) -> tuple[Problem, np.ndarray]:
    """Return the problem on at most ten evenly spread planes, and the numbers of those."""
    channels = problem.channels
    if len(channels) <= FEW_PLANES:
        return problem, np.arange(len(channels))
    kept = np.rint(np.linspace(0, len(channels) - 1, FEW_PLANES)).astype(int)
    data = problem.data.where(lambda o: np.isin(channels.assign(o.wave), kept))
    few = Channels(channels.wave[kept], channels.band[kept], channels.cuts[kept[:-1]])
    return replace(problem, data=data, channels=few), kept


def noise_level(estimate: Estimate) -> float:
    """Return the factor by which the variances seem to be understated."""
    # A cube has so many unknowns that a low chi-square says little about the errors.
    return max(estimate.chi2 / _USUAL_CHI2, _LEAST_NOISE if len(estimate.image) == 1 else 0.5)
