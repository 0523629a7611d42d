"""true wavelength = stated wavelength (1 + scale), with one scale ~ Normal(0, data.wavelength_error^2) for each setup

A setup is one set of channels. The data can only tell how the scales of several setups differ. What they have in
common changes every size alike, and goes into the errors of those.
"""

from dataclasses import replace

import numpy as np

from oirecon.core.dataset import Dataset
from oirecon.fitting.linear import Linear
from oirecon.fitting.posterior import Posterior
from oirecon.model.parts.source import Source
from oirecon.search import tuning
from oirecon.search.finalists import carried_noise
from oirecon.search.halving import Candidate, fit_candidate
from oirecon.search.setup import Setup

_STEP = 0.1  # of the finite difference, in deviations of the prior
_ITERATIONS = 3


def rescaled(data: Dataset, scales: np.ndarray) -> Dataset:
    """Return it with the spatial frequencies of the true wavelengths. The channels keep their stated names."""
    return data.transform(lambda _, o: replace(o, uv=o.uv / (1 + scales[o.setup, None, None])))


def with_scales(setup: Setup, scales: np.ndarray) -> Setup:
    observed = replace(setup.observed, data=rescaled(setup.observed.data, scales))
    return replace(setup, observed=observed, whole=rescaled(setup.whole, scales), given=rescaled(setup.given, scales))


def _newton_step(fit: Posterior, setup: Setup, scales: np.ndarray) -> tuple[np.ndarray, float, float]:
    """Return the next scales, the gain in score that they promise, and what their freedom costs."""
    observed, sigma, temperature = setup.observed, setup.config.wavelength_error, fit.noise.temperature
    nudged = with_scales(setup, np.full(len(scales), _STEP * sigma)).observed
    slope = (nudged.errors(fit.scene) - observed.errors(fit.scene)) / _STEP
    columns = np.where(observed.data.column("setup")[:, None] == np.arange(len(scales)), slope[:, None], 0)
    curvature = columns.T @ fit.laplace.precision(columns) / temperature + np.eye(len(scales))
    downhill = Linear(observed, fit).pull @ columns / temperature - scales / sigma
    step = np.linalg.solve(curvature, downhill)
    return scales + sigma * step, float(step @ downhill) / 2, float(np.linalg.slogdet(curvature)[1]) / 2


def _held_still(fit: Posterior, setup: Setup) -> Posterior:
    """A companion that seems to move in or out between two setups may be still."""
    scene = fit.scene
    if not scene.moving or setup.config.model.motion != "auto":
        return fit
    for number, source in fit.scene.moving.items():
        scene = scene.with_shape(number, Source.of(source.position, source.diameter, source.resolution, source.trials))
    return fit_candidate(setup, fit.noise, Candidate(scene), learn=True)


def different_scales(leader: Posterior, setup: Setup) -> tuple[np.ndarray, Posterior, Setup] | None:
    """Return the scale of each setup, with a fit under those, if the evidence is that they differ."""
    sigma = setup.config.wavelength_error
    if not sigma or np.ptp(setup.observed.data.column("setup")) == 0:
        return None
    fit, own, scales = _held_still(leader, setup), setup, np.zeros(setup.given.column("setup").max() + 1)
    for iteration in range(_ITERATIONS):
        if not np.isfinite(fit.cost):
            return None
        scales, gain, freedom = _newton_step(fit, own, scales)
        if iteration == 0 and gain - freedom < tuning.SCALES_PENALTY and fit is leader:
            return None
        own = with_scales(setup, scales)
        fit = fit_candidate(own, carried_noise(fit, own), Candidate(fit.scene, rough=False), learn=True)
    cost = np.sum((scales / sigma) ** 2) / 2 + freedom + tuning.SCALES_PENALTY
    return (scales, fit, own) if fit.evidence - cost * fit.noise.temperature > leader.evidence else None
