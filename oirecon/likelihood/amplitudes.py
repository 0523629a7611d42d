"""Visibility amplitudes estimated from the data alone, at frequencies that may have no V2 of their own."""

import numpy as np

from oirecon.core.dataset import Dataset
from oirecon.core.frequencies import Frequencies

GUESSED_AMPLITUDE_ERROR = 0.3  # the relative error granted to an amplitude that was not measured
NEAR_A_NULL = 0.3  # of the measured amplitude: a model that is fainter still is crossing a null
_MOST_NEIGHBOURS = 2000  # enough to find a near one
_CHUNK = 64  # keeps the distances in the processor's cache


def measured_amplitudes(data: Dataset, frequencies: Frequencies) -> tuple[np.ndarray, np.ndarray]:
    """Return |V| and its error at each frequency, from the nearest V2 or amplitude. |V| is kept above its noise."""
    kind = next((kind for kind in ("v2", "visamp") if kind in data), "corrflux")
    if kind not in data:
        return np.full(len(frequencies), 0.5), np.full(len(frequencies), 0.5)
    observable = data[kind]
    if kind == "v2":
        amplitude = np.sqrt(np.maximum(observable.value, 0) + 0.5 * observable.error)
        error = observable.error / (2 * amplitude)
    else:
        amplitude, error = np.maximum(observable.value, observable.error), observable.error
    measured_at = frequencies.index[kind][:, 0]
    source = np.full(len(frequencies), -1)
    source[measured_at] = np.arange(len(observable))
    missing = np.flatnonzero(source < 0)
    candidates = np.arange(0, len(observable), -(-len(observable) // _MOST_NEIGHBOURS))
    points = frequencies.uv[measured_at[candidates]].astype(np.float32)
    # The nearest point p to u, or to -u, has the largest |u . p| - |p|^2 / 2.
    halves = (points**2).sum(axis=1) / 2
    for start in range(0, len(missing), _CHUNK):
        part = missing[start : start + _CHUNK]
        nearness = np.abs(frequencies.uv[part].astype(np.float32) @ points.T)
        nearness -= halves
        source[part] = candidates[nearness.argmax(axis=1)]
    amplitude, error = np.minimum(amplitude[source], 1.0), error[source]
    amplitude[frequencies.zero] = 1.0
    return amplitude, error
