"""The stars and the background that the settings give."""

from dataclasses import replace

import numpy as np

from oirecon.core.dataset import Dataset, spans_a_band
from oirecon.model.composite import Composite, Pixels, power_law
from oirecon.model.parts.background import Background
from oirecon.model.parts.source import Source
from oirecon.model.scene import Part
from oirecon.model.shape import Shape
from oirecon.settings.model import ModelConfig


def given_composite(model: ModelConfig, data: Dataset) -> Composite | None:
    if not model.stars and not model.background:
        return None
    has_colour, reference = spans_a_band(data.column("wave")), model.reference_wave or data.middle_wave

    def part(shape: Shape, flux: float, index: float, fits_flux: bool, fits_index: bool) -> Part:
        fixed = power_law(shape, flux, index, reference)
        return replace(fixed, spectra=(fixed.spectra[0].freed(fits_flux, fits_index and has_colour),))

    # Only differences of indices can be measured, so the image's needs a star to be measured against.
    rest, index = 1 - sum(star.flux for star in model.stars), model.image_index or 0
    image = part(Pixels(), rest, index, True, bool(model.stars) and model.image_index is None)
    index = index if model.background_index is None else model.background_index
    fits_index = bool(model.background and model.stars) and model.background_index is None
    parts = [image, part(Background(), 0, index, bool(model.background), fits_index)]
    for star in model.stars:
        spread = data.resolution if "position" in star.fit else 0.0
        disc = Source.uniform(np.array([star.east, star.north]), star.diameter, spread)
        parts.append(part(disc, star.flux, star.index, "flux" in star.fit, "index" in star.fit))
    return Composite(tuple(parts))
