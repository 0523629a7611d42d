"""V(u, v) = sum I exp(-2 pi i (u east + v north)) / sum I

The exact visibilities and observables of a sky, with its stars, for reports and simulations.
"""

import numpy as np

from oirecon.core.components import EAST, NORTH
from oirecon.core.dataset import Dataset
from oirecon.core.frequencies import Frequencies
from oirecon.core.grid import unit_flux
from oirecon.core.sky import Sky
from oirecon.likelihood.residuals import model_values
from oirecon.operators.fourier.nufft import NufftSampling
from oirecon.operators.fourier.smearing import Smearing


def _reach(sky: Sky, mjd: np.ndarray | None) -> float:
    """Return a distance from the origin that no light passes."""
    if not sky.components:
        return sky.grid.field
    distances = np.hypot(*sky.components.values[:, [EAST, NORTH]].T)
    for row, motion in sky.components.motions.items() if mjd is not None else ():
        distances[row] += np.hypot(*motion.displacement(np.asarray(mjd)).T).max()
    return max(sky.grid.field, distances.max())


def sky_visibilities(
    sky: Sky, uv: np.ndarray, wave: np.ndarray, band: np.ndarray, mjd: np.ndarray | None = None
) -> np.ndarray:
    """Return normalised visibilities at frequencies (n, 2) in cycles per mas. With no dates, nothing moves."""
    plane = sky.channels.assign(wave)
    smearing = Smearing(uv, wave, band, _reach(sky, mjd)) if sky.smearing else None
    if smearing:
        uv, wave, plane = smearing.uv, smearing.wave, np.repeat(plane, smearing.count)
        mjd = None if mjd is None else np.repeat(mjd, smearing.count)
    order = np.argsort(plane, kind="stable")
    values = np.empty(len(uv), complex)
    sampling = NufftSampling(sky.grid, uv[order], plane[order], len(sky.planes))
    values[order] = sampling.forward(unit_flux(sky.planes))
    if sky.components:
        values = sky.components.mix(values, uv, wave, mjd)[0]
    return smearing.average(values) if smearing else values


def predict(sky: Sky, data: Dataset) -> dict[str, np.ndarray]:
    """Return the model of every value in the data."""
    at = Frequencies.of(data)
    return model_values(data, at, sky_visibilities(sky, at.uv, at.wave, at.band, at.mjd))
