"""From the rows and channels of one table column to flat values."""

from dataclasses import dataclass

import numpy as np

from oirecon.core.dataset import Observable
from oirecon.core.observation import PHASE_COLUMNS, VALUE_COLUMNS, Table
from oirecon.selection.vis_types import leverages, reference_sets

_EXPOSURES_PER_DAY = 8640  # rows within ten seconds are one exposure


@dataclass(frozen=True)
class Origin:
    """Where a table lies among all the data."""

    first_source: int  # its first cell, in the order of the files
    first_cells: np.ndarray  # that of each row, in the order of the dataset
    file: int
    instrument: int
    setup: int
    stations: np.ndarray  # (rows, 3)
    correlation: tuple[int, int]  # the start and the size of its block of the dataset's matrix


def flatten(table: Table, column: str, keep: np.ndarray, order: int, origin: Origin) -> Observable:
    rows, channels = np.nonzero(keep)
    value, row = table.columns[column][keep], origin.first_cells[rows]
    unit, segment, neutral = np.full(len(rows), 180 / np.pi if column in PHASE_COLUMNS else 1.0), row, 0.0
    if order >= 0 and table.references is not None and table.keywords.get(f"{column[3:]}TYP") != "correlated flux":
        sets, is_left_out = reference_sets(table, keep)
        segment, neutral = row + sets[keep], 1.0 if column == "VISAMP" else 0.0
        unit /= 1 - leverages(table, is_left_out, order)[keep]
    (start, size), dates = origin.correlation, table.mjd if table.exposure is None else table.exposure
    index = table.correlated.get(column, np.zeros(len(keep), int))[rows]
    correlated = np.where((index >= 1) & (index + channels <= size), start + index - 1 + channels, -1)
    return Observable(
        uv=table.uv[keep],
        wave=table.wave[channels],
        band=table.band[channels],
        value=neutral + (value - neutral) / unit,
        error=table.columns[VALUE_COLUMNS[table.name][column]][keep] / unit,
        cell=row + channels,
        source=origin.first_source + rows * len(table.wave) + channels,
        row=row,
        exposure=np.rint(np.clip(dates[rows], 0, 1e7) * _EXPOSURES_PER_DAY).astype(np.int64),
        order=np.full(len(rows), order, np.int8),
        segment=segment,
        correlated=correlated.astype(np.int32),
        unit=unit,
        file=np.full(len(rows), origin.file, np.int32),
        instrument=np.full(len(rows), origin.instrument, np.int16),
        setup=np.full(len(rows), origin.setup, np.int32),
        aperture=table.apertures[rows],
        mjd=table.mjd[rows],
        stations=origin.stations[rows],
    )
