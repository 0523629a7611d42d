"""The stars and the background that the settings give."""

import numpy as np

from oirecon.core.components import BACKGROUND, DIAMETER, EAST, FIRST_STAR, FLUX, IMAGE, INDEX, NORTH, Components
from oirecon.core.dataset import Dataset, spans_a_band
from oirecon.settings.model import ModelConfig


def initial_components(model: ModelConfig, data: Dataset) -> Components | None:
    if not model.stars and not model.background:
        return None
    values = np.zeros((FIRST_STAR + len(model.stars), 5))
    free = np.zeros(values.shape, bool)
    has_colour = spans_a_band(data.column("wave"))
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
    return Components(values, free, model.reference_wave or data.middle_wave)
