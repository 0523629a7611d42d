"""A matched filter for one more source, over all the field that the data can see."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from oirecon.fit.linear import Linear
from oirecon.fit.posterior import Posterior
from oirecon.model.scene import STAR_SURPRISE, faintness
from oirecon.operators.fourier.smearing import Smearing
from oirecon.search.companion_prior import fades, source_at
from oirecon.search.halving import Entrant
from oirecon.search.scan import WideField, search_radius
from oirecon.search.setup import Setup

_CANDIDATES = 40  # peaks of the quick map that get the exact test
_NEAR = 5.0  # resolution elements within which all peaks do, since the star's own freedom lowers the map there
_MOST_TRIALS = 3  # aliases of one companion can be nearly as strong as it is
_FLUX_SURPRISE = 2.5  # a flux is measured to about a tenth of the range that it could have had
_BRIGHT = 0.03  # share of the flux, from which a companion is no small change
_CLOSEST = 0.6  # resolution elements from a compact star's edge; nearer light is a part of the star
_UNMODELLED = 2.0  # on a flux's error: the search sees fewer data, and the noise absorbs a companion until it is found
_FOUND = 1.3  # deviations above the threshold, at which nine in ten companions pass it


def thresholds(places: np.ndarray, fluxes: np.ndarray, setup: Setup) -> np.ndarray:
    """Return the signal-to-noise ratios at which companions pay for their surprise."""
    nearest = source_at(np.zeros(2), 0, setup).surprise + STAR_SURPRISE + _FLUX_SURPRISE + faintness(fluxes)
    return np.sqrt(2 * (nearest + np.log1p((places**2).sum(axis=1) / setup.resolution**2)))


def _points(linear: Linear, setup: Setup, places: np.ndarray) -> np.ndarray:
    """Return how the visibilities change for each unit of flux in a point, (frequencies, places)."""
    frequencies = setup.observed.frequencies
    cycles = (frequencies.uv @ places.T).astype(np.float32)
    width = (setup.may_smear * frequencies.band / frequencies.wave).astype(np.float32)[:, None]
    angle = np.float32(-2 * np.pi) * cycles
    changes = (np.cos(angle) + 1j * np.sin(angle)) * np.sinc(cycles * width) - linear.visibilities[:, None]
    if frequencies.loss is not None:
        changes *= np.exp(-np.minimum(np.outer(frequencies.dimming, (places**2).sum(axis=1)), 30))
    return changes


def free_peaks(linear: Linear, pull: np.ndarray, setup: Setup) -> np.ndarray:
    """Return the places, clear of the stars, where a point would follow these weighted residuals. The best is first."""
    at, resolution, scene = setup.observed.frequencies, setup.resolution, linear.fit.scene
    radius = search_radius(setup.observed.data)
    nodes = Smearing(at.uv, at.wave, at.band, setup.may_smear * radius * resolution)
    places = WideField(nodes.uv, resolution, radius).peaks(nodes.spread(-(linear.jacobian.conj().T @ pull)))
    for star in (scene.parts[number].shape for number in scene.compact):
        places = places[np.hypot(*(places - star.place).T) > star.diameter / 2 + _CLOSEST * resolution]
    return places


def scan(linear: Linear, setup: Setup) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the places where a point would help most, with its flux and its gain in score there, the best first."""
    resolution, places = setup.resolution, free_peaks(linear, linear.pull, setup)
    places = places[(np.arange(len(places)) < _CANDIDATES) | (np.hypot(*places.T) < _NEAR * resolution)]
    flux, error = linear.amounts(_points(linear, setup, places))
    gain = (np.maximum(flux / error, 0) ** 2 - thresholds(places, flux, setup) ** 2) / 2
    order = np.argsort(-gain)
    return places[order], flux[order], gain[order]


def companions(linear: Linear, setup: Setup) -> Iterator[Entrant]:
    if not setup.finds_sources:
        return
    scene, (places, fluxes, gains) = linear.fit.scene.rebased(), scan(linear, setup)
    for place, flux, gain in zip(places[:_MOST_TRIALS], fluxes, gains, strict=False):
        if gain > max(0, 0.7 * gains[0] - 3):
            trial = scene.adding(setup.part(source_at(place, 0, setup), min(flux, 0.5)))
            smearing = scene.smearing or fades(setup, np.hypot(*place))
            yield Entrant(replace(trial, smearing=smearing), rough=flux > _BRIGHT)


def contrast_limits(fit: Posterior, setup: Setup) -> list[tuple[float, float]]:
    """Return separations in mas, each with the flux at which nine in ten companions would have been found."""
    turns, linear = np.exp(2j * np.pi * (np.arange(20) + 0.37) / 20), Linear(setup.observed, fit)
    first, limits = max(1.5 * setup.resolution, *(part.shape.diameter for part in fit.scene.parts)), []
    for radius in np.geomspace(first, max(search_radius(setup.observed.data) * setup.resolution, 2 * first), 10):
        places = np.column_stack([turns.real, turns.imag]) * radius
        least = error = _UNMODELLED * linear.amounts(_points(linear, setup, places))[1]
        for _ in range(5):
            least = error * (thresholds(places, least, setup) + _FOUND)
        limits.append((float(radius), float(min(np.quantile(least, 0.8), 1))))
    return limits
