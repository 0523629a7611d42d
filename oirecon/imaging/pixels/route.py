"""Solving for the pixels under the priors of the settings, from a fitted scene or from the settings' own start."""

from dataclasses import replace
from functools import partial

import numpy as np

from oirecon.core.channels import Channels
from oirecon.core.components import BACKGROUND, FLUX
from oirecon.core.dataset import Dataset
from oirecon.core.framing import SMALLEST_FIELD, enclose
from oirecon.core.grid import Grid, regrid, unit_flux
from oirecon.core.limits import check_cube
from oirecon.core.running.executor import Executor
from oirecon.core.running.listener import Listener
from oirecon.core.sky import Sky
from oirecon.imaging.choice.setup import Setup
from oirecon.imaging.context import Context
from oirecon.imaging.diagnosis.warnings import warn_of_snapping
from oirecon.imaging.journal import Recorder
from oirecon.imaging.picture import Canvas, Member, distinct_channels, frame
from oirecon.imaging.pixels.bcfb import Stages, run_bcfb
from oirecon.imaging.pixels.centring import final_frame
from oirecon.imaging.pixels.recipe import Recipe
from oirecon.imaging.pixels.tied import run_tied, solve_recipe
from oirecon.imaging.search.components import initial_components
from oirecon.imaging.search.first_fit import settle, softened
from oirecon.imaging.search.geometry import choose_grid
from oirecon.imaging.search.start import Start
from oirecon.imaging.solution import Solution
from oirecon.imaging.uncertainty.bootstrap import bootstrap
from oirecon.imaging.uncertainty.samples import samples_beside, share_samples
from oirecon.imaging.uncertainty.sources import describe_sources
from oirecon.likelihood.noise.known import KnownNoise
from oirecon.operators.fourier.choice import SamplingChoice
from oirecon.operators.fourier.snapped import snap
from oirecon.scene.layout import components_of, extent, in_image
from oirecon.scene.scene import Scene
from oirecon.selection.channels import steady_band
from oirecon.settings.solver import SolverConfig
from oirecon.solvers.evidence import Posterior
from oirecon.solvers.problem import Estimate, Problem


def _choose_sampling(data: Dataset, grid: Grid, smearing: bool, fibres: bool, context: Context) -> SamplingChoice:
    config = context.config.grid
    snapped = config.sampling == "grid"
    if config.sampling == "auto" and not (smearing or fibres):
        legs = [o.uv.reshape(-1, 2) for o in data.observables.values()]
        snapped = all(np.abs(snap(grid, uv, config.oversampling) - uv).max() * grid.field < 1e-4 for uv in legs)
    if snapped:
        check_cube(1, grid.rows * config.oversampling // 2, grid.columns * config.oversampling // 2)
    return SamplingChoice(snapped, config.oversampling, smearing, context.executor.local, fibres and not snapped)


def _on_pixels(scene: Scene, setup: Setup, planes: int) -> list[int]:
    """Return all the parts but a background, given stars, and those that a grey image of extended light cannot hold."""
    if setup.config.model.keep_stars and planes == 1 and len(scene.compact) < len(scene.drawn):
        return in_image(scene, setup.resolution, False)
    return [n for n in scene.drawn if not scene.parts[n].shape.is_given]


def _from_scene(fit: Posterior, setup: Setup, data: Dataset, channels: Channels) -> tuple[Start, Member]:
    scene, config, wave = fit.scene, setup.config, np.unique(data.column("wave"))
    numbers = _on_pixels(scene, setup, len(channels))
    grid, centre = frame(scene, numbers, len(channels), setup, None, sharp=False)
    if not (config.grid.size or setup.has_phase_centre(scene)):
        # The least field that holds the light; it is centred at the end.
        low, high = extent(scene, numbers, setup.resolution)
        field, centre = enclose(low, high, anchored=False)
        grid = choose_grid(config.grid, max(field, SMALLEST_FIELD * setup.resolution), setup.resolution, len(channels))
    member = Member(fit, 1, numbers, centre, True)
    image = member.planes(Canvas(grid, channels, wave))
    components, given = components_of(scene, numbers, wave, centre), initial_components(config.model, data)
    if components and given and len(components.values) == len(given.values):
        components = replace(components, free=given.free)
    elif components:  # left free, a V(0) above 1 would drift upwards together with a flat pedestal in the image
        components.free[BACKGROUND, FLUX] = components.values[BACKGROUND, FLUX] > 0
    chi2 = float(np.mean((setup.observed.errors(scene) / setup.observed.data.column("error")) ** 2))
    return Start(grid, Estimate(unit_flux(image + 1e-30), components, chi2=chi2), is_fitted=True), member


def _solve_again(
    problem: Problem, best: Estimate, recipe: Recipe, solver: SolverConfig, data: Dataset, _: object
) -> Estimate:
    start = softened(problem, best)
    problem = replace(problem, data=data, choice=replace(problem.choice, executor=Executor()))
    if solver.name == "bcfb":
        return Stages(problem, solver, Recorder(), [], Listener()).regularise(best, recipe)
    return solve_recipe(problem, start, solver, Recorder(), recipe)[0]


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
    grid, smearing = start.grid, fits[0].scene.smearing if start.is_fitted else bool(config.grid.smearing)
    check_cube(len(channels), *grid.shape)
    fibres = (
        setup.is_dimmed(fits[0].scene) if start.is_fitted else setup.observed.frequencies.dims_light_at(grid.field / 2)
    )
    choice = _choose_sampling(data, grid, smearing, fibres, context)
    problem = Problem(data, grid, channels, choice, context.support(grid) if context.support else None)
    if start.is_fitted and len(channels) > 1:  # closure phases cannot register planes that start apart
        start = replace(start, estimate=settle(problem, softened(problem, start.estimate), soft_first=True))
    if fits and config.noise.model == "auto":
        sky = None
        if start.is_fitted or len(channels) == 1:  # against a grey scene, a cube's colour would look like outliers
            sky = Sky(model.estimate.image, model.grid, channels, model.estimate.components, fits[0].scene.smearing)
            sky = replace(sky, aperture=data.aperture if fibres else None)
        problem = replace(problem, noise=KnownNoise(fits[0].noise.sizes, sky, config.noise.outliers))
    grey = problem
    if len(channels) > 1:
        grey = replace(problem, data=steady_band(data), channels=Channels.grey(channels.wave, channels.band))
    estimate, recipe = (run_bcfb if config.solver.name == "bcfb" else run_tied)(grey, problem, start, context)
    if choice.snapped:
        warn_of_snapping(problem.sky(estimate), data, choice.oversampling, context.journal)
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
        sources = describe_sources(
            replace(member, centre=member.centre + centre), np.unique(data.column("wave")), setup
        )
    return Solution(
        sky,
        ((1.0, recipe.describe()),),
        estimate.iterations,
        estimate.converged,
        errors,
        tuple(recipe.weights),
        sources=tuple(sources),
        draws=samples_beside(sky, member, setup) if member else errors.draws if errors else None,
        share_draws=share_samples(member, channels.wave) if member and config.cube.flux == "oi_flux" else None,
        distances=estimate.distances,
    )
