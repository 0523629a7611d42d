"""Solving for the pixels under the priors of the settings, from a fitted scene or from the settings' own start."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from oirecon.analysis.diagnosis.warnings import warn_of_snapping
from oirecon.analysis.parts.describe import describe_parts
from oirecon.analysis.placement import drawn_in_afterwards, solved_parts
from oirecon.analysis.rendering import Canvas, Member, brightest_point, distinct_channels, frame
from oirecon.analysis.solution import Solution
from oirecon.analysis.uncertainty.bootstrap import bootstrap
from oirecon.analysis.uncertainty.samples import samples_beside, share_samples
from oirecon.analysis.uncertainty.sources import describe_sources
from oirecon.core.channels import Channels
from oirecon.core.dataset import Dataset
from oirecon.core.framing import MARGIN, SMALLEST_FIELD, enclose, light_box
from oirecon.core.grid import Grid, regrid, unit_flux
from oirecon.core.limits import check_cube
from oirecon.core.running.executor import Executor
from oirecon.core.running.listener import Listener
from oirecon.fitting.posterior import Posterior
from oirecon.likelihood.noise.known import KnownNoise, TrackFactors
from oirecon.model.layout import composite_of, extent, overview
from oirecon.operators.fourier.choice import SamplingChoice
from oirecon.operators.fourier.snapped import snap
from oirecon.priors.central_star import Pixel
from oirecon.regularised.centring import final_frame
from oirecon.regularised.converging_stages import Converging, run_converging
from oirecon.regularised.first_fit import settle, softened
from oirecon.regularised.problem import Estimate, Problem
from oirecon.regularised.recipe import Recipe
from oirecon.regularised.scalar_stages import Stages, run_bcfb
from oirecon.regularised.start import Start
from oirecon.regularised.tied_stages import run_tied, solve_recipe
from oirecon.run.context import Context
from oirecon.run.given_stars import given_composite
from oirecon.run.grid import choose_grid
from oirecon.run.journal import Recorder
from oirecon.search import tuning
from oirecon.search.choose import are_stars
from oirecon.search.finalists import carried_variances
from oirecon.search.setup import Setup
from oirecon.selection.channels import steady_band
from oirecon.settings.solver import SolverConfig

_UNRESOLVED = 0.4  # resolution elements across: such a star keeps 95% of its contrast on the longest baseline
_FAINT = 0.05  # share of the flux on each side, beyond the bright light


def _choose_sampling(data: Dataset, grid: Grid, smearing: bool, fibres: bool, context: Context) -> SamplingChoice:
    config = context.config.grid
    snapped = config.sampling == "grid"
    if config.sampling == "auto" and not (smearing or fibres):
        legs = [o.uv.reshape(-1, 2) for o in data.observables.values()]
        snapped = all(np.abs(snap(grid, uv, config.oversampling) - uv).max() * grid.field < 1e-4 for uv in legs)
    if snapped:
        check_cube(1, grid.rows * config.oversampling // 2, grid.columns * config.oversampling // 2)
    return SamplingChoice(snapped, config.oversampling, smearing, context.executor.local, fibres and not snapped)


def _with_stated_parts(solution: Solution, member: Member, wave: np.ndarray, setup: Setup) -> Solution:
    """Add their light to the image, and their values to the result."""
    sky, errors, draws = solution.sky, solution.errors, solution.draws
    member = replace(member, numbers=member.numbers + drawn_in_afterwards(member.fit.scene))
    weights, images = member.layers(Canvas(sky.grid, sky.channels, wave))
    share, light = weights[:, 0, None, None], np.tensordot(weights[:, 1:], images[1:], 1)

    def completed(planes: Any) -> Any:
        return None if planes is None else share * planes + light

    if errors:
        mean, samples, of_maps = map(completed, (errors.mean, errors.samples, errors.draws))
        errors = replace(
            errors,
            mean=mean,
            deviation=share * errors.deviation,
            samples=samples,
            draws=of_maps,
            component_deviations=None,
        )
    sky = replace(sky, planes=completed(sky.planes), composite=member.composite(wave))
    parts = describe_parts(member, [], wave, sky.channels, setup)
    setup.context.journal.note("the stated parts were fitted beside an automatic image, and then held fixed")
    return replace(solution, sky=sky, errors=errors, draws=completed(draws), parts=parts)


def _from_scene(fit: Posterior, setup: Setup, data: Dataset, channels: Channels) -> tuple[Start, Member]:
    scene, config, wave = fit.scene, setup.config, np.unique(data.column("wave"))
    numbers = solved_parts(scene, len(channels), setup)
    grid, centre = frame(scene, numbers + drawn_in_afterwards(scene), len(channels), setup, None, sharp=False)
    if not (config.grid.size or setup.has_phase_centre(scene)):
        # The least field that holds the light; it is centred at the end.
        low, high = extent(scene, numbers, setup.resolution)
        if config.starts_quickly:  # first emission may have slid to the border of its own field
            image, coarse, middle = overview(scene, setup.resolution)
            bright_low, bright_high = (corner + middle for corner in light_box(image, coarse, _FAINT))
            room = MARGIN * setup.resolution
            low, high = np.minimum(low, bright_low - room), np.maximum(high, bright_high + room)
        field, centre = enclose(low, high, anchored=False)
        field *= tuning.ROOM if len(channels) > 1 and config.starts_quickly else 1
        grid = choose_grid(config.grid, max(field, SMALLEST_FIELD * setup.resolution), setup.resolution, len(channels))
        # Between pixels, the brightest point would be fitted as a blur.
        centre = grid.origin_near(centre, brightest_point(scene, numbers))
    member = Member(fit, 1, numbers, centre, True)
    image = member.planes(Canvas(grid, channels, wave))
    composite, given = composite_of(scene, numbers, wave, centre), given_composite(config.model, data)
    if composite and given and len(composite.parts) == len(given.parts):
        composite = given.with_table(composite.table)
    elif composite and not config.model.parts:
        composite = composite.with_free_background()
    chi2 = float(np.mean((setup.observed.errors(scene) / setup.observed.data.column("error")) ** 2))
    return Start(grid, Estimate(unit_flux(image + 1e-30), composite, chi2=chi2), is_fitted=True), member


def _pixel_of_star(member: Member, grid: Grid, resolution: float) -> Pixel | None:
    """Return that of a bright, unresolved star in extended light. A faint one may only stand in for a sharp edge."""
    scene = member.fit.scene
    stars = [number for number in scene.compact if number in member.numbers]
    if not (stars and scene.extended):
        return None
    number = scene.brightest(stars)
    star = scene.compact[number]
    if scene.fluxes[number] < tuning.BRIGHT or star.diameter > _UNRESOLVED * resolution:
        return None
    east, north = star.position - member.centre
    row, column = int(np.abs(grid.north - north).argmin()), int(np.abs(grid.east - east).argmin())
    is_inside = 0 < row < grid.rows - 1 and 0 < column < grid.columns - 1
    return (row, column) if is_inside else None


def _solve_again(
    problem: Problem, best: Estimate, recipe: Recipe, solver: SolverConfig, data: Dataset, _: object
) -> Estimate:
    start = softened(problem, best)
    problem = replace(problem, data=data, choice=replace(problem.choice, executor=Executor()))
    if solver.name == "bcfb":
        stages = Stages(problem, solver, Recorder(), [], Listener())
        if solver.metric == "variable":
            return Converging(stages, best, recipe.scale.brightness).regularise(recipe)
        return stages.regularise(best, recipe)
    return solve_recipe(problem, start, solver, Recorder(), recipe)[0]


def _problem(fits: list[Posterior], setup: Setup, data: Dataset, channels: Channels, start: Start) -> Problem:
    grid, context = start.grid, setup.context
    check_cube(len(channels), *grid.shape)
    if start.is_fitted:
        smearing, fibres = fits[0].scene.smearing, setup.is_dimmed(fits[0].scene)
    else:
        smearing, fibres = bool(context.config.grid.smearing), setup.observed.frequencies.dims_light_at(grid.field / 2)
    choice = _choose_sampling(data, grid, smearing, fibres, context)
    return Problem(data, grid, channels, choice, context.support(grid) if context.support else None)


def _learned_noise(fit: Posterior, model: Start, problem: Problem, setup: Setup) -> KnownNoise:
    """Return the noise of a scene's fit. ``model`` is that scene on pixels."""
    variances, sky = carried_variances(fit.noise, setup), None
    if len(problem.channels) == 1 or not setup.config.starts_quickly:  # or a cube's colour would look like outliers
        estimate = model.estimate
        sky = replace(problem.sky(estimate), grid=model.grid, smearing=fit.scene.smearing)
    return KnownNoise(variances, sky, setup.config.noise.outliers, TrackFactors.of(fit.noise))


def _solved(problem: Problem, start: Start, context: Context) -> tuple[Estimate, Recipe, np.ndarray | None]:
    """Return the estimate and its priors, with samples of it if the solver can draw them."""
    solver, channels, grey = context.config.solver, problem.channels, problem
    if len(channels) > 1:
        grey = replace(problem, data=steady_band(problem.data), channels=Channels.grey(channels.wave, channels.band))
    if solver.name == "bcfb" and solver.metric == "variable":
        run, recipe = run_converging(grey, problem, start, context)
        return run.estimate, recipe, run.samples(context.config.seed)
    if start.is_fitted and len(channels) > 1:  # closure phases cannot register planes that start apart
        plain = replace(problem, noise=None)
        start = replace(start, estimate=settle(plain, softened(plain, start.estimate), soft_first=True))
    return *(run_bcfb if solver.name == "bcfb" else run_tied)(grey, problem, start, context), None


def _sources(member: Member, setup: Setup, data: Dataset) -> list[dict[str, Any]]:
    """A first pass has had no rivals. Its stars are listed if they are all there is, or lie beside the image."""
    fit, among = member.fit, None
    if setup.config.starts_quickly and not (are_stars(fit) and fit.noise.is_usual):
        among = [number for number in fit.scene.stars if number not in member.numbers]
    return describe_sources(member, np.unique(data.column("wave")), setup, among)


def solve_pixels(
    fits: list[Posterior], setup: Setup, data: Dataset, channels: Channels, start: Start | None, context: Context
) -> Solution:
    """``fits`` supply the noise, and the start unless there is one. There may be none if neither is needed."""
    config = context.config
    if fits and config.cube.channels == "auto" and not config.cube.edges:
        channels = distinct_channels(fits[0].scene, channels, data.resolution)
    model, member = _from_scene(fits[0], setup, data, channels) if fits else (start, None)
    start = start or model
    assert start
    assert model
    grid, problem = start.grid, _problem(fits, setup, data, channels, start)
    if fits and config.noise.model == "auto":
        noise = _learned_noise(fits[0], model, problem, setup)
        problem = replace(problem, noise=noise if start.is_fitted or len(channels) == 1 else replace(noise, sky=None))
    if member and start.is_fitted and config.starts_quickly:
        problem = replace(problem, star=_pixel_of_star(member, grid, data.resolution))
    estimate, recipe, draws = _solved(problem, start, context)
    if problem.choice.snapped:
        warn_of_snapping(problem.sky(estimate), data, problem.choice.oversampling, context.journal)
    final, centre = final_frame(problem, estimate, context)
    moved, errors = estimate.moved(grid, final, centre), None
    if config.bootstrap:
        errors = bootstrap(
            partial(_solve_again, problem, estimate, recipe, config.solver), data, estimate.image, grid, context
        )
        errors = errors.mapped(lambda planes: regrid(planes, grid, final, centre))
    elif config.samples:
        context.journal.warn("wrote no samples: with priors of your own, error maps and samples need --bootstrap N")
    else:
        context.journal.note("with priors of your own, error maps need --bootstrap N")
    sky = replace(problem.sky(moved), grid=final, resolution=data.resolution)
    sources = []
    if member and start.is_fitted and config.model.keep_stars:
        sources = _sources(replace(member, centre=member.centre + centre), setup, data)
    # The first pass is a second opinion: where the image owes much to its prior, the two differ.
    rivals = [] if draws is None else [regrid(draws, grid, final, centre) + 1e-30]
    if member:
        rivals.append(samples_beside(sky, member, setup))
    draws = np.concatenate(rivals) if rivals else None
    if errors and not member:
        draws = errors.draws
    solution = Solution(
        sky,
        ((1.0, recipe.describe()),),
        estimate.iterations,
        estimate.converged,
        errors,
        tuple(recipe.weights),
        sources=tuple(sources),
        draws=draws,
        share_draws=share_samples(member, channels.wave) if member and config.cube.flux == "oi_flux" else None,
        distances=estimate.distances,
    )
    if member and config.model.parts:
        return _with_stated_parts(solution, member, np.unique(data.column("wave")), setup)
    return solution
