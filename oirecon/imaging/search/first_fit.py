"""A first fit of a start that the settings give, under a general prior."""

from dataclasses import replace
from functools import partial

from oirecon.core.grid import unit_flux
from oirecon.imaging.context import Context
from oirecon.imaging.journal import Recorder, Row
from oirecon.imaging.search.start import Start
from oirecon.imaging.search.starts import eased, general_prior, lenient_term
from oirecon.operators.blur import blur
from oirecon.priors.spectral import SpectralSmoothness
from oirecon.solvers.problem import Estimate, Problem
from oirecon.solvers.tied import solve_tied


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
    trace = recorder.trace(problem, "settle", number)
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
