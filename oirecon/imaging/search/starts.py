"""The global search: many cheap grey reconstructions on coarse pixels, of which the best is kept."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from oirecon.core.components import BACKGROUND, FLUX, Components
from oirecon.core.dataset import DIFFERENTIAL_KINDS, Dataset
from oirecon.core.grid import Grid, unit_flux
from oirecon.imaging.choice.cross_validation import hidden_masks, softened
from oirecon.imaging.context import Context
from oirecon.imaging.journal import Journal, Recorder, Row
from oirecon.imaging.search.geometry import even_size, field_for_shapes
from oirecon.imaging.search.shape_fits import fit_shapes, forgiving, thinned
from oirecon.imaging.search.shapes import BODIES, BODY_PARAMETERS, CORE, Shape
from oirecon.likelihood.tied import TiedTerm
from oirecon.operators.alignment import Aligner
from oirecon.operators.blur import blur
from oirecon.operators.fourier.choice import SamplingChoice
from oirecon.priors.base import Scale
from oirecon.priors.curvature import Curvature
from oirecon.priors.edge import EdgePreserving
from oirecon.priors.smoothness import Smoothness
from oirecon.solvers.problem import Estimate, Problem
from oirecon.solvers.tied import WeightedPriors, model_residuals, solve_tied

PIXELS_PER_BEAM = 2.0
GOOD_CHI2 = 1.2
SIGNIFICANT = 12.0  # a fall in the objective, which is a log likelihood: about 5 sigma
_MOST_VALUES = 1000  # of each kind
_MOST_STARTS = 32
_MOST_RIVALS = 3
_SAME_IMAGE_DB = 17.0
_DECISIVE = 10.0  # a difference in the objective, which is a log likelihood
_AGREEMENT = 0.03  # in objective per data point: about 6% in chi-square


@dataclass(frozen=True)
class Found:
    problem: Problem
    estimate: Estimate
    scale: Scale

    @property
    def fits_background(self) -> bool:
        return bool(self.estimate.components and self.estimate.components.free[BACKGROUND, FLUX])

    @property
    def background(self) -> float:
        return float(self.estimate.components.values[BACKGROUND, FLUX]) if self.estimate.components else 0.0

    def on_field(self, width: float, centre: np.ndarray) -> "Found":
        old = self.problem.grid
        grid = Grid.square(even_size(width / old.pixel), old.pixel)
        estimate = self.estimate.moved(old, grid, np.rint(centre / old.pixel) * old.pixel)
        return Found(replace(self.problem, grid=grid), estimate, replace(self.scale, shape=(1, *grid.shape)))


@dataclass(frozen=True)
class _Start:
    number: int
    estimate: Estimate
    gradual: bool  # let the long baselines in step by step


def general_prior(scale: Scale) -> WeightedPriors:
    """Return the single prior that does best over all kinds of scene."""
    return [(3.0, Curvature(scale, 0.5, 0.03))]


def polish(found: Found, iterations: int = 200) -> Found:
    """Descend on the objective by which the search compares its candidates."""
    priors = general_prior(found.scale)
    estimate = solve_tied(
        found.problem, found.estimate, priors, found.scale, iterations, tolerance=5e-4, free_noise=True
    )
    return replace(found, estimate=estimate)


def hidden_misfit(found: Found) -> float:
    """Return how badly a fit without some patches of the u-v plane predicts them."""
    problem, total = found.problem, 1.0  # equal for all candidates when nothing can be hidden
    start, priors = softened(problem, found.estimate), general_prior(found.scale)
    for hidden in hidden_masks(problem):
        training = problem.term.with_weight(problem.term.weight * ~hidden)
        end = solve_tied(problem, start, priors, found.scale, 150, term=training, tolerance=1e-3, free_noise=True)
        squares = model_residuals(problem, end)[hidden] ** 2
        total += float(np.sqrt(1 + squares).sum())
    return total


def lenient_term(problem: Problem) -> TiedTerm:
    """Return the soft term with errors so wide that a phase which is 180 degrees off can still turn."""
    loose = forgiving(problem.data)
    return problem.soft_term.with_weight(np.concatenate([loose[kind].error for kind in problem.soft_term.slices]) ** -2)


def _descend(problem: Problem, scale: Scale, recorder: Recorder, start: _Start) -> tuple[Estimate, list[Row]]:
    soft, estimate = problem.soft_term, start.estimate
    lenient = lenient_term(problem).weight
    length = soft.gather("longest_leg")
    shares = (0.15, 0.3, 0.5, 0.75, 1.0) if start.gradual else (1.0,)
    smooth: WeightedPriors = [(1.0, Smoothness(problem.scale_of(estimate.image), 0.25))]
    for share in shares:
        term = soft.with_weight(lenient * (length <= np.quantile(length, share)))
        steps = 40 if start.gradual else 80
        estimate = solve_tied(problem, estimate, smooth, scale, steps, term=term, tolerance=2e-3, free_noise=True)
    estimate = solve_tied(
        problem, estimate, general_prior(scale), scale, 150, term=soft, tolerance=2e-3, free_noise=True
    )
    estimate = polish(Found(problem, estimate, scale), 60).estimate
    trace = recorder.trace(problem, "search", start.number)
    trace.add(estimate.iterations, estimate.objective, estimate)
    return estimate, trace.rows


def _without_stars(shape: Shape) -> Shape:
    parameters = shape.parameters[:BODY_PARAMETERS].copy()
    parameters[CORE] = -9
    return replace(shape, parameters=parameters)


def _mottled(image: np.ndarray, random: np.random.Generator) -> np.ndarray:
    mottle = blur(random.standard_normal(image.shape), PIXELS_PER_BEAM * random.uniform(1.5, 4))
    return unit_flux(image * np.exp(0.7 * mottle / mottle.std()))


def _first_starts(shapes: list[Shape], problem: Problem, centre: np.ndarray) -> list[tuple[np.ndarray, bool]]:
    """Return images, and whether each gets the long baselines gradually. No one of these wins on all scenes."""
    grid, resolution = problem.grid, problem.data.resolution
    best = shapes[0].draw(grid, resolution, centre)
    bodies = {s.body: s.draw(grid, resolution, centre) for s in shapes if not len(s.companions)}
    gaussian, disc, ring = (bodies.get(body, best) for body in BODIES)
    size = np.log(grid.field / resolution / 3.5)
    broad, peaked = (
        Shape("gaussian", np.array([size, 0, 0, core, 0])).draw(grid, resolution, 0 * centre) for core in (-9, 1)
    )
    starts = [(best, False), (broad, True), (gaussian, True), (disc, False)]
    starts += [(peaked, True), (ring, True), (disc, True), (broad, False)]
    return starts


def _best_of_rivals(problem: Problem, ends: list[Estimate], simple: np.ndarray, journal: Journal) -> Estimate:
    """Decide among different images that fit about equally, by a prior that also rewards sharp edges."""
    grid, resolution, margin = problem.grid, problem.data.resolution, _AGREEMENT * len(problem.data)
    ends, simplest = sorted(ends, key=lambda end: end.objective), Aligner(simple, grid, resolution)
    ends = [end for end in ends if end.objective <= ends[0].objective + 5 * margin]
    ends.insert(1, max(ends, key=lambda end: simplest.snr(end.image, grid)))  # it must not be crowded out
    rivals: list[tuple[Estimate, Aligner]] = []
    for end in ends:
        if len(rivals) == _MOST_RIVALS:
            break
        views = [end.image] if "t3phi" in problem.data else [end.image, end.image[:, ::-1, ::-1]]
        if all(aligner.snr(view, grid) < _SAME_IMAGE_DB for _, aligner in rivals for view in views):
            rivals.append((end, Aligner(end.image, grid, resolution)))
    if len(rivals) == 1:
        return ends[0]
    scale = problem.scale_of(ends[0].image)
    priors = [(1.5, Curvature(scale, 0.5, 0.03)), (10.0, EdgePreserving(scale, 0.5, 0.05))]
    finals = []
    for end, _ in rivals:
        end = solve_tied(problem, end, priors, scale, 200, term=problem.soft_term, tolerance=3e-4, free_noise=True)
        finals.append(solve_tied(problem, end, priors, scale, 100, tolerance=3e-4, free_noise=True))
    lowest = min(finals, key=lambda end: end.objective)
    # Calibration errors, which show as a poor fit, make small differences in likelihood meaningless.
    doubt = _DECISIVE + 1.5 * margin * float(np.clip(lowest.chi2 - 1, 0, 1))
    tied = [end for end in finals if end.objective < lowest.objective + doubt]
    best = max(tied, key=lambda end: simplest.snr(end.image, grid))
    chosen = Aligner(best.image, grid, resolution)
    if (likeness := min(chosen.snr(end.image, grid) for end in tied)) < _SAME_IMAGE_DB:
        journal.warn(
            f"another image fits about as well, and agrees with this one only to {likeness:.0f} dB; "
            "kept the one nearer the simple model"
        )
    return best


def search(
    data: Dataset,
    field: float | None,
    choice: SamplingChoice,
    components: Components | None,
    anchored: bool,
    context: Context,
) -> tuple[Found, Found]:
    """Return the best image, and the simple model as an image.

    Starts come from parametric fits, then from disturbed versions of them and of the best so far, until ends agree.
    """
    resolution, journal = data.resolution, context.journal
    data = thinned(data.without("t3amp") if "v2" in data else data, _MOST_VALUES)
    data = data.without(*DIFFERENTIAL_KINDS) if set(data.observables) - set(DIFFERENTIAL_KINDS) else data
    shapes = fit_shapes(data)
    journal.note(f"simple model: {shapes[0].describe(resolution)}")
    suggested, centre = field_for_shapes(shapes, data, anchored)
    if components and components.has_stars:
        shapes = [_without_stars(shape) for shape in shapes]
    pixel = resolution / PIXELS_PER_BEAM
    problem = Problem(data, Grid.square(even_size(min(field or np.inf, suggested) / pixel), pixel), choice=choice)
    first = _first_starts(shapes, problem, centre)
    run = partial(_descend, problem, problem.scale_of(first[0][0]), journal.recorder)
    random = np.random.default_rng([context.config.seed, 1])
    ends: list[Estimate] = []
    independent: list[Estimate] = []
    plan, fresh, lowest, stale = first, len(first), np.inf, 0
    journal.listener.begin("searching", _MOST_STARTS)
    while len(ends) < _MOST_STARTS:
        starts = [_Start(n, Estimate(image, components), gradual) for n, (image, gradual) in enumerate(plan, len(ends))]
        results = context.executor.local.map(run, starts, journal.listener.tick)
        journal.rows += [row for _, rows in results for row in rows]
        ends += [end for end, _ in results]
        independent += [end for end, _ in results[:fresh]]
        best = min(ends, key=lambda end: end.objective)
        margin = _AGREEMENT * len(data)
        agreeing = sum(end.objective < best.objective + margin for end in independent)
        stale, lowest = 0 if best.objective < lowest - margin else stale + 1, best.objective
        if agreeing >= 3 or stale >= (2 if best.chi2 < 1.5 else 4):
            break
        fresh = 2
        plan = [(_mottled(first[random.integers(len(first))][0], random), True) for _ in range(fresh)]
        plan += [(_mottled(blur(best.image, PIXELS_PER_BEAM * width), random), False) for width in (1.0, 2.5)]
    journal.note(f"search: {agreeing} of {len(independent)} independent starts reached the best fit")
    if agreeing < 2:
        journal.warn("the search did not find its best fit twice, so a better one may exist; try another --seed")
    best = _best_of_rivals(problem, ends, first[0][0], journal)
    found = polish(Found(problem, best, problem.scale_of(best.image)))
    return found, replace(found, estimate=Estimate(first[0][0], components))
