"""error = white noise + A t

Each shared term t_k is a gain (a share of the amplitude) or an offset (radians) that several values have in common.
This file says which values share which terms. A is (values, terms).
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from oirecon.core.dataset import DIFFERENTIAL_KINDS, KINDS, PHASE_KINDS, Dataset, epochs_of, labels_of
from oirecon.core.limits import MAX_CORRELATED, check_limit
from oirecon.likelihood.differential import segment_coordinate

# The parts of an error. Sizes are variances, in an array of (instruments, kinds, parts).
PARTS = ("white", "row", "slope", "telescope", "baseline", "station", "channel", "smooth", "pattern")
WHITE, ROW, SLOPE, TELESCOPE, BASELINE, STATION, CHANNEL, SMOOTH, PATTERN = range(len(PARTS))
FREE = len(PARTS)  # the unknown reference of differential values
OF_ERROR_BARS = [WHITE, SMOOTH, PATTERN]  # in units of the error bars; the others are gains or radians
OF_ROW_MEAN = [ROW, TELESCOPE, BASELINE, STATION]
_CHANNELS_PER_RIPPLE, _MOST_RIPPLES = 12, 6  # cosines along a row, beyond its mean and slope
_LEAST_EIGENVALUE = 1e-4  # rounded correlations can be slightly impossible


class Sharing:
    """Gains are shared by a row, a telescope in one exposure, and a baseline, a station or a channel all night.

    A row's gain also slopes with wavelength. Offsets are shared by a row, and by a triangle all night. Part of the
    error bar itself can be smooth along a row, as when a pipeline adds its calibration error to every channel, or
    repeat all night as a pattern, as when one calibrator serves many exposures. The matrix of OI_CORR is split into
    white noise and further terms.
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
        self.white_share, correlated = _split_correlation(data)
        columns = [self._terms(np.arange(self.count), self.row, 1.0, ROW)]  # first, so that term k is row k
        night = epochs_of(data.column("mjd"))
        for name, part in data.slices.items():
            columns += self._of_kind(name, np.arange(part.start, part.stop), night[part])
        columns.append((sparse.diags_array(self.error) @ correlated, WHITE))
        columns.sort(key=lambda column: column[1] in OF_ERROR_BARS)  # these scale with the error bars, not the model
        self._relative, self._absolute = (
            sparse.hstack([matrix for matrix, part in columns if (part in OF_ERROR_BARS) == absolute], format="csr")
            for absolute in (False, True)
        )
        self.part = np.concatenate([np.full(matrix.shape[1], part) for matrix, part in columns])
        pattern = self.loading(np.ones(self.count)).tocoo()
        self.term_group = np.zeros(len(self.part), int)
        self.term_group[pattern.col] = self.group[pattern.row]

    def loading(self, model: np.ndarray) -> sparse.csc_array:
        """Return A, for gains that multiply the values ``model``."""
        relative = sparse.diags_array(np.where(self.is_phase, 1.0, model)) @ self._relative
        return sparse.hstack([relative, self._absolute], format="csc")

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
        for degree in range(2 + min(length.max() // _CHANNELS_PER_RIPPLE, _MOST_RIPPLES) if length.max() > 2 else 0):
            ripple = np.cos(np.pi * degree * (number + 1) / 2) / (1 + degree)
            yield self._terms(at, row, o.error * ripple * (length > 2), SMOOTH)
        if kind in DIFFERENTIAL_KINDS:
            return
        baseline = labels_of(o.instrument, night, *np.sort(o.stations, axis=1).T)
        yield self._terms(at, baseline, 1.0, BASELINE)
        pattern = labels_of(baseline, o.wave)
        if (repeats := np.bincount(pattern)[pattern] > 1).any() and length.max() > 1:
            yield self._terms(at[repeats], labels_of(pattern[repeats]), o.error[repeats], PATTERN)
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


def _split_correlation(data: Dataset) -> tuple[np.ndarray, sparse.csr_array]:
    """Write the correlation matrix as diag(share) + U U^T, and return the share and U."""
    share, places = np.ones(len(data)), data.column("correlated")
    listed = np.flatnonzero(places >= 0)
    if data.correlation is None or not len(listed):
        return share, sparse.csr_array((len(data), 0))
    from scipy.sparse.csgraph import connected_components

    matrix = data.correlation[places[listed]][:, places[listed]]
    labels = connected_components(matrix, directed=False)[1]
    order, sizes = np.argsort(labels, kind="stable"), np.bincount(labels)
    check_limit("values that OI_CORR ties together", sizes.max(), MAX_CORRELATED)
    blocks, rows = [np.zeros((0, 0))], [np.zeros(0, int)]
    for members in np.split(order, np.cumsum(sizes)[:-1]):
        if len(members) > 1:
            values, vectors = np.linalg.eigh(matrix[members][:, members].toarray() + np.eye(len(members)))
            share[listed[members]] = least = max(values[0], _LEAST_EIGENVALUE)
            excess = values - least > 1e-9
            blocks.append(vectors[:, excess] * np.sqrt(values[excess] - least))
            rows.append(listed[members])
    factor = sparse.block_diag([sparse.coo_array(block) for block in blocks], format="coo")
    return share, sparse.csr_array(
        (factor.data, (np.concatenate(rows)[factor.row], factor.col)), (len(data), factor.shape[1])
    )
