"""One order for the data, however they are spread over files, tables and rows.

The search thins the data and draws random probes, so even their order would change the result.
"""

from collections.abc import Sequence

import numpy as np

from oirecon.core.observation import Table


def _ranks(keys: Sequence[tuple]) -> list[int]:
    rank = {key: number for number, key in enumerate(sorted(set(keys)))}
    return [rank[key] for key in keys]


def spectral_setups(tables: Sequence[Table]) -> list[int]:
    """Number the distinct sets of channels."""
    return _ranks([(table.wave.tobytes(), table.band.tobytes()) for table in tables])


def first_cells_in_order(tables: Sequence[Table], stations: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Return for each table the number of the first cell of each row, once all rows are sorted by what they hold.

    ``stations`` are (rows, 3) for each table, and numbered alike in all of them.
    """
    kinds = _ranks([(table.name, table.instrument) for table in tables])
    keys = []
    for table, kind, setup, own in zip(tables, kinds, spectral_setups(tables), stations, strict=True):
        rows = len(table.mjd)
        legs = np.zeros((rows, 3, 2))
        legs[:, : table.baselines.shape[1]] = table.baselines
        content = sum(np.where(np.isfinite(column), column, 0).sum(axis=1) for column in table.columns.values())
        keys.append(
            np.column_stack([np.full(rows, kind), table.mjd, own, legs.reshape(rows, 6), np.full(rows, setup), content])
        )
    order = np.lexsort(np.vstack(keys).T[::-1])
    widths = np.concatenate([np.full(len(table.mjd), len(table.wave)) for table in tables])[order]
    firsts = np.empty(len(order), int)
    firsts[order] = np.cumsum(widths) - widths
    return np.split(firsts, np.cumsum([len(table.mjd) for table in tables])[:-1])
