"""The model of each measurement, and the chi-squares that are reported."""

import numpy as np

from oirecon.core.dataset import PHASE_KINDS, Dataset
from oirecon.core.frequencies import Frequencies
from oirecon.likelihood.differential import Reference, wrap


def model_values(data: Dataset, frequencies: Frequencies, visibilities: np.ndarray) -> dict[str, np.ndarray]:
    """Return the model of every value. A phase is given on the turn nearest to its measurement."""
    models = {}
    for kind, o in data.observables.items():
        product = frequencies.products(kind, visibilities)
        reference = Reference(o, o.error**-2) if o.order.max() >= 0 else None
        if kind in PHASE_KINDS:
            difference = np.angle(product) - o.value
            models[kind] = o.value + (reference.phase_residuals(difference) if reference else wrap(difference))
        else:
            amplitude = np.abs(product) ** (2 if kind == "v2" else 1)
            models[kind] = reference.scaled_amplitudes(amplitude, o.value) if reference else amplitude
    return models


def normalised_residuals(data: Dataset, models: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {kind: (models[kind] - o.value) / o.error for kind, o in data.observables.items()}


def reduced_chi2(data: Dataset, models: dict[str, np.ndarray]) -> dict[str, float]:
    """Return the mean squared residual of each kind."""
    return {kind: float(np.mean(r**2)) for kind, r in normalised_residuals(data, models).items()}


def overall_chi2(data: Dataset, chi2: dict[str, float]) -> float:
    return sum(value * len(data[kind]) for kind, value in chi2.items()) / sum(len(data[kind]) for kind in chi2)
