"""phase = arg V - p(1 / wavelength), and amplitude = |V| p(1 / wavelength)

Differential values, and correlated fluxes of unknown total, are relative to a polynomial p. It is fitted to each
segment of values (usually a table row) by weighted least squares. Arrays are (n,), and phases in radians.
"""

import numpy as np
from scipy import sparse

from oirecon.core.dataset import Observable, labels_of

_LAG_RATIO = 4  # a delay measured over one lag must leave well under half a turn over the next


def wrap(phase: np.ndarray) -> np.ndarray:
    return phase - (2 * np.pi) * np.rint(phase * (0.5 / np.pi))


def segment_coordinate(observable: Observable) -> tuple[np.ndarray, np.ndarray]:
    """Return the number of each value's segment, and its wavenumber scaled to lie within -1 and 1 there."""
    segment = labels_of(observable.segment)
    number = 1 / observable.wave
    number = number - (np.bincount(segment, number) / np.bincount(segment))[segment]
    reach = np.zeros(segment.max() + 1)
    np.maximum.at(reach, segment, np.abs(number))
    return segment, number / np.maximum(reach, 1e-9 / observable.wave.min())[segment]


class Reference:
    def __init__(self, observable: Observable, weight: np.ndarray) -> None:
        self._weight, self._is_sloped = weight, observable.order > 0
        self._segment, self._number = segment, number = segment_coordinate(observable)
        self._sum = sparse.csr_array((np.ones(len(segment)), (segment, np.arange(len(segment)))))
        self._powers = [number**degree * (degree <= observable.order) for degree in range(observable.order.max() + 1)]
        self._basis = self._orthonormal(self._powers)
        self._lags, lag, rising = [], 1, np.lexsort((number, segment))
        while len(self._powers) > 1 and lag <= np.bincount(segment).max() / 2:
            early, late = rising[:-lag], rising[lag:]
            pair = (segment[early] == segment[late]) & (observable.order[early] > 0)
            early, late = early[pair], late[pair]
            share = np.minimum(weight[early], weight[late])
            total = sparse.csr_array((share, (segment[early], np.arange(len(early)))), (self._sum.shape[0], len(early)))
            span = total @ (number[late] - number[early]) / (total.sum(axis=1) + 1e-300)
            self._lags.append((early, late, total, np.where(span > 0, span, np.inf)))
            lag *= _LAG_RATIO

    def phase_residuals(self, difference: np.ndarray) -> np.ndarray:
        """Remove the polynomial from phase errors. A delay can wind them many times, so it goes before any wrap."""
        for early, late, total, span in self._lags:
            delay = _mean_angle(total, difference[late] - difference[early]) / span
            difference = difference - delay[self._segment] * self._number
        mean = _mean_angle(self._sum, difference, self._weight)[self._segment]
        return self._remove(wrap(difference - mean), self._basis)

    def scaled_amplitudes(self, model: np.ndarray, value: np.ndarray) -> np.ndarray:
        """Return the model times the polynomial that fits each segment best."""
        if len(self._powers) > 1:  # the data were divided by a polynomial, and its inverse is none
            trend = model - self._remove(model, self._basis)
            model = np.where(self._is_sloped & (trend > 0.1 * model), model / np.maximum(trend, 1e-30), model)
        fitted = value - self._remove(value, self._orthonormal([model * power for power in self._powers]))
        return np.where(self._powers[0] > 0, fitted, model)

    def _segment_sum(self, values: np.ndarray) -> np.ndarray:
        return (self._sum @ values)[self._segment]

    def _orthonormal(self, vectors: list[np.ndarray]) -> list[np.ndarray]:
        basis: list[np.ndarray] = []
        for vector in vectors:
            rest = self._remove(vector, basis)
            norm, before = (np.sqrt(self._segment_sum(self._weight * v**2)) for v in (rest, vector))
            basis.append(np.divide(rest, norm, out=np.zeros(len(rest)), where=norm > 1e-8 * before))
        return basis

    def _remove(self, values: np.ndarray, basis: list[np.ndarray]) -> np.ndarray:
        for vector in basis:
            values = values - vector * self._segment_sum(self._weight * vector * values)
        return values


def _mean_angle(total: sparse.csr_array, angles: np.ndarray, weight: np.ndarray | float = 1.0) -> np.ndarray:
    angles = angles.astype(np.float32)  # many times faster, and only a first estimate
    return np.arctan2(total @ (weight * np.sin(angles)), total @ (weight * np.cos(angles)))
