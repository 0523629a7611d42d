"""An observation as OIFITS lays it out, in rows and channels, before anything is selected."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from oirecon.core.units import RAD_PER_MAS

# For each table, its value columns and their error columns.
VALUE_COLUMNS = {
    "OI_VIS2": {"VIS2DATA": "VIS2ERR"},
    "OI_T3": {"T3AMP": "T3AMPERR", "T3PHI": "T3PHIERR"},
    "OI_VIS": {"VISAMP": "VISAMPERR", "VISPHI": "VISPHIERR"},
    "OI_FLUX": {"FLUXDATA": "FLUXERR"},
}
ONE_NAME_DEGREES = 3 / 60  # the furthest that proper motion and loose headers move one star
PHASE_COLUMNS = ("T3PHI", "VISPHI")


@dataclass(frozen=True)
class Target:
    name: str = ""
    ra: float = 0.0  # degrees
    dec: float = 0.0
    equinox: float = 2000.0
    parallax: float = 0.0  # mas
    parallax_error: float = 0.0  # 0 if it is not known

    def degrees_from(self, other: "Target") -> float:
        """Return the angle between two targets, or NaN if either has no position."""
        if (0, 0) in ((self.ra, self.dec), (other.ra, other.dec)):
            return np.nan
        first, second = (
            np.radians(t.at_2000() if self.equinox != other.equinox else (t.ra, t.dec)) for t in (self, other)
        )
        half = np.sin((first - second) / 2) ** 2
        return float(
            np.degrees(2 * np.arcsin(np.sqrt(min(half[1] + np.cos(first[1]) * np.cos(second[1]) * half[0], 1))))
        )

    @property
    def frame(self) -> str:
        """Return the reference system that the FITS standard takes an equinox to mean."""
        return "FK4" if self.equinox < 1984 else "FK5"

    def at_2000(self) -> tuple[float, float]:
        if self.equinox == 2000:
            return self.ra, self.dec
        from astropy.coordinates import SkyCoord

        epoch = f"{'B' if self.frame == 'FK4' else 'J'}{self.equinox}"
        place = SkyCoord(self.ra, self.dec, unit="deg", frame=self.frame.lower(), equinox=epoch).icrs
        return place.ra.deg, place.dec.deg


@dataclass(frozen=True)
class Array:
    """The stations of an interferometer, in metres, on geocentric axes."""

    index: np.ndarray
    names: tuple[str, ...]
    positions: np.ndarray
    centre: tuple[float, float, float] = (0.0, 0.0, 0.0)
    diameters: np.ndarray = field(default_factory=lambda: np.zeros(0))  # of the telescopes, if they are known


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
    keywords: dict[str, str | int] = field(default_factory=dict)  # AMPTYP, PHITYP, their orders, CALSTAT and CORRNAME
    hdu: int = 0
    unit: str = ""  # of FLUXDATA or VISAMP
    references: np.ndarray | None = None  # VISREFMAP, (rows, channels, channels), unless it is all channels
    correlated: dict[str, np.ndarray] = field(default_factory=dict)  # each row's CORRINDX, by value column
    # From what is known of the instrument.
    group: str = ""  # the name under which its errors are learned, if that is not INSNAME
    exposure: np.ndarray | None = None  # the date of each row's exposure, if that is not its MJD
    aperture: np.ndarray | None = None  # metres: the diameter of each row's telescopes, where they feed fibres
    is_normalised: bool = True  # if not, VIS2DATA and T3AMP are products of correlated fluxes

    @property
    def apertures(self) -> np.ndarray:
        return np.zeros(len(self.mjd)) if self.aperture is None else self.aperture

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
        return self.take(np.isin(self.target, names))

    def take(self, rows: np.ndarray) -> "Table":
        if rows.all():
            return self
        per_row = {name: getattr(self, name)[rows] for name in ("target", "mjd", "stations", "baselines", "flag")}
        per_row |= {name: {k: v[rows] for k, v in getattr(self, name).items()} for name in ("columns", "correlated")}
        return replace(self, references=None if self.references is None else self.references[rows], **per_row)


@dataclass(frozen=True)
class Observation:
    """The content of one OIFITS file."""

    tables: tuple[Table, ...]
    targets: tuple[Target, ...]
    arrays: dict[str, Array] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    path: str = ""
    sha256: str = ""
    correlations: dict[str, Any] = field(default_factory=dict)  # OI_CORR by CORRNAME: sparse, without the diagonal
    header: dict[str, str] = field(default_factory=dict)  # the primary cards that say what made the file

    def array_of(self, table: Table) -> Array | None:
        return self.arrays.get(table.array) or (next(iter(self.arrays.values())) if len(self.arrays) == 1 else None)

    def station_names(self, table: Table) -> np.ndarray:
        """Return the names of the stations of each row. One that no OI_ARRAY names goes by its number."""
        array = self.array_of(table)
        known = dict(zip(array.index.tolist(), array.names, strict=True)) if array else {}
        numbers, which = np.unique(table.stations, return_inverse=True)
        return np.array([known.get(n) or f"S{n}" for n in numbers.tolist()], str)[which].reshape(table.stations.shape)


def stem_of(path: Path) -> str:
    """Return a file's name without its FITS and gzip endings."""
    return re.sub(r"(?i)(\.(oifits|fits|fit|fts))*(\.gz)?$", "", path.name) or path.name
