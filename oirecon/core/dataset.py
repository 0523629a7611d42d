"""Usable measurements as flat immutable arrays."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields, replace

import numpy as np

from oirecon.core.observation import Target

KIND_NAMES = {
    "v2": "V2",
    "t3amp": "T3AMP",
    "t3phi": "T3PHI",
    "visamp": "VISAMP",
    "visphi": "VISPHI",
    "diffamp": "differential VISAMP",
    "diffphi": "differential VISPHI",
}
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
    cell: np.ndarray  # the place in the tables, shared by an amplitude and its phase
    row: np.ndarray  # shared by the channels of one table row
    exposure: np.ndarray  # shared by all rows taken at one time
    order: np.ndarray  # degree of the polynomial that a differential value has had removed
    file: np.ndarray  # position in the dataset's ``inputs``
    instrument: np.ndarray  # position in its ``instruments``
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
    notes: tuple[str, ...] = ()  # what was left out or assumed
    inputs: tuple[tuple[str, str], ...] = ()  # path and SHA-256 of each file
    instruments: tuple[str, ...] = ()
    stations: tuple[str, ...] = ()

    def __getitem__(self, kind: str) -> Observable:
        return self.observables[kind]

    def __contains__(self, kind: str) -> bool:
        return kind in self.observables

    def __len__(self) -> int:
        return sum(map(len, self.observables.values()))

    def column(self, name: str) -> np.ndarray:
        """Return one attribute of all kinds, end to end."""
        return np.concatenate([getattr(o, name) for o in self.observables.values()])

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
    def fixes_position(self) -> bool:
        """Tell whether shifting the image changes the fit."""
        if "t3phi" in self and np.abs(self["t3phi"].uv.sum(axis=1)).max() > 1e-6 / self.resolution:
            return True
        return "visphi" in self
