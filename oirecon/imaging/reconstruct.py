"""One reconstruction, from a dataset to a result."""

import time
from dataclasses import replace

import numpy as np

from oirecon.core.channels import Channels
from oirecon.core.dataset import Dataset
from oirecon.core.errors import OireconError
from oirecon.core.grid import Grid
from oirecon.core.limits import check_cube
from oirecon.core.sky import Sky
from oirecon.imaging.choice.triple_amplitudes import t3amp_objection
from oirecon.imaging.context import Context
from oirecon.imaging.diagnosis.fit import Fit
from oirecon.imaging.diagnosis.warnings import describe_components, warn_after, warn_before, warn_of_snapping
from oirecon.imaging.result import Result
from oirecon.imaging.routes.bcfb import run_bcfb
from oirecon.imaging.routes.tied import run_tied
from oirecon.imaging.search.centring import final_frame, is_pinned
from oirecon.imaging.search.start import open_reconstruction
from oirecon.imaging.uncertainty.bootstrap import bootstrap
from oirecon.operators.alignment import blurred_snr
from oirecon.operators.fourier.choice import SamplingChoice
from oirecon.operators.fourier.snapped import snap
from oirecon.selection.channels import central_band, choose_channels, plane_fluxes, within_edges
from oirecon.solvers.problem import Problem


def _choose_sampling(data: Dataset, grid: Grid, context: Context) -> SamplingChoice:
    config = context.config.grid
    snapped = config.sampling == "grid"
    if config.sampling == "auto" and not config.smearing:
        legs = [o.uv.reshape(-1, 2) for o in data.observables.values()]
        snapped = all(np.abs(snap(grid, uv, config.oversampling) - uv).max() * grid.field < 1e-4 for uv in legs)
    if snapped:
        check_cube(1, grid.rows * config.oversampling // 2, grid.columns * config.oversampling // 2)
    return SamplingChoice(snapped, config.oversampling, config.smearing, context.executor.local)


def reconstruct_dataset(data: Dataset, context: Context) -> Result:
    config, journal = context.config, context.journal
    data = within_edges(data, config.cube.edges)
    for note in data.notes:
        journal.note(note)
    channels = choose_channels(data, config.cube)
    check_cube(len(channels), config.grid.size or 1, config.grid.size or 1)
    fluxes = plane_fluxes(data, channels, config.cube)
    if config.solver.name == "bcfb" and "diffamp" in data:
        journal.note("left out the differential amplitudes, which only solver.name: tied can fit")
        data = data.without("diffamp")
    warn_before(data, len(channels) > 1, journal)

    central = central_band(data) if len(channels) > 1 else data
    opening = open_reconstruction(central, data, channels, context)
    if config.data.t3amp is None and (objection := t3amp_objection(central, opening)):
        journal.note(f"left out T3AMP: {objection}; data.t3amp: true keeps it")
        data, central = data.without("t3amp"), central.without("t3amp")
    grid = opening.grid
    check_cube(len(channels), *grid.shape)
    choice = _choose_sampling(data, grid, context)
    problem = Problem(data, grid, channels, choice, context.support(grid))
    grey = problem
    if len(channels) > 1:
        grey = replace(problem, data=central, channels=Channels.grey(channels.wave, channels.band))
    estimate, blend = (run_bcfb if config.solver.name == "bcfb" else run_tied)(grey, problem, opening, context)
    priors = tuple((part.share, part.recipe.describe()) for part in blend)
    journal.note("prior: " + "; ".join(f"{share:.0%} " * (len(priors) > 1) + text for share, text in priors))

    errors = bootstrap(problem, estimate, blend, is_pinned(problem, config), context) if config.bootstrap else None
    final_grid, centre = final_frame(problem, estimate, config)
    moved = estimate.moved(grid, final_grid, centre)
    sky = Sky(moved.image * fluxes, final_grid, channels, moved.components, choice.smearing, data.resolution)
    journal.note(
        f"grid: {final_grid.columns} x {final_grid.rows} pixels of {grid.pixel:.3g} mas, for a resolution of "
        f"{data.resolution:.3g} mas; {'grid' if choice.snapped else 'exact'} sampling"
    )
    for line in describe_components(sky.components) if sky.components else ():
        journal.note(line)

    fit = Fit.of(sky, data)
    if not (np.isfinite(sky.planes).all() and np.isfinite(fit.overall)):
        raise OireconError("the solver found no finite image; check the errors in the data and the weights")
    if choice.snapped:
        warn_of_snapping(problem.sky(estimate), data, choice.oversampling, journal)
    warn_after(sky, data, fit, journal)
    truth = journal.recorder.truth
    return Result(
        sky=sky,
        data=data,
        config=config,
        fit=fit,
        priors=priors,
        weights=tuple(blend[0].recipe.weights),
        notes=tuple(journal.notes),
        warnings=tuple(journal.warnings),
        rows=tuple(journal.rows),
        iterations=estimate.iterations,
        converged=estimate.converged,
        seconds=time.time() - journal.recorder.started,
        snr_db=blurred_snr(sky, truth, data.resolution) if truth else None,
        errors=errors and errors.moved(grid, final_grid, centre, fluxes),
        distances=estimate.distances,
    )
