"""Where a companion may be in each epoch, from a plain pair of stars fitted to that epoch alone."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import special

from oirecon.core.components import disc_visibility
from oirecon.core.dataset import DIFFERENTIAL_KINDS, Dataset, epochs_of
from oirecon.core.frequencies import Frequencies
from oirecon.fitting.least_squares import least_squares
from oirecon.likelihood.amplitudes import measured_amplitudes
from oirecon.likelihood.lenient import forgiving, robust
from oirecon.likelihood.tied import TiedTerm
from oirecon.model.scene import Scene
from oirecon.model.shape import View
from oirecon.search.scan import WideField, search_radius
from oirecon.selection.reduction import merged_channels, thinned

_LOGIT, _PLACE, _DIAMETER, _LEVEL = 0, slice(1, 3), 3, 4  # a pair's parameters; lengths in resolution elements
_MOST_VALUES, _FEWEST_VALUES = 300, 12  # of each kind, and of all, in an epoch
_PARTS_OF_A_NIGHT = 5
_PEAKS, _FITTED, ALIASES = 40, 10, 6  # places that are tried, fitted and kept
_SLACK = 0.2  # of what a crude model misses: a pair should miss little but the calibration


@dataclass(frozen=True)
class Epoch:
    """The places of the companion, the best first."""

    mjd: float
    positions: np.ndarray  # (ALIASES, 2) in mas
    doubts: np.ndarray  # the log of each place's misfit over the best one's
    flux: float
    diameter: float  # of the primary
    misfit: float  # mean square, of the best place
    scene_misfit: float  # the same for the scene that the pair is held against


def epoch_labels(mjd: np.ndarray) -> np.ndarray:
    """Number the nights, or the parts of a lone one."""
    if (nights := epochs_of(mjd)).any():
        return nights
    dates, which = np.unique(mjd, return_inverse=True)
    return which * min(_PARTS_OF_A_NIGHT, len(dates)) // len(dates)


def find_epochs(data: Dataset, smearing: bool, scene: Scene | None = None) -> Iterator[Epoch]:
    """Yield the epochs that have enough data, the largest first."""
    resolution, radius = data.resolution, search_radius(data)
    data = merged_channels(data.without("t3amp", *DIFFERENTIAL_KINDS), 10 * _MOST_VALUES)
    mjd = data.column("mjd")
    labels = epoch_labels(mjd) if len(mjd) else np.zeros(0, int)
    for label in np.argsort(-np.bincount(labels), kind="stable"):
        if len(dates := mjd[labels == label]) >= _FEWEST_VALUES:
            own = data.where(lambda o, dates=dates: np.isin(o.mjd, dates))  # type: ignore[misc]
            yield _Pairs(forgiving(thinned(own, _MOST_VALUES), _SLACK), resolution, smearing).epoch(radius, scene)


class _Pairs:
    def __init__(self, data: Dataset, resolution: float, smearing: bool) -> None:
        self._at, self._resolution, self._mjd = Frequencies.of(data), resolution, float(data.column("mjd").mean())
        band = self._at.band if smearing else np.zeros(len(self._at))
        self._uv, self._widths = self._at.uv * resolution, (band / self._at.wave)[:, None]
        self._term = TiedTerm(data, self._at, measured_amplitudes(data, self._at)[0])

    def _visibilities(self, trials: np.ndarray) -> np.ndarray:
        flux, cycles = special.expit(trials[:, _LOGIT]), self._uv @ trials[:, _PLACE].T
        primary = disc_visibility(np.outer(np.hypot(*self._uv.T), trials[:, _DIAMETER]))
        companion = np.exp(-2j * np.pi * cycles) * np.sinc(cycles * self._widths)
        return (((1 - flux) * primary + flux * companion) * (1 - 0.1 * trials[:, _LEVEL])).astype(np.complex64)

    def _robust(self, visibilities: np.ndarray) -> np.ndarray:
        return robust(self._term.residuals(visibilities))

    def _residuals(self, trials: np.ndarray) -> np.ndarray:
        return np.hstack([self._robust(self._visibilities(trials)), 2 * trials[:, _LEVEL, None]])

    def _ranked(self, trials: np.ndarray) -> np.ndarray:
        return trials[np.argsort((self._residuals(trials) ** 2).sum(axis=1))]

    def epoch(self, radius: float, scene: Scene | None) -> Epoch:
        singles = np.array([[-20, 0, 0, size, level] for size, level in product(np.arange(0.2, 3, 0.3), range(4))])
        single = self._ranked(singles)[0]
        gradient = self._term(self._visibilities(single[None])[:, 0])[1]
        peaks = WideField(self._uv, 1.0, radius).peaks(gradient)[:_PEAKS]
        sizes = {0.3, single[_DIAMETER]}
        trials = product((-3.0, -2.0, -1.0, -0.1), np.vstack([peaks, -peaks]), sizes)
        rough = _distinct(self._ranked(np.array([[logit, *p, size, 0] for logit, p, size in trials])))[:_FITTED]
        fitted = np.array([least_squares(self._residuals, trial, 8)[0] for trial in rough])
        fitted[fitted[:, _LOGIT] > 0, : _PLACE.stop] *= -1  # the primary is the brighter star
        kept = _distinct(self._ranked(np.vstack([fitted, fitted[:2] * [1, -1, -1, 1, 1]])))
        kept = kept[np.arange(ALIASES).clip(max=len(kept) - 1)]
        misfits, best = (self._residuals(kept) ** 2).mean(axis=1) + 1e-3, kept[0]
        other = self._robust(scene.respond(View(self._at, scene.smearing)).value[:, None]) if scene else np.inf
        return Epoch(
            self._mjd,
            kept[:, _PLACE] * self._resolution,
            np.log(misfits / misfits[0]),
            float(special.expit(best[_LOGIT])),
            abs(best[_DIAMETER]) * self._resolution,
            float(misfits[0]),
            float(np.mean(np.square(other))),
        )


def _distinct(trials: np.ndarray) -> np.ndarray:
    gaps = np.linalg.norm(trials[:, None, _PLACE] - trials[:, _PLACE], axis=2)
    return trials[~np.tril(gaps < 0.5, -1).any(axis=1)]
