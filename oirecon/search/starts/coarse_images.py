"""The global search: cheap grey reconstructions on coarse pixels, from several starts, until they agree."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from oirecon.core.dataset import Dataset
from oirecon.core.framing import even_size
from oirecon.core.grid import Grid, unit_flux
from oirecon.likelihood.tied import TiedTerm
from oirecon.model.composite import Composite
from oirecon.operators.alignment import Aligner
from oirecon.operators.blur import blur
from oirecon.operators.fourier.choice import SamplingChoice
from oirecon.priors.base import Scale
from oirecon.regularised.first_fit import eased, general_prior, lenient_term
from oirecon.regularised.problem import Estimate, Problem
from oirecon.regularised.solvers.tied import solve_tied
from oirecon.regularised.trace import Trace
from oirecon.run.context import Context
from oirecon.run.journal import Recorder, Row
from oirecon.run.noise_rules import first_noise
from oirecon.search import tuning
from oirecon.search.parametric.simple_fits import plain_model, without_absurd_values
from oirecon.search.parametric.simple_models import BODIES, SimpleModel
from oirecon.search.starts.field import field_for_shapes
from oirecon.selection.reduction import reduced

_AT_ONCE = 2  # starts between two looks at the results; it does not follow --jobs, so neither does the result


@dataclass(frozen=True)
class Found:
    grid: Grid
    rivals: tuple[Estimate, ...]  # different images that fit about as well, best first


def _descend(
    problem: Problem, lenient: TiedTerm, scale: Scale, recorder: Recorder, start: tuple[int, Estimate, bool]
) -> tuple[Estimate, list[Row]]:
    number, estimate, gradual = start
    estimate = eased(problem, lenient, scale, estimate, gradual)
    estimate = solve_tied(
        problem, estimate, general_prior(scale), scale, 120, term=problem.soft_term, tolerance=2e-3, free_noise=True
    )
    trace = Trace(recorder, problem, "search", number)
    trace.add(estimate.iterations, estimate.objective, estimate)
    return estimate, trace.rows


def _mottled(image: np.ndarray, random: np.random.Generator) -> np.ndarray:
    mottle = blur(random.standard_normal(image.shape), tuning.COARSE_PIXELS_PER_BEAM * random.uniform(1.5, 4))
    return unit_flux(image * np.exp(0.7 * mottle / mottle.std()))


def _first_starts(models: list[SimpleModel], problem: Problem, centre: np.ndarray) -> list[tuple[np.ndarray, bool]]:
    """Return images, and whether each gets the long baselines gradually. No one of these wins on all scenes."""
    grid = problem.grid
    best, bodies = models[0].draw(grid, centre), {s.body: s.draw(grid, centre) for s in models if not s.companions}
    gaussian, disc, ring = (bodies.get(body, best) for body in BODIES)
    broad, peaked = (
        plain_model("gaussian", grid.field / 3.5, problem.data, core).draw(grid, 0 * centre) for core in (0, 0.73)
    )
    starts = [(best, False), (broad, True), (gaussian, True), (disc, False)]
    return [*starts, (peaked, True), (ring, True), (disc, True), (broad, False)]


def _rivals(problem: Problem, ends: list[Estimate]) -> tuple[Estimate, ...]:
    ends = sorted(ends, key=lambda end: end.objective)
    rivals: list[tuple[Estimate, Aligner]] = []
    for end in ends:
        is_behind = end.objective > ends[0].objective + 2 * tuning.SAME_OBJECTIVE * len(problem.data)
        if len(rivals) == tuning.FIRST_FITS or is_behind:
            break
        views = [end.image] if "t3phi" in problem.data else [end.image, end.image[:, ::-1, ::-1]]
        if all(aligner.snr(view, problem.grid) < tuning.SAME_IMAGE_DB for _, aligner in rivals for view in views):
            rivals.append((end, Aligner(end.image, problem.grid, problem.data.resolution)))
    return tuple(end for end, _ in rivals)


def search(data: Dataset, models: list[SimpleModel], composite: Composite | None, context: Context) -> Found:
    """Start from the simple models, then from disturbed versions of them and of the best image so far."""
    config, resolution, journal = context.config, data.resolution, context.journal
    data = without_absurd_values(reduced(data, tuning.COARSE_VALUES), models[0])
    has_stars = bool(composite and composite.beside)
    field, centre = field_for_shapes(models, data, has_stars or context.is_anchored(data))
    pixel = resolution / tuning.COARSE_PIXELS_PER_BEAM
    grid = Grid.square(even_size(min(context.fixed_field or np.inf, field) / pixel), pixel)
    problem = Problem(
        data, grid, choice=SamplingChoice(smearing=bool(config.grid.smearing)), noise=first_noise(data, config)
    )
    first = _first_starts(models, problem, centre)
    run = partial(_descend, problem, lenient_term(problem), problem.scale_of(first[0][0]), journal.recorder)
    random = np.random.default_rng([config.seed, 1])
    ends: list[Estimate] = []
    independent: list[Estimate] = []
    plan = first[: tuning.FEWEST_STARTS]
    journal.listener.begin("searching", tuning.MOST_STARTS)
    while len(ends) < tuning.MOST_STARTS:
        starts = [(n, Estimate(image, composite), gradual) for n, (image, gradual) in enumerate(plan, len(ends))]
        results = context.executor.side_by_side(run, starts, ())
        for _, rows in results:
            journal.rows += rows
            journal.listener.tick()
        independent += [end for end, _ in results[: 1 if len(ends) >= len(first) else None]]
        ends += [end for end, _ in results]
        best = min(ends, key=lambda end: end.objective)
        agreeing = sum(end.objective < best.objective + tuning.SAME_OBJECTIVE * len(data) for end in independent)
        quorum = tuning.QUORUM if len(ends) < len(first) else tuning.QUORUM - 1
        if agreeing >= quorum and best.chi2 < tuning.FOUND:
            break
        plan = first[len(ends) : len(ends) + _AT_ONCE] or [
            (_mottled(first[random.integers(len(first))][0], random), True),
            (_mottled(blur(best.image, tuning.COARSE_PIXELS_PER_BEAM * random.uniform(1, 2.5)), random), False),
        ]
    journal.note(f"search: {agreeing} of {len(independent)} independent starts reached the best fit")
    journal.starts_agree = agreeing > 1
    return Found(grid, _rivals(problem, ends))
