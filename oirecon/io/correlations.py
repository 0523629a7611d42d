"""Correlations of the errors: OI_CORR, and the V2COV and CPCOV images that fouriever adds to the files of masks."""

from dataclasses import replace

import numpy as np
from astropy.io import fits
from scipy import sparse

from oirecon.core.limits import MAX_CORRELATIONS, check_limit
from oirecon.core.observation import VALUE_COLUMNS, Observation

_IMAGES = {"V2COV": ("OI_VIS2", "VIS2DATA", 1.0), "CPCOV": ("OI_T3", "T3PHI", 180 / np.pi)}
_KEPT = 0.98  # of each correlation: those of closure phases are singular, and no data close that exactly


def correlation_matrix(
    i: np.ndarray, j: np.ndarray, value: np.ndarray, size: int, notes: list[str]
) -> sparse.csr_array:
    """Return a symmetric matrix without its diagonal, from entries that are numbered from 1."""
    is_valid = (np.minimum(i, j) >= 1) & (np.maximum(i, j) <= size) & (np.abs(value) <= 1 + 1e-6)
    if count := np.count_nonzero(~is_valid):
        notes.append(
            f"left out {count} of {len(value)} entries of OI_CORR: not finite, outside -1 to 1, or with an index "
            "outside 1 to NDATA"
        )
    low, high = (ends[is_valid & (i != j)].astype(np.int64) - 1 for ends in (np.minimum(i, j), np.maximum(i, j)))
    first = np.unique(low * size + high, return_index=True)[1]
    half = sparse.csr_array((value[is_valid & (i != j)][first], (low[first], high[first])), (size, size))
    return half + half.T


def with_covariances(observation: Observation, hdus: fits.HDUList) -> Observation:
    """Give tables the errors and correlations of images shaped (exposures, values, values). Phases are in radians."""
    tables, correlations, notes = list(observation.tables), dict(observation.correlations), list(observation.notes)
    for number, hdu in enumerate(hdus):
        if hdu.name not in _IMAGES or not hdu.is_image or hdu.data is None:
            continue
        check_limit(f"entries in {hdu.name}", hdu.data.size, MAX_CORRELATIONS)
        (name, column, unit), blocks = _IMAGES[hdu.name], np.array(hdu.data, float, ndmin=3)
        instrument, errors = str(hdu.header.get("INSNAME", "")).strip(), np.sqrt(np.abs(blocks.diagonal(0, -1, -2)))
        own = [n for n, t in enumerate(tables) if t.name == name and instrument in ("", t.instrument)]
        sizes = [tables[n].flag.size for n in own]
        is_square = blocks.ndim == 3 and blocks.shape[1] == blocks.shape[2]
        if not (is_square and sum(sizes) == errors.size and np.isfinite(blocks).all() and errors.all()):
            notes.append(f"left out {hdu.name}, which is not a covariance of the values in {name}")
            continue
        blocks = (blocks / errors[:, :, None] / errors[:, None]).clip(-1, 1) * (1 - np.eye(blocks.shape[1]))
        label = f"{hdu.name} {number}"
        correlations[label] = sparse.block_diag([sparse.csr_array(_KEPT * (b + b.T) / 2) for b in blocks], "csr")
        for n, end in zip(own, np.cumsum(sizes), strict=True):
            table = tables[n]
            places = np.arange(end - table.flag.size, end).reshape(table.flag.shape)
            tables[n] = replace(
                table,
                columns=table.columns | {VALUE_COLUMNS[name][column]: unit * errors.ravel()[places]},
                keywords=table.keywords | {"CORRNAME": label},
                correlated={column: places[:, 0] + 1},
            )
        notes.append(f"took the errors of {column} from {hdu.name}; data.correlations: false drops their correlations")
    return replace(observation, tables=tuple(tables), correlations=correlations, notes=tuple(notes))
