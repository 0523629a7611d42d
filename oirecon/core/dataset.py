"""Usable measurements as flat immutable arrays."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields, replace
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from oirecon.core.fibres import fibre_dimming
from oirecon.core.observation import Target

KIND_NAMES = {  # in the order in which a dataset holds them: amplitudes, then phases
    "v2": "V2",
    "t3amp": "T3AMP",
    "visamp": "VISAMP",
    "corrflux": "correlated flux",
    "diffamp": "differential VISAMP",
    "t3phi": "T3PHI",
    "visphi": "VISPHI",
    "diffphi": "differential VISPHI",
}
KINDS = tuple(KIND_NAMES)
AMPLITUDE_KINDS = ("v2", "t3amp", "visamp", "corrflux")  # those that measure sizes
EPOCH_GAP = 10.0  # days: most observing runs are shorter, and most objects hardly change in one
NIGHT_GAP = 0.3  # days: longer than a pause within a night, and shorter than daylight
PHASE_KINDS = ("t3phi", "visphi", "diffphi")
DIFFERENTIAL_KINDS = ("diffamp", "diffphi")


@dataclass(frozen=True)
class Observable:
    """Values of one kind. The model of each is built from the product of the visibilities at its legs."""

    uv: np.ndarray  # (n, legs, 2), cycles per mas; three legs need not close
    wave: np.ndarray
    band: np.ndarray
    value: np.ndarray
    error: np.ndarray
    cell: np.ndarray  # shared by an amplitude and its phase; values are sorted by it
    source: np.ndarray  # the number of its cell in the files as they were given
    row: np.ndarray  # shared by the channels of one table row
    exposure: np.ndarray  # shared by all rows taken at one time
    order: np.ndarray  # degree of the unknown polynomial in wavenumber that the value is relative to, or -1
    segment: np.ndarray  # shared by the values that are relative to one polynomial
    correlated: np.ndarray  # position in the dataset's ``correlation``, or -1
    unit: np.ndarray  # turns a change of the value into one of the number in the file
    file: np.ndarray  # position in the dataset's ``inputs``
    instrument: np.ndarray  # position in its ``instruments``
    setup: np.ndarray  # shared by the tables that have the same channels
    aperture: np.ndarray  # metres: the diameter of the telescopes, if they feed fibres, or else 0
    mjd: np.ndarray
    stations: np.ndarray  # (n, 3) positions in its ``stations``; the last is -1 for a baseline

    def __post_init__(self) -> None:
        for column in fields(self):
            getattr(self, column.name).flags.writeable = False

    def __len__(self) -> int:
        return len(self.value)

    def take(self, index: np.ndarray) -> "Observable":
        return Observable(*(getattr(self, column.name)[index] for column in fields(self)))

    @property
    def longest_leg(self) -> np.ndarray:
        return np.hypot(self.uv[..., 0], self.uv[..., 1]).max(axis=1)

    @staticmethod
    def join(parts: Iterable["Observable"]) -> "Observable":
        parts = list(parts)
        return Observable(*(np.concatenate([getattr(p, c.name) for p in parts]) for c in fields(Observable)))


@dataclass(frozen=True)
class Dataset:
    """Everything that one image is fitted to. A kind with no values is absent from ``observables``."""

    observables: dict[str, Observable]
    target: Target = field(default_factory=Target)
    spectrum: np.ndarray | None = None  # (2, n): wavelengths and fluxes from OI_FLUX
    spectrum_errors: np.ndarray | None = None  # of those fluxes
    notes: tuple[str, ...] = ()  # what was left out or assumed
    inputs: tuple[tuple[str, str], ...] = ()  # path and SHA-256 of each file
    instruments: tuple[str, ...] = ()
    stations: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()  # what may be wrong
    doubts: tuple[str, ...] = ()  # those of the warnings that rule out a good verdict
    spectrum_unit: str = ""
    flux_unit: str = ""  # of correlated fluxes, which are held divided by their ``unit``, a total flux
    correlation: Any = None  # a sparse symmetric matrix from OI_CORR, without its diagonal
    aperture: float = 0.0  # the least among the values: images show the sky as its fibre passes it

    def __post_init__(self) -> None:
        object.__setattr__(self, "observables", {kind: self[kind] for kind in KINDS if kind in self})

    def __getitem__(self, kind: str) -> Observable:
        return self.observables[kind]

    def __contains__(self, kind: str) -> bool:
        return kind in self.observables

    def __len__(self) -> int:
        return sum(map(len, self.observables.values()))

    def column(self, name: str) -> np.ndarray:
        """Return one attribute of all kinds, end to end."""
        return np.concatenate([getattr(o, name) for o in self.observables.values()])

    @property
    def slices(self) -> dict[str, slice]:
        """Return where each kind lies in a ``column``."""
        ends = list(accumulate(map(len, self.observables.values()), initial=0))
        return {kind: slice(*bounds) for kind, bounds in zip(self.observables, pairwise(ends), strict=True)}

    @property
    def rows(self) -> np.ndarray:
        """Number the table rows from 0, each kind apart, for every value of a ``column``."""
        kind = np.repeat(np.arange(len(self.observables)), [len(o) for o in self.observables.values()])
        return labels_of(kind, self.column("row"))

    def transform(self, change: Callable[[str, Observable], Observable]) -> "Dataset":
        changed = {kind: change(kind, o) for kind, o in self.observables.items()}
        return replace(self, observables={kind: o for kind, o in changed.items() if len(o)})

    def where(self, keep: Callable[[Observable], np.ndarray]) -> "Dataset":
        return self.transform(lambda _, o: o.take(keep(o)))

    def without(self, *kinds: str) -> "Dataset":
        return replace(self, observables={k: o for k, o in self.observables.items() if k not in kinds})

    def with_errors_times(self, factor: float) -> "Dataset":
        return self.transform(lambda _, o: replace(o, error=o.error * factor))

    @property
    def resolution(self) -> float:
        """Return lambda / (2 Bmax) in mas, from the squared visibilities where there are any."""
        longest = self["v2"].longest_leg.max() if "v2" in self else 0
        return float(0.5 / (longest or self.column("longest_leg").max()))

    @property
    def middle_wave(self) -> float:
        wave = self.column("wave")
        return float(wave.min() + wave.max()) / 2

    def transmission(self, separation: np.ndarray) -> np.ndarray:
        """Return the share of the light that the widest fibre passes at separations in mas, over all wavelengths."""
        if not self.aperture:
            return np.ones(np.shape(separation))
        waves = np.quantile(self.column("wave"), np.linspace(0.05, 0.95, 10))
        exponents = np.multiply.outer(np.square(separation), fibre_dimming(self.aperture, waves))
        return np.exp(-np.minimum(exponents, 20)).mean(axis=-1)

    @property
    def fixes_position(self) -> bool:
        """Tell whether shifting the image changes the fit."""
        if "t3phi" in self and np.abs(self["t3phi"].uv.sum(axis=1)).max() > 1e-6 / self.resolution:
            return True
        return "visphi" in self


def epochs_of(mjd: np.ndarray, gap: float = NIGHT_GAP) -> np.ndarray:
    """Number the dates from 0, counting up at every gap longer than ``gap`` days."""
    dates, which = np.unique(mjd, return_inverse=True)
    return np.cumsum(np.diff(dates, prepend=dates[:1]) > gap)[which]


def spans_a_band(wave: np.ndarray) -> bool:
    """Tell whether wavelengths differ enough to measure a colour."""
    return bool(np.ptp(wave) > 1e-3 * wave.max())


def labels_of(*columns: np.ndarray) -> np.ndarray:
    """Number the distinct combinations of values from 0."""
    labels = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        values, which = np.unique(column, return_inverse=True)
        combined = labels * len(values) + which
        if combined.max(initial=0) > 4 * len(combined):
            labels = np.unique(combined, return_inverse=True)[1]
        else:  # counting needs no sort
            labels = (np.cumsum(np.bincount(combined) > 0) - 1)[combined]
    return labels
