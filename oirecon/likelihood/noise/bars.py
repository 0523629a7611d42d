"""bar = level of the row * wavelength^slope * sqrt(model^2 + knee^2)

The error bars that shared errors scale with. A pipeline makes each bar from its measured value, often as 5 or 10% of
it, so the bars of amplitudes repeat their noise. A shared error of that shape could cancel the noise by shrinking the
data, and the model would end far below them (Peelle's puzzle). These bars follow the model instead, and are
smooth along a row, as calibration errors are.
"""

from dataclasses import dataclass

import numpy as np

from oirecon.core.dataset import AMPLITUDE_KINDS, Dataset, Observable, labels_of

_KNEES = np.geomspace(1e-5, 30, 100)  # over the highest values; with the last, the bars do not depend on the value
_ENOUGH_VALUES = 1000  # to find a knee
_ONE_CHANNEL = 1e-12  # gives it a slope of zero


@dataclass(frozen=True)
class SharedBars:
    floor: np.ndarray  # the bar of a value of zero
    share: np.ndarray  # of the value, added in quadrature

    @staticmethod
    def of(data: Dataset) -> "SharedBars":
        floor, share = data.column("error").astype(float), np.zeros(len(data))
        for kind, part in data.slices.items():
            if kind in AMPLITUDE_KINDS:  # the bar of a phase says nothing of the sign of its error
                knee = _knees(data[kind])
                share[part] = _levels(data[kind], knee)
                floor[part] = share[part] * knee
        return SharedBars(floor, share)

    def at(self, model: np.ndarray) -> np.ndarray:
        return np.hypot(self.floor, self.share * model)


def _knees(o: Observable) -> np.ndarray:
    """Return for each value the level above which its instrument's bars grow in proportion."""
    knees = np.zeros(len(o))
    for instrument in np.unique(o.instrument):
        own = np.flatnonzero(o.instrument == instrument)
        some = own[np.linspace(0, len(own) - 1, min(len(own), _ENOUGH_VALUES)).astype(int)]
        value, error = o.value[some], o.error[some]
        colour = np.log(o.wave[some]) - np.log(o.wave[some]).mean()
        trials = _KNEES * np.quantile(np.hypot(value, error), 0.95)
        ratios = np.log(error / np.hypot(value, trials[:, None]))
        ratios -= np.outer(ratios @ colour, colour) / (colour @ colour + _ONE_CHANNEL)  # the slope explains this much
        scatter = np.abs(ratios - np.median(ratios, axis=1, keepdims=True)).mean(axis=1)
        knees[own] = trials[scatter.argmin()]
    return knees


def _levels(o: Observable, knee: np.ndarray) -> np.ndarray:
    """Return what is left of the bars without their values: a level for each row, and one slope for an instrument."""
    rows, instruments = labels_of(o.row), labels_of(o.instrument)

    def row_mean(values: np.ndarray) -> np.ndarray:
        return (np.bincount(rows, values) / np.bincount(rows))[rows]

    ratio = np.log(o.error / np.hypot(o.value, knee))
    colour = np.log(o.wave) - row_mean(np.log(o.wave))
    slopes = np.bincount(instruments, colour * ratio) / (np.bincount(instruments, colour**2) + _ONE_CHANNEL)
    return np.exp(row_mean(ratio) + slopes[instruments] * colour)
