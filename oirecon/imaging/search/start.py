"""The first step of a reconstruction: its grid, and the image or images that it starts from."""

from dataclasses import dataclass, replace

import numpy as np

from oirecon.core.channels import Channels
from oirecon.core.components import BACKGROUND, DIAMETER, EAST, FIRST_STAR, FLUX, IMAGE, INDEX, NORTH, Components
from oirecon.core.dataset import Dataset
from oirecon.core.grid import Grid, regrid, unit_flux
from oirecon.imaging.context import Context
from oirecon.imaging.search.centring import is_anchored
from oirecon.imaging.search.cube_start import reconsider
from oirecon.imaging.search.field import widen
from oirecon.imaging.search.geometry import choose_grid, field_for_image, field_for_shapes
from oirecon.imaging.search.shape_fits import fit_shapes
from oirecon.imaging.search.shapes import Shape
from oirecon.imaging.search.starts import GOOD_CHI2, Found, search
from oirecon.operators.fourier.choice import SamplingChoice
from oirecon.settings.model import ModelConfig
from oirecon.solvers.problem import Estimate

_ROOMY_FIELD, _MORE_ROOM = 20, 4  # resolution elements
_STRAY_LIGHT = 0.05


@dataclass(frozen=True)
class Opening:
    grid: Grid
    start: Estimate
    count: int = 1  # above 1, or with ``seed`` set, the starts are random and ``start`` gives only their shape
    seed: int | None = None
    found: Found | None = None  # the result of the search, if there was one
    is_guess: bool = False  # the start is a plain shape, which does not fit the data
    is_settled: bool = False  # the start is the mean of a cube, which a grey fit would only spoil

    def start_number(self, number: int) -> Estimate:
        if self.seed is None:
            return self.start
        image = np.random.default_rng([self.seed, 2, number]).random(self.start.image.shape)
        return replace(self.start, image=unit_flux(image))


def initial_components(model: ModelConfig, data: Dataset) -> Components | None:
    if not model.stars and not model.background:
        return None
    values = np.zeros((FIRST_STAR + len(model.stars), 5))
    free = np.zeros(values.shape, bool)
    wave = data.column("wave")
    has_colour = np.ptp(wave) > 1e-3 * wave.max()
    for row, star in enumerate(model.stars, FIRST_STAR):
        values[row, [FLUX, INDEX, EAST, NORTH, DIAMETER]] = star.flux, star.index, star.east, star.north, star.diameter
        free[row, [FLUX, INDEX]] = "flux" in star.fit, "index" in star.fit and has_colour
        free[row, [EAST, NORTH]] = "position" in star.fit
    values[IMAGE, FLUX] = 1 - values[:, FLUX].sum()
    values[IMAGE, INDEX] = model.image_index or 0
    values[BACKGROUND, INDEX] = values[IMAGE, INDEX] if model.background_index is None else model.background_index
    # Only differences of indices can be measured, so the image's needs a star to be measured against.
    free[IMAGE, INDEX] = model.image_index is None and bool(model.stars) and has_colour
    free[BACKGROUND, FLUX] = bool(model.background)
    free[BACKGROUND, INDEX] = bool(model.background and model.stars) and model.background_index is None and has_colour
    return Components(values, free, model.reference_wave or float(wave.min() + wave.max()) / 2)


def open_reconstruction(data: Dataset, whole: Dataset, channels: Channels, context: Context) -> Opening:
    """``data`` is the part of the ``whole`` that one grey image should fit."""
    config, planes = context.config, len(channels)
    components = initial_components(config.model, data)
    if config.start.image:
        given = context.images[config.start.image].grid
        as_given = config.grid.pixel_size is None and config.grid.size is None
        grid = given if as_given else choose_grid(config.grid, given.field, data.resolution, planes)
        return Opening(grid, Estimate(unit_flux(context.image_on(config.start.image, grid)), components))
    if config.start.kind == "auto":
        return _from_search(data, whole, channels, components, context)

    needs_fit = not (config.grid.size and config.grid.pixel_size) or config.start.kind in ("gaussian", "disc")
    shapes = fit_shapes(data) if needs_fit else []
    field = field_for_shapes(shapes, data, anchored=True)[0] if shapes else 0.0
    grid = choose_grid(config.grid, field, data.resolution, planes)
    image = 1.0 * (grid.radius == 0)[None]
    if config.start.kind == "random":
        return Opening(grid, Estimate(image, components), config.start.count, config.seed, is_guess=True)
    if config.start.kind != "point":
        fitted = next((s for s in shapes if s.body == config.start.kind and not len(s.companions)), shapes[0])
        width = config.start.width / data.resolution if config.start.width else fitted.diameter
        image = Shape(config.start.kind, np.array([np.log(width), 0, 0, -50, 0])).draw(
            grid, data.resolution, np.zeros(2)
        )
    return Opening(grid, Estimate(image, components), is_guess=True)


def _from_search(
    data: Dataset, whole: Dataset, channels: Channels, components: Components | None, context: Context
) -> Opening:
    config, journal = context.config, context.journal
    anchored = is_anchored(data, config)
    fixed = config.grid.size * config.grid.pixel_size if config.grid.size and config.grid.pixel_size else None
    found, simple = search(data, fixed, SamplingChoice(smearing=config.grid.smearing), components, anchored, context)
    found = widen(found, anchored, fixed, config.model.background is None, journal)
    best = reconsider(found, simple, whole, channels, anchored, context) if len(channels) > 1 else found
    coarse = best.problem.grid
    field, centre = field_for_image(best.estimate.image, coarse, data.resolution, anchored)
    # Calibration errors that find no room in the outskirts end up on the object.
    is_cramped = not fixed and best.estimate.chi2 > GOOD_CHI2 and field < _ROOMY_FIELD * data.resolution
    grid = choose_grid(config.grid, field + is_cramped * _MORE_ROOM * data.resolution, data.resolution, len(channels))
    if (lost := 1 - regrid(best.estimate.image, coarse, grid, centre).sum()) > 0.02:
        journal.warn(
            f"the {grid.field:.3g} mas field leaves out {lost:.0%} of the flux; it needs about {field:.3g} mas"
        )
    start = best.estimate.moved(coarse, grid, centre)
    if start.components and best.background < 0:
        # Left free, a V(0) above 1 would drift upwards together with a flat pedestal in the image.
        start = replace(start, components=replace(start.components, free=np.zeros_like(start.components.free)))
    if is_cramped:
        journal.note("added room for a closer fit; faint light far out may stand for calibration errors")
        # Empty pixels have no gradient.
        start = replace(start, image=unit_flux(start.image + _STRAY_LIGHT / start.image.size))
    return Opening(grid, start, found=found, is_settled=best is not found)
