"""A first fit of any start, under a general prior."""

from dataclasses import replace
from functools import partial

import numpy as np

from oirecon.core.grid import unit_flux
from oirecon.likelihood.lenient import forgiving
from oirecon.likelihood.noise.covariance import Covariance
from oirecon.likelihood.tied import TiedTerm
from oirecon.operators.blur import blur
from oirecon.priors.base import Scale
from oirecon.priors.curvature import Curvature
from oirecon.priors.smoothness import Smoothness
from oirecon.priors.spectral import SpectralSmoothness
from oirecon.regularised.problem import Estimate, Problem
from oirecon.regularised.solvers.tied import WeightedPriors, solve_tied
from oirecon.regularised.start import Start
from oirecon.regularised.trace import Trace
from oirecon.run.context import Context
from oirecon.run.journal import Recorder, Row

_SHARES = (0.15, 0.35, 0.65, 1.0)  # of the baselines, shortest first, in the steps of a gradual start


def settle(problem: Problem, start: Estimate, soft_first: bool = False) -> Estimate:
    scale, planes = problem.scale_of(start.image), len(problem.channels)
    priors = [(weight / planes, prior) for weight, prior in general_prior(scale)]  # each plane has a share of the data
    if planes > 1:
        priors.append((planes - 1, SpectralSmoothness(scale, 0.5)))
    for term in [problem.soft_term, problem.term] if soft_first else [problem.term]:
        # In a cube, a free noise level would take strong colour for noise.
        start = solve_tied(problem, start, priors, scale, 250, term=term, tolerance=5e-4, free_noise=planes == 1)
    return start


def _settled(problem: Problem, start: Start, recorder: Recorder, number: int) -> tuple[Estimate, list[Row]]:
    estimate = start.number(number)
    end = settle(problem, softened(problem, estimate) if start.is_guess else estimate, soft_first=True)
    if start.count == 1:  # a lone start gets both of the search's ways down, since either can end in a false minimum
        other = eased(
            problem, lenient_term(problem), problem.scale_of(estimate.image), softened(problem, estimate), True
        )
        end = min(end, settle(problem, other, soft_first=True), key=lambda end: end.chi2)
    trace = Trace(recorder, problem, "settle", number)
    trace.add(end.iterations, end.objective, end)
    return end, trace.rows


def best_settled(problem: Problem, start: Start, context: Context) -> Estimate:
    journal = context.journal
    journal.listener.begin("settling", start.count)
    run = partial(_settled, problem, start, journal.recorder)
    results = context.executor.local.map(run, range(start.count), journal.listener.tick)
    journal.rows += [row for _, rows in results for row in rows]
    return min((end for end, _ in results), key=lambda end: end.chi2)


def softened(problem: Problem, estimate: Estimate) -> Estimate:
    """Blur an estimate enough to forget the detail that its prior and any hidden data gave it."""
    image = blur(estimate.image, 0.7 * problem.beam) + 1e-4 * problem.scale_of(estimate.image).brightness
    return replace(estimate, image=unit_flux(image))


def general_prior(scale: Scale) -> WeightedPriors:
    """Return the single pixel prior that does best over all kinds of scene."""
    return [(3.0, Curvature(scale, 0.5, 0.03))]


def lenient_term(problem: Problem) -> TiedTerm:
    """Return the soft term with errors so wide that a phase which is 180 degrees off can still turn."""
    return problem.soft_term.under(Covariance(forgiving(problem.data).column("error") ** -2))


def eased(problem: Problem, lenient: TiedTerm, scale: Scale, estimate: Estimate, gradual: bool) -> Estimate:
    """Bring a start near the data under the lenient term, with the long baselines let in gradually or at once."""
    length, smooth = problem.data.column("longest_leg"), [(1.0, Smoothness(problem.scale_of(estimate.image), 0.25))]
    for share in _SHARES if gradual else (1.0,):
        term = lenient.hiding(length > np.quantile(length, share))
        estimate = solve_tied(
            problem, estimate, smooth, scale, 35 if gradual else 70, term=term, tolerance=2e-3, free_noise=True
        )
    return estimate
