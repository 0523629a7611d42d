"""Where a companion is expected, and where bandwidth smearing has to be modelled for it."""

import numpy as np

from oirecon.model.parts.source import Source
from oirecon.operators.fourier.smearing import smearing_cycles
from oirecon.search import tuning
from oirecon.search.scan import search_radius
from oirecon.search.setup import Setup


def source_at(position: np.ndarray, diameter: float, setup: Setup) -> Source:
    """Return a companion under the prior that separations are spread evenly in their logarithm."""
    trials = 2 * np.pi * np.log(search_radius(setup.observed.data)) * (1 + position @ position / setup.resolution**2)
    return Source.of(position, diameter, setup.resolution, trials)


def fades(setup: Setup, separation: float) -> bool:
    """Tell whether smearing may be modelled, and would matter for a source this far from the centre."""
    at = setup.observed.frequencies
    return setup.may_smear and smearing_cycles(at.uv, at.wave, at.band, separation) > tuning.FADING
