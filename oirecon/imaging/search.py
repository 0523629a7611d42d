"""The global search: many cheap grey reconstructions on coarse pixels, of which the best is kept."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from oirecon.components import Components
from oirecon.data import DIFFERENTIAL_KINDS, Dataset
from oirecon.grid import Grid, unit_flux
from oirecon.imaging.geometry import even_size, field_for_shapes
from oirecon.imaging.journal import Journal, Recorder, Row
from oirecon.imaging.problem import Estimate, Problem
from oirecon.imaging.shape_fits import fit_shapes, forgiving, thinned
from oirecon.imaging.shapes import BODY_PARAMETERS, CORE, Shape
from oirecon.imaging.tied import WeightedPriors, solve_tied
from oirecon.operators.choice import SamplingChoice
from oirecon.parallel import Executor
from oirecon.priors.base import Scale
from oirecon.priors.smoothness import Smoothness
from oirecon.priors.variation import Curvature
from oirecon.simulation.scenes import blur

PIXELS_PER_BEAM = 2.0
_MOST_VALUES = 1000  # of each kind
_STARTS_PER_ROUND = 4
_MOST_ROUNDS = 4
_AGREEMENT = 0.03  # in objective per data point: about 6% in chi-square


@dataclass(frozen=True)
class Found:
    problem: Problem
    estimate: Estimate
    scale: Scale


@dataclass(frozen=True)
class _Start:
    number: int
    estimate: Estimate
    gradual: bool  # let the long baselines in step by step


def general_prior(scale: Scale) -> WeightedPriors:
    """Return the single prior that does best over all kinds of scene."""
    return [(3.0 / scale.shape[0], Curvature(scale, 0.5, 0.03))]


def polish(found: Found, iterations: int = 200) -> Found:
    """Descend on the objective by which the search compares its candidates."""
    priors = general_prior(found.scale)
    estimate = solve_tied(found.problem, found.estimate, priors, found.scale, iterations, tolerance=5e-4, free_noise=True)
    return replace(found, estimate=estimate)


def _descend(problem: Problem, scale: Scale, recorder: Recorder, start: _Start) -> tuple[Estimate, list[Row]]:
    soft, estimate = problem.soft_term, start.estimate
    loose = forgiving(problem.data)
    lenient = np.concatenate([loose[kind].error for kind in soft.slices]) ** -2
    length = soft.gather("longest_leg")
    shares = (0.15, 0.3, 0.5, 0.75, 1.0) if start.gradual else (1.0,)
    smooth: WeightedPriors = [(1.0, Smoothness(problem.scale_of(estimate.image), 0.25))]
    for share in shares:
        term = soft.with_weight(lenient * (length <= np.quantile(length, share)))
        steps = 40 if start.gradual else 80
        estimate = solve_tied(problem, estimate, smooth, scale, steps, term=term, tolerance=2e-3, free_noise=True)
    estimate = solve_tied(problem, estimate, general_prior(scale), scale, 150, term=soft, tolerance=2e-3, free_noise=True)
    estimate = polish(Found(problem, estimate, scale), 60).estimate
    trace = recorder.trace(problem, "search", start.number)
    trace.add(estimate.iterations, estimate.objective, estimate)
    return estimate, trace.rows


def _without_stars(shape: Shape) -> Shape:
    parameters = shape.parameters[:BODY_PARAMETERS].copy()
    parameters[CORE] = -9
    return replace(shape, parameters=parameters)


def search(
    data: Dataset,
    field: float | None,
    choice: SamplingChoice,
    components: Components | None,
    anchored: bool,
    seed: int,
    executor: Executor,
    journal: Journal,
) -> Found:
    """Start from parametric fits, then from mottled versions of them, until two starts agree on the best fit."""
    resolution = data.resolution
    data = thinned(data.without("t3amp") if "v2" in data else data, _MOST_VALUES)
    data = data.without(*DIFFERENTIAL_KINDS) if set(data.observables) - set(DIFFERENTIAL_KINDS) else data
    shapes = fit_shapes(data)
    journal.note(f"simple model: {shapes[0].describe(resolution)}")
    suggested, centre = field_for_shapes(shapes, data, anchored)
    if components and components.has_stars:
        shapes = [_without_stars(shape) for shape in shapes]
    pixel = resolution / PIXELS_PER_BEAM
    problem = Problem(data, Grid.square(even_size(min(field or np.inf, suggested) / pixel), pixel), choice=choice)
    images = [shape.draw(problem.grid, resolution, centre) for shape in shapes]
    scale = problem.scale_of(images[0])
    broad = Shape("gaussian", np.array([np.log(problem.grid.field / resolution / 3.5), 0, 0, -9, 0]))
    bodies = [image for image, shape in zip(images, shapes, strict=True) if not len(shape.companions)]
    plan = [(images[0], False), (broad.draw(problem.grid, resolution, 0 * centre), True)]
    plan += [(bodies[0], True), (images[1 % len(images)], False)]
    plan += [(image, False) for image in bodies[1:]]
    random = np.random.default_rng([seed, 1])
    while len(plan) < _STARTS_PER_ROUND * _MOST_ROUNDS:
        mottle = blur(random.standard_normal(problem.grid.shape), PIXELS_PER_BEAM * random.uniform(1.5, 4))
        image = plan[len(plan) % 3][0] * np.exp(0.7 * mottle / mottle.std())
        plan.append((unit_flux(image), len(plan) % 2 == 0))
    starts = [_Start(n, Estimate(image, components), gradual) for n, (image, gradual) in enumerate(plan)]

    ends: list[Estimate] = []
    journal.listener.begin("searching", len(starts))
    while len(ends) < len(starts):
        batch = starts[len(ends) : len(ends) + _STARTS_PER_ROUND]
        for end, rows in executor.map(partial(_descend, problem, scale, journal.recorder), batch, journal.listener.tick):
            ends.append(end)
            journal.rows += rows
        best = min(ends, key=lambda end: end.objective)
        agreeing = sum(end.objective - best.objective < _AGREEMENT * len(data) for end in ends)
        if agreeing >= (2 if best.chi2 < 2 else 4):
            break
    journal.note(f"search: {agreeing} of {len(ends)} starts reached the best fit")
    return polish(Found(problem, best, problem.scale_of(best.image)))
