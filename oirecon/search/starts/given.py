"""The start that the settings ask for, in place of the search."""

import numpy as np

from oirecon.core.dataset import Dataset
from oirecon.core.grid import unit_flux
from oirecon.regularised.problem import Estimate
from oirecon.regularised.start import Start
from oirecon.run.context import Context
from oirecon.run.given_stars import given_composite
from oirecon.run.grid import choose_grid
from oirecon.search.parametric.simple_fits import fit_shapes, plain_model
from oirecon.search.starts.field import field_for_shapes


def given_start(data: Dataset, planes: int, context: Context) -> Start | None:
    config = context.config
    composite = given_composite(config.model, data)
    if config.start.image:
        given = context.images[config.start.image].grid
        as_given = config.grid.pixel_size is None and config.grid.size is None
        grid = given if as_given else choose_grid(config.grid, given.field, data.resolution, planes)
        return Start(grid, Estimate(unit_flux(context.image_on(config.start.image, grid)), composite))
    if config.start.is_searched:
        return None
    needs_fit = not (config.grid.size and config.grid.pixel_size) or config.start.kind in ("gaussian", "disc")
    models = fit_shapes(data) if needs_fit else []
    field = field_for_shapes(models, data, anchored=True)[0] if models else 0.0
    grid = choose_grid(config.grid, field, data.resolution, planes)
    image = 1.0 * (grid.radius == 0)[None]
    if config.start.kind == "random":
        return Start(grid, Estimate(image, composite), config.start.count, config.seed, is_guess=True)
    if config.start.kind != "point":
        fitted = next((s for s in models if s.body == config.start.kind and not s.companions), models[0])
        image = plain_model(config.start.kind, config.start.width or fitted.diameter, data).draw(grid, np.zeros(2))
    return Start(grid, Estimate(image, composite), is_guess=True)
