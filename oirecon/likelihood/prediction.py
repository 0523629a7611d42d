"""V(u, v) = sum I exp(-2 pi i (u east + v north)) / sum I

The exact visibilities and observables of a sky, with its stars, for reports and simulations.
"""

from dataclasses import replace

import numpy as np

from oirecon.core.dataset import Dataset
from oirecon.core.fibres import fibre_dimming
from oirecon.core.frequencies import Frequencies
from oirecon.core.grid import unit_flux
from oirecon.likelihood.residuals import model_values
from oirecon.model.composite import Composite
from oirecon.model.parts.moving import Moving
from oirecon.model.shape import View
from oirecon.model.sky import Sky
from oirecon.operators.fourier.fibres import dimmed
from oirecon.operators.fourier.nufft import NufftSampling
from oirecon.operators.fourier.sampling import Sampling
from oirecon.operators.fourier.smearing import Smearing


def _reach(sky: Sky, mjd: np.ndarray) -> float:
    """Return a distance from the origin that no light passes."""
    distances = [sky.grid.field]
    for star in (part.shape for part in sky.beside):
        moved = np.hypot(*star.motion.displacement(mjd).T).max() if isinstance(star, Moving) else 0
        distances.append(np.hypot(*star.position) + moved)
    return max(distances)


def sky_visibilities(
    sky: Sky,
    uv: np.ndarray,
    wave: np.ndarray,
    band: np.ndarray,
    mjd: np.ndarray | None = None,
    aperture: np.ndarray | None = None,
) -> np.ndarray:
    """Return normalised visibilities at frequencies (n, 2) in cycles per mas.

    With no dates nothing moves, and with no apertures no fibre dims the light.
    """
    if mjd is None and sky.composite and sky.composite.moving:
        sky = replace(sky, composite=Composite.from_table(sky.composite.table, sky.composite.reference))
    mjd = np.zeros(len(uv)) if mjd is None else mjd
    if sky.aperture is None or aperture is None:
        return _dimmed_visibilities(sky, uv, wave, band, mjd, None)
    dimming = np.maximum(fibre_dimming(aperture, wave, sky.aperture), 0)
    whole, passed = (_dimmed_visibilities(sky, 0 * uv, wave, band, mjd, k).real for k in (None, dimming))
    return _dimmed_visibilities(sky, uv, wave, band, mjd, dimming) / (1 - whole + passed)


def _dimmed_visibilities(
    sky: Sky, uv: np.ndarray, wave: np.ndarray, band: np.ndarray, mjd: np.ndarray, dimming: np.ndarray | None
) -> np.ndarray:
    if sky.exact:
        return sky.exact.observe(Frequencies.at(uv, wave, band, dimming), sky.smearing)
    plane = sky.channels.assign(wave)
    smearing = Smearing(uv, wave, band, _reach(sky, mjd)) if sky.smearing else None
    if smearing:
        uv, wave = smearing.uv, smearing.wave
        plane, mjd = np.repeat(plane, smearing.count), np.repeat(mjd, smearing.count)
        dimming = None if dimming is None else np.repeat(dimming, smearing.count)
    order = np.argsort(plane, kind="stable")
    values = np.empty(len(uv), complex)
    sampling: Sampling = NufftSampling(sky.grid, uv[order], plane[order], len(sky.planes))
    if dimming is not None:
        sampling = dimmed(sampling, dimming[order])
    values[order] = sampling.forward(unit_flux(sky.planes))
    if sky.composite:
        at = replace(Frequencies.at(uv, wave, 0 * wave, dimming), mjd=mjd)
        values = sky.composite.mix(values, View(at)).value.astype(complex)
    return smearing.average(values) if smearing else values


def predict(sky: Sky, data: Dataset) -> dict[str, np.ndarray]:
    """Return the model of every value in the data."""
    at = Frequencies.of(data)
    return model_values(data, at, sky_visibilities(sky, at.uv, at.wave, at.band, at.mjd, at.aperture))
