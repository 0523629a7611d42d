from types import SimpleNamespace

import numpy as np

from oirecon.analysis.uncertainty.sources import stars_of
from oirecon.core.channels import native_channels
from oirecon.model.parts.source import Source
from oirecon.model.scene import Part, Scene
from oirecon.model.spectrum import Spectrum, free_spectrum
from oirecon.search.simplify import needless_parts

BEAM = 2.0
CHANNELS = native_channels(np.linspace(2e-6, 2.4e-6, 6), np.full(6, 5e-8))


def cube_of(*sources):
    """Each source is its place, its diameter and its flux."""
    parts = []
    for place, diameter, flux in sources:
        spectrum = free_spectrum(Spectrum.of(flux, 2.2e-6), CHANNELS, None, np.zeros(len(CHANNELS)))
        parts.append(Part(Source.of(np.array(place, float), diameter, BEAM), (spectrum,)))
    return Scene(tuple(parts), False)


def test_of_two_sources_that_trade_their_flux_the_brighter_stays():
    scene = cube_of(((0, 0), 0.3, 0.6), ((9, 4), 1.5, 0.1), ((9.1, 4), 0.3, 0.29), ((-7, 2), 0.3, 0.01))
    fit = SimpleNamespace(scene=scene, flux_errors=lambda: np.array([0.01, 2.0, 0.7, 2.0]))
    assert needless_parts(fit, SimpleNamespace(resolution=BEAM)) == [1, 3]


def test_a_disc_around_a_star_of_a_cube_is_its_envelope_but_a_close_companion_is_a_star():
    scene = cube_of(((0, 0), 0.3, 0.5), ((0.05, 0), 4.0, 0.2), ((9, 4), 0.8, 0.2), ((9.9, 4), 0.3, 0.1))
    assert stars_of(scene, BEAM) == [0, 2, 3]
