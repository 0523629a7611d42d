"""V(u, v) = sum I exp(-2 pi i (u east + v north)) / sum I

The exact visibilities and observables of a sky, with its stars, for reports and simulations.
"""

import numpy as np

from oirecon.core.dataset import Dataset
from oirecon.core.frequencies import Frequencies
from oirecon.core.grid import unit_flux
from oirecon.core.sky import Sky
from oirecon.likelihood.residuals import model_values
from oirecon.operators.fourier.nufft import NufftSampling
from oirecon.operators.fourier.smearing import Smearing


def sky_visibilities(sky: Sky, uv: np.ndarray, wave: np.ndarray, band: np.ndarray) -> np.ndarray:
    """Return normalised visibilities at frequencies (n, 2) in cycles per mas, in double precision."""
    plane = sky.channels.assign(wave)
    smearing = Smearing(uv, wave, band, sky.grid.field) if sky.smearing else None
    if smearing:
        uv, wave, plane = smearing.uv, smearing.wave, np.repeat(plane, smearing.count)
    order = np.argsort(plane, kind="stable")
    values = np.empty(len(uv), complex)
    sampling = NufftSampling(sky.grid, uv[order], plane[order], len(sky.planes))
    values[order] = sampling.forward(unit_flux(sky.planes))
    if sky.components:
        values = sky.components.mix(values, uv, wave)[0]
    return smearing.average(values) if smearing else values


def predict(sky: Sky, data: Dataset) -> dict[str, np.ndarray]:
    """Return the model of every value in the data."""
    frequencies = Frequencies.of(data)
    return model_values(data, frequencies, sky_visibilities(sky, frequencies.uv, frequencies.wave, frequencies.band))
