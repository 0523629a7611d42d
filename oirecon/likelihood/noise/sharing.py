"""error = white noise + A t

Each shared term t_k is a gain (a share of the amplitude) or an offset (radians) that several values have in common.
This file says which values share which terms. A is (values, terms).
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from oirecon.core.dataset import DIFFERENTIAL_KINDS, KINDS, PHASE_KINDS, Dataset, Observable, epochs_of, labels_of
from oirecon.kernels.ridge import elimination_order
from oirecon.likelihood.differential import segment_coordinate
from oirecon.likelihood.noise.bars import SharedBars
from oirecon.likelihood.noise.correlation import split_correlation

# The parts of an error. Their variances are kept in an array of (instruments, kinds, parts).
PARTS = (
    *("white", "row", "slope", "telescope", "baseline", "station", "channel", "drift"),
    *("smooth", "pattern", "track", "wander", "leg"),
)
WHITE, ROW, SLOPE, TELESCOPE, BASELINE, STATION, CHANNEL, DRIFT, SMOOTH, PATTERN, TRACK, WANDER, LEG = range(len(PARTS))
FREE = len(PARTS)  # the unknown reference of differential values
_OF_SHARED_BARS = [SMOOTH, PATTERN, TRACK, WANDER, LEG]
OF_ERROR_BARS = [WHITE, *_OF_SHARED_BARS]  # in error bars; the others are gains or radians
OF_ROW_MEAN = [ROW, TELESCOPE, BASELINE, STATION, DRIFT]
_OF_ONE_TRACK = [ROW, SLOPE, BASELINE, DRIFT, SMOOTH, PATTERN, TRACK, WANDER]
_CHANNELS_PER_RIPPLE, _MOST_RIPPLES = 12, 6  # cosines along a row, beyond its mean and slope
_DRIFT_TIME = 1.2 / 24  # days between the independent values of an error that drifts
_MASK_HOLES = 7  # no array of telescopes combines so many


class Sharing:
    """A track is one baseline or triangle through one night.

    Gains are shared by a row, by a telescope in one exposure, and by a track, a station or a channel all night. They
    also drift along a track, and slope with wavelength. Offsets belong to a row or a track, or drift. Part of the
    error bar itself is shared too, as when a pipeline adds its calibration error to every channel: it can be smooth
    along a row, repeat as a pattern of channels, last for a whole track, or wander along one. In a mask it
    also belongs to a baseline, and so to all its triangles. The matrix of OI_CORR is
    split into white noise and further terms.
    """

    def __init__(self, data: Dataset) -> None:
        self.data, self.count = data, len(data)
        kind = np.concatenate([np.full(len(o), KINDS.index(k)) for k, o in data.observables.items()])
        self.group = data.column("instrument").astype(int) * len(KINDS) + kind
        self.is_phase = np.isin(kind, [KINDS.index(k) for k in PHASE_KINDS])
        # The values that an outlier must stand out from. A line shows in one channel of many baselines at once.
        is_differential = np.isin(kind, [KINDS.index(k) for k in DIFFERENTIAL_KINDS])
        self.peers = labels_of(self.group, data.column("wave") * is_differential)
        self.error = data.column("error")
        self.row = data.rows
        self.white_share, correlated = split_correlation(data)
        columns = [self._terms(np.arange(self.count), self.row, 1.0, ROW)]  # first, so that term k is row k
        night = epochs_of(data.column("mjd"))
        self.track = labels_of(self.group, night, *np.sort(data.column("stations"), axis=1).T)
        for name, part in data.slices.items():
            columns += self._of_kind(name, np.arange(part.start, part.stop), night[part])
        columns.append((sparse.diags_array(self.error) @ correlated, WHITE))
        self._pattern = sparse.csc_array(sparse.hstack([matrix for matrix, _ in columns], format="csc"), dtype=float)
        self._pattern.eliminate_zeros()
        self._pattern.sort_indices()  # every loading shares them, so none may sort them later
        self.part = np.concatenate([np.full(matrix.shape[1], part) for matrix, part in columns])
        pattern = self._pattern.tocoo()
        self._bars = SharedBars.of(data)
        is_gain = ~np.isin(self.part, OF_ERROR_BARS)[pattern.col] & ~self.is_phase[pattern.row]
        is_of_bar = np.isin(self.part, _OF_SHARED_BARS)[pattern.col]
        # Where each entry finds its factor in ``loading``. Offsets and the terms of OI_CORR have theirs already.
        self._factor_index = np.select([is_gain, is_of_bar], [pattern.row, self.count + pattern.row], 2 * self.count)
        self._order: np.ndarray | None = None
        self.term_group = np.zeros(len(self.part), int)
        self.term_group[pattern.col] = self.group[pattern.row]
        self.term_track = np.zeros(len(self.part), int)
        self.term_track[pattern.col] = self.track[pattern.row]
        self.term_track[~np.isin(self.part, _OF_ONE_TRACK)] = self.track.max() + 1

    @cached_property
    def station_rows(self) -> tuple[np.ndarray, sparse.csr_array, sparse.csr_array]:
        """Return the terms of stations in V2, with the (terms, rows) that have each, and that share its night."""
        terms = np.flatnonzero((self.part == STATION) & (self.term_group % len(KINDS) == KINDS.index("v2")))
        first = np.unique(self.row, return_index=True)[1]
        own = sparse.csr_array(1.0 * (self._pattern[:, terms].tocsr()[first].T > 0))
        nights = labels_of(self.group[first], epochs_of(self.data.column("mjd"))[first])
        by_night = sparse.csr_array((np.ones(len(first)), (np.arange(len(first)), nights)))
        return terms, own, sparse.csr_array(1.0 * (own @ by_night > 0)) @ by_night.T

    def loading(self, model: np.ndarray) -> sparse.csc_array:
        """Return A, for gains that multiply the values ``model``, and for the error bars that such values get."""
        pattern, factors = self._pattern, np.concatenate([model, self._bars.at(model), [1.0]])
        entries = pattern.data * factors[self._factor_index]
        return sparse.csc_array((entries, pattern.indices, pattern.indptr), pattern.shape)

    def elimination_order(self) -> np.ndarray:
        if self._order is None:
            self._order = elimination_order(self._pattern)
        return self._order

    def _terms(self, values: np.ndarray, labels: np.ndarray, factor: Any, part: int) -> tuple[sparse.csr_array, int]:
        entries = np.broadcast_to(factor, len(values)), (values, labels)
        return sparse.csr_array(entries, (self.count, labels.max() + 1)), part

    def _of_kind(self, kind: str, at: np.ndarray, night: np.ndarray) -> Iterator[tuple[sparse.csr_array, int]]:
        o = self.data[kind]
        if o.order.max() >= 0:
            segment, number = segment_coordinate(o)
            for degree in range(o.order.max() + 1):
                yield self._terms(at, segment, number**degree * (degree <= o.order), FREE)
        row, number = segment_coordinate(replace(o, segment=o.row))
        length = np.bincount(row)[row]
        count = 2 + min(length.max() // _CHANNELS_PER_RIPPLE, _MOST_RIPPLES)
        ripples = [
            np.cos(np.pi * degree * (number + 1) / 2) * (length > degree) / (1 + degree)
            for degree in range(min(count + 1, length.max()))
        ]
        for ripple in ripples[:count] if length.max() > 2 else ():
            yield self._terms(at, row, ripple * (length > 2), SMOOTH)
        if kind in DIFFERENTIAL_KINDS:
            return
        baseline = labels_of(self.track[at])
        sign = _parity(o.stations) if kind in PHASE_KINDS else np.ones(len(o))
        ripples = [sign * ripple for ripple in ripples]
        yield self._terms(at, baseline, sign, BASELINE)
        for ripple in ripples if np.bincount(baseline).max() > 2 else ():
            yield self._terms(at, baseline, ripple, TRACK)
        if len(moving := np.flatnonzero(_spans(o.mjd, baseline) > _DRIFT_TIME / 2)):
            values, nodes, weights = _between_nodes(o.mjd[moving], baseline[moving])
            yield self._terms(at[moving[values]], nodes, weights * sign[moving[values]], DRIFT)
            for ripple in ripples[:2]:
                yield self._terms(at[moving[values]], nodes, weights * ripple[moving[values]], WANDER)
        pattern = labels_of(baseline, o.wave)
        if (repeats := np.bincount(pattern)[pattern] > 1).any() and length.max() > 1:
            yield self._terms(at[repeats], labels_of(pattern[repeats]), sign[repeats], PATTERN)
        if kind == "t3phi" and _most_stations(o) >= _MASK_HOLES:
            pairs = np.stack([o.stations, np.roll(o.stations, -1, axis=1)]).reshape(2, -1)
            legs = labels_of(np.repeat(labels_of(o.instrument, o.exposure), 3), *np.sort(pairs, axis=0))
            yield self._terms(np.repeat(at, 3), legs, np.sign(pairs[1] - pairs[0]) / 3**0.5, LEG)
        if kind in PHASE_KINDS:
            return
        colour = np.log(o.wave)
        colour -= (np.bincount(row, colour) / np.bincount(row))[row]
        spread = np.sqrt(np.bincount(row, colour**2) / np.bincount(row))[row]
        yield self._terms(at, row, colour / np.maximum(spread, 1e-6), SLOPE)
        if length.max() > 1:
            yield self._terms(at, labels_of(o.instrument, night, o.wave), 1.0, CHANNEL)
        ends = 2 if o.uv.shape[1] == 1 else 3
        for time, part in ((o.exposure, TELESCOPE), (night, STATION)):
            labels = labels_of(np.repeat(labels_of(o.instrument, time), ends), o.stations[:, :ends].ravel())
            yield self._terms(np.repeat(at, ends), labels, ends**-0.5, part)


def scaled_terms(loading: sparse.csc_array, factors: np.ndarray) -> sparse.csc_array:
    """Multiply each column by its factor."""
    entries = loading.data * np.repeat(factors, np.diff(loading.indptr))
    return sparse.csc_array((entries, loading.indices, loading.indptr), loading.shape)


def _parity(stations: np.ndarray) -> np.ndarray:
    """Return -1 where the order of the stations reverses a phase."""
    a, b, c = stations.T
    return np.where((a > b) ^ ((c >= 0) & ((a > c) ^ (b > c))), -1.0, 1.0)


def _most_stations(o: Observable) -> int:
    exposure = np.repeat(labels_of(o.instrument, o.exposure), 3)
    return int(np.bincount(exposure[np.unique(labels_of(exposure, o.stations.ravel()), return_index=True)[1]]).max())


def _spans(mjd: np.ndarray, track: np.ndarray) -> np.ndarray:
    """Return for each value how long its track lasts."""
    first, last = np.full(track.max() + 1, np.inf), np.full(track.max() + 1, -np.inf)
    np.minimum.at(first, track, mjd)
    np.maximum.at(last, track, mjd)
    return (last - first)[track]


def _between_nodes(mjd: np.ndarray, track: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the values, nodes and weights that interpolate in time along each track, with unit variance."""
    before, past = np.divmod((mjd - mjd.min()) / _DRIFT_TIME, 1)
    nodes = labels_of(np.tile(track, 2), np.concatenate([before, before + 1]))
    weights = np.concatenate([1 - past, past]) / np.tile(np.hypot(past, 1 - past), 2)
    return np.tile(np.arange(len(mjd)), 2), nodes, weights
