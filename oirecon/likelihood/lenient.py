"""Errors for a crude model, which is not to be held to the error bars."""

from dataclasses import replace

import numpy as np

from oirecon.core.dataset import PHASE_KINDS, Dataset, Observable
from oirecon.core.frequencies import Frequencies
from oirecon.likelihood.amplitudes import measured_amplitudes

_AMPLITUDE_SLACK, _PHASE_SLACK = 0.015, 0.2  # what a simple model misses of a real object; phases in radians
_ROBUST = 4.0  # errors


def forgiving(data: Dataset, share: float = 1.0) -> Dataset:
    """Widen the errors by a share of what a crude model is bound to miss."""
    frequencies = Frequencies.of(data)
    amplitudes = measured_amplitudes(data, frequencies)[0]

    def widen(kind: str, observable: Observable) -> Observable:
        legs = amplitudes[frequencies.index[kind]]
        if kind in PHASE_KINDS:
            slack = np.sqrt(_PHASE_SLACK**2 + ((_AMPLITUDE_SLACK / legs) ** 2).sum(axis=1))
        else:
            slack = np.hypot(_AMPLITUDE_SLACK, 0.05 * legs.prod(axis=1))
            slack *= 2 * legs[:, 0] + slack if kind == "v2" else 1
        return replace(observable, error=np.hypot(observable.error, share * slack))

    return data.transform(widen)


def robust(residuals: np.ndarray) -> np.ndarray:
    """Let residuals of more than a few errors count only logarithmically."""
    size = np.abs(residuals) / _ROBUST
    return np.copysign(_ROBUST * np.log(size + np.sqrt(size * size + 1)), residuals)  # np.arcsinh is far slower
