"""One reconstruction, from a dataset to a result."""

import time
from dataclasses import dataclass, replace

import numpy as np

from oirecon.channels import Channels, bin_by_count, bin_by_edges, native_channels
from oirecon.config import Config, CubeConfig
from oirecon.data import DIFFERENTIAL_KINDS, Dataset
from oirecon.errors import OireconError
from oirecon.grid import Grid
from oirecon.imaging.assessment import Fit, describe_components, warn_after, warn_before, warn_of_snapping
from oirecon.imaging.bcfb_route import run_bcfb
from oirecon.imaging.bootstrap import ErrorMaps, bootstrap
from oirecon.imaging.centring import final_frame, is_pinned
from oirecon.imaging.context import Context
from oirecon.imaging.journal import Row
from oirecon.imaging.opening import open_reconstruction
from oirecon.imaging.problem import Problem
from oirecon.imaging.tied_route import run_tied
from oirecon.imaging.vetting import t3amp_objection
from oirecon.limits import check_cube
from oirecon.metrics import blurred_snr
from oirecon.operators.choice import SamplingChoice
from oirecon.operators.snapped import snap
from oirecon.sky import Sky

_ENOUGH_VALUES = 500


@dataclass(frozen=True)
class Result:
    """A reconstruction. Its public attributes are the properties, ``notes`` and ``warnings``."""

    sky: Sky
    data: Dataset  # as fitted
    config: Config
    fit: Fit
    priors: tuple[tuple[float, str], ...]  # each share of the image, and the prior that gave it
    weights: tuple[float, ...]  # of the priors with the largest share
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    rows: tuple[Row, ...]
    iterations: int
    converged: bool
    seconds: float
    snr_db: float | None = None
    errors: ErrorMaps | None = None
    distances: tuple[float, ...] = ()  # between BCFB's u1 and u2, u1 and u3, u2 and u3

    @property
    def is_cube(self) -> bool:
        return self.config.cube.wanted

    @property
    def image(self) -> np.ndarray:
        """The image (rows, columns) or cube (channels, rows, columns). Rows run north, columns west."""
        return self.sky.planes if self.is_cube else self.sky.planes[0]

    @property
    def pixel_size(self) -> float:
        """In mas."""
        return self.sky.grid.pixel

    @property
    def wavelengths(self) -> np.ndarray:
        """The centre of each channel, in metres."""
        return self.sky.channels.wave

    @property
    def chi2(self) -> dict[str, float]:
        """The reduced chi-square of each observable that was fitted."""
        return dict(self.fit.chi2)


def choose_channels(data: Dataset, config: CubeConfig) -> Channels:
    wave, band = data.column("wave"), data.column("band")
    if config.edges:
        return bin_by_edges(wave, np.array(config.edges))
    if config.channels == "all":
        return native_channels(wave, band)
    return bin_by_count(wave, band, config.channels) if config.channels > 1 else Channels.grey(wave, band)


def _within_edges(data: Dataset, context: Context) -> Dataset:
    edges = context.config.cube.edges
    kept = (
        data.where(lambda o: (o.wave >= edges[0] * (1 - 1e-6)) & (o.wave <= edges[-1] * (1 + 1e-6))) if edges else data
    )
    if not len(kept):
        raise OireconError("no data lie between the first and the last of cube.edges")
    if len(kept) < len(data):
        context.journal.note(f"left out {len(data) - len(kept)} values outside cube.edges")
    return kept


def _central_band(data: Dataset) -> Dataset:
    """Return the data for the grey start of a cube: few enough wavelengths that one image can fit them."""
    data = data.without(*DIFFERENTIAL_KINDS) if set(data.observables) - set(DIFFERENTIAL_KINDS) else data
    wave = np.sort(data.column("wave"))
    middle = wave[len(wave) // 2]
    reach = np.sort(np.abs(wave - middle))[min(max(len(wave) // 8, _ENOUGH_VALUES), len(wave) - 1)]
    central = data.where(lambda o: np.abs(o.wave - middle) <= reach)
    # Instruments at other wavelengths may hold kinds of data, or baselines, that the start cannot do without.
    is_complete = central.observables.keys() == data.observables.keys() and central.resolution < 1.5 * data.resolution
    return central if is_complete else data


def _plane_fluxes(data: Dataset, channels: Channels, config: CubeConfig) -> np.ndarray:
    if config.flux == "unit":
        return np.ones((len(channels), 1, 1))
    if data.spectrum is None:
        raise OireconError("cube.flux is oi_flux, but the selection has no usable OI_FLUX")
    wave, flux = data.spectrum
    plane = channels.assign(wave)
    inside = np.abs(wave - channels.wave[plane]) <= 0.501 * channels.band[plane] + 1e-6 * wave
    counts = np.bincount(plane[inside], minlength=len(channels))
    means = np.bincount(plane[inside], flux[inside], len(channels)) / np.maximum(counts, 1)
    for index in np.flatnonzero(~(means > 0)):
        raise OireconError(f"OI_FLUX has no positive value in the channel at {channels.wave[index] * 1e6:.5g} um")
    return means[:, None, None]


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
    for note in data.notes:
        journal.note(note)
    data = _within_edges(data, context)
    channels = choose_channels(data, config.cube)
    check_cube(len(channels), config.grid.size or 1, config.grid.size or 1)
    fluxes = _plane_fluxes(data, channels, config.cube)
    if config.solver.name == "bcfb" and "diffamp" in data:
        journal.note("left out the differential amplitudes, which only solver.name: tied can fit")
        data = data.without("diffamp")
    warn_before(data, len(channels) > 1, journal)

    central = _central_band(data) if len(channels) > 1 else data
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
