"""From tables to a dataset: what is kept, and a note for everything that is not."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from oirecon.core.dataset import PHASE_KINDS, Dataset, Observable
from oirecon.core.errors import OireconError
from oirecon.core.observation import PHASE_COLUMNS, VALUE_COLUMNS, Observation, Table
from oirecon.selection.names import narrow
from oirecon.selection.vis_types import VisPolicy
from oirecon.settings.data import DataConfig

_PLAIN_KINDS = {"VIS2DATA": "v2", "T3AMP": "t3amp", "T3PHI": "t3phi"}
_WAVE_SLACK = 1e-6  # EFF_WAVE is single precision, and limits are inclusive
_ABSURD = 1e4  # normalised amplitudes are near 1
_PLACEHOLDER_ERROR = 100.0  # pipelines mark an unmeasured amplitude by a huge error
_SMALLEST_ERROR = 1e-12  # the weight of anything smaller overflows
_EXPOSURES_PER_DAY = 8640  # rows within ten seconds are one exposure


@dataclass
class _Ledger:
    """How many values of each column were seen, and why some were left out."""

    seen: Counter = field(default_factory=Counter)
    dropped: dict[str, Counter] = field(default_factory=lambda: defaultdict(Counter))

    def sift(self, column: str, keep: np.ndarray, faults: dict[str, np.ndarray]) -> np.ndarray:
        self.seen[column] += int(keep.sum())
        for reason, faulty in faults.items():
            if count := int((keep & faulty).sum()):
                self.dropped[column][reason] += count
                keep = keep & ~faulty
        return keep

    def notes(self) -> list[str]:
        return [
            f"left out {reasons.total()} of {self.seen[column]} {column} values: "
            + ", ".join(f"{count} {reason}" for reason, count in reasons.items())
            for column, reasons in self.dropped.items()
        ]


def select(observations: Sequence[Observation], config: DataConfig, cube: bool = False) -> Dataset:
    """Flatten the usable values of one target. Raises OireconError if that is ambiguous or leaves nothing."""
    notes = [note for observation in observations for note in observation.notes]
    target, narrowed = narrow(observations, config.target, config.instrument, notes)
    tables = [table for observation in narrowed for table in observation.tables]
    files = [number for number, observation in enumerate(narrowed) for _ in observation.tables]
    named = [observation.station_names(table) for observation in narrowed for table in observation.tables]
    stations = np.unique(np.concatenate([n.ravel() for n, t in zip(named, tables, strict=True) if t.name != "OI_FLUX"]))
    instruments = tuple(dict.fromkeys(table.instrument for table in tables))

    ledger = _Ledger()
    parts: dict[str, list[Observable]] = defaultdict(list)
    policy = VisPolicy(config, cube, notes)
    firsts = np.cumsum([0, *(t.flag.size for t in tables)])
    # OI_VIS comes last, because its use depends on what the other tables give.
    for index in sorted(range(len(tables)), key=lambda i: tables[i].name == "OI_VIS"):
        table = tables[index]
        for column in VALUE_COLUMNS[table.name] if table.name != "OI_FLUX" else ():
            faults = table.faults(column) | _other_faults(table, column, config)
            if table.name == "OI_VIS":
                good = ~np.any(list(faults.values()), axis=0)
                kind, order, refusals = policy.decide(table, column, good, set(parts))
            else:
                kind, order = _PLAIN_KINDS[column], 0
                refusals = {f"switched off by data.{kind}": np.array(getattr(config, kind) is False)}
            keep = ledger.sift(column, np.ones_like(table.flag), faults | refusals)
            if keep.any():
                origin = files[index], instruments.index(table.instrument), np.searchsorted(stations, named[index])
                parts[kind].append(_flatten(table, column, keep, firsts[index], order, *origin))

    observables = {kind: _with_floors(kind, Observable.join(p), config) for kind, p in parts.items()}
    if not observables:
        waves = np.concatenate([t.wave for t in tables]) * 1e6
        span = (
            f" (the data span {np.nanmin(waves):.4g} to {np.nanmax(waves):.4g} um)" if np.isfinite(waves).any() else ""
        )
        raise OireconError(f"the selection leaves no data{span}: " + "; ".join(ledger.notes()))
    data = Dataset(
        observables,
        target,
        _spectrum(tables),
        tuple(dict.fromkeys(notes + ledger.notes())),
        tuple((o.path, o.sha256) for o in observations),
        instruments,
        tuple(stations.tolist()),
    )
    if data.column("longest_leg").max() < 1e-9:
        raise OireconError("every baseline has zero length: UCOORD and VCOORD are not filled in")
    return data


def _other_faults(table: Table, column: str, config: DataConfig) -> dict[str, np.ndarray]:
    value, error = table.columns[column], table.columns[VALUE_COLUMNS[table.name][column]]
    low, high = (config.wave_min or 0) * (1 - _WAVE_SLACK), (config.wave_max or np.inf) * (1 + _WAVE_SLACK)
    faults = {"outside the wavelength range": np.broadcast_to((table.wave < low) | (table.wave > high), value.shape)}
    if column in ("T3AMP", "VISAMP"):
        constant = value.size > 3 and value.flat[0] in (0, 1) and (value == value.flat[0]).all()
        faults["placeholders"] = (error > _PLACEHOLDER_ERROR) | (value == -1) | constant
    faults["with an absurd value or error"] = (np.abs(value) > _ABSURD) | (error < _SMALLEST_ERROR) | (error > 1e15)
    return faults


def _flatten(
    table: Table,
    column: str,
    keep: np.ndarray,
    first: int,
    order: int,
    file: int,
    instrument: int,
    stations: np.ndarray,
) -> Observable:
    rows, channels = np.nonzero(keep)
    unit = np.pi / 180 if column in PHASE_COLUMNS else 1.0
    row = first + rows * len(table.wave)
    return Observable(
        uv=table.uv[keep],
        wave=table.wave[channels],
        band=table.band[channels],
        value=table.columns[column][keep] * unit,
        error=table.columns[VALUE_COLUMNS[table.name][column]][keep] * unit,
        cell=row + channels,
        row=row,
        exposure=np.rint(np.clip(table.mjd[rows], 0, 1e7) * _EXPOSURES_PER_DAY).astype(np.int64),
        order=np.full(len(rows), order, np.int8),
        file=np.full(len(rows), file, np.int32),
        instrument=np.full(len(rows), instrument, np.int16),
        mjd=table.mjd[rows],
        stations=np.pad(stations.astype(np.int16), ((0, 0), (0, 3 - stations.shape[1])), constant_values=-1)[rows],
    )


def _with_floors(kind: str, observable: Observable, config: DataConfig) -> Observable:
    if kind in PHASE_KINDS:
        floor = np.array(config.phase_floor)
    else:
        floor = np.maximum(config.relative_floor * np.abs(observable.value), config.v2_floor * (kind == "v2"))
    return replace(observable, error=np.maximum(observable.error * config.error_scale, floor))


def _spectrum(tables: list[Table]) -> np.ndarray | None:
    """Return the mean OI_FLUX at each wavelength."""
    waves, fluxes = [], []
    for table in tables:
        if table.name == "OI_FLUX":
            keep = table.usable("FLUXDATA")
            waves.append(table.wave[np.nonzero(keep)[1]])
            fluxes.append(table.columns["FLUXDATA"][keep])
    if not sum(map(len, waves)):
        return None
    wave, which = np.unique(np.concatenate(waves), return_inverse=True)
    return np.array([wave, np.bincount(which, np.concatenate(fluxes)) / np.bincount(which)])
