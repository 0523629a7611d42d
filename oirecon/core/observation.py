"""An observation as OIFITS lays it out, in rows and channels, before anything is selected."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from oirecon.core.units import RAD_PER_MAS

# For each table, its value columns and their error columns.
VALUE_COLUMNS = {
    "OI_VIS2": {"VIS2DATA": "VIS2ERR"},
    "OI_T3": {"T3AMP": "T3AMPERR", "T3PHI": "T3PHIERR"},
    "OI_VIS": {"VISAMP": "VISAMPERR", "VISPHI": "VISPHIERR"},
    "OI_FLUX": {"FLUXDATA": "FLUXERR"},
}
PHASE_COLUMNS = ("T3PHI", "VISPHI")


@dataclass(frozen=True)
class Target:
    name: str = ""
    ra: float = 0.0  # degrees
    dec: float = 0.0


@dataclass(frozen=True)
class Array:
    """The stations of an interferometer, in metres, on geocentric axes."""

    index: np.ndarray
    names: tuple[str, ...]
    positions: np.ndarray
    centre: tuple[float, float, float] = (0.0, 0.0, 0.0)


@dataclass(frozen=True)
class Table:
    """One data table. Columns are (rows, channels), with phases in degrees as in the file."""

    name: str
    instrument: str
    array: str
    target: np.ndarray  # the name for each row
    mjd: np.ndarray
    stations: np.ndarray
    baselines: np.ndarray  # (rows, legs, 2) in metres; OI_T3 has three legs, OI_FLUX none
    wave: np.ndarray
    band: np.ndarray
    columns: dict[str, np.ndarray]
    flag: np.ndarray
    keywords: dict[str, str | int] = field(default_factory=dict)  # AMPTYP, PHITYP and their orders
    hdu: int = 0

    @property
    def uv(self) -> np.ndarray:
        """Return the frequencies, (rows, channels, legs, 2), in cycles per mas."""
        return self.baselines[:, None] * (RAD_PER_MAS / self.wave)[:, None, None]

    def faults(self, column: str) -> dict[str, np.ndarray]:
        """Return, for each reason why a value may be unusable, where it holds."""
        value, error = self.columns[column], self.columns[VALUE_COLUMNS[self.name][column]]
        located = np.isfinite(self.baselines).all(axis=(1, 2))[:, None] & np.isfinite(self.wave)
        return {
            "flagged": self.flag,
            "not finite": ~(np.isfinite(value) & np.isfinite(error)),
            "with an error <= 0": ~(error > 0),
            "with no valid baseline or wavelength": ~located,
        }

    def usable(self, column: str) -> np.ndarray:
        return ~np.any(list(self.faults(column).values()), axis=0)

    def of_targets(self, names: Sequence[str]) -> "Table":
        rows = np.isin(self.target, names)
        if rows.all():
            return self
        per_row = {name: getattr(self, name)[rows] for name in ("target", "mjd", "stations", "baselines", "flag")}
        return replace(self, columns={name: values[rows] for name, values in self.columns.items()}, **per_row)


@dataclass(frozen=True)
class Observation:
    """The content of one OIFITS file."""

    tables: tuple[Table, ...]
    targets: tuple[Target, ...]
    arrays: dict[str, Array] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    path: str = ""
    sha256: str = ""

    def station_names(self, table: Table) -> np.ndarray:
        """Return the names of the stations of each row. One that no OI_ARRAY names goes by its number."""
        array = self.arrays.get(table.array) or (next(iter(self.arrays.values())) if len(self.arrays) == 1 else None)
        known = dict(zip(array.index.tolist(), array.names, strict=True)) if array else {}
        numbers, which = np.unique(table.stations, return_inverse=True)
        return np.array([known.get(n) or f"S{n}" for n in numbers.tolist()], str)[which].reshape(table.stations.shape)


def stem_of(path: Path) -> str:
    """Return a file's name without its FITS and gzip endings."""
    return re.sub(r"(?i)(\.(oifits|fits|fit|fts))*(\.gz)?$", "", path.name) or path.name
