"""From tables to a dataset: what is kept, and a note for everything that is not."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate

import numpy as np
from scipy import sparse

from oirecon.core.dataset import PHASE_KINDS, Dataset, Observable, labels_of
from oirecon.core.errors import OireconError
from oirecon.core.observation import PHASE_COLUMNS, VALUE_COLUMNS, Observation, Table
from oirecon.selection.consistency import check_normalisation, doubt_normalisation, has_opposite_signs
from oirecon.selection.exclusions import check_exclusions, excluded, wanted_fluxes, what_there_is
from oirecon.selection.instruments import with_known_facts
from oirecon.selection.names import narrow
from oirecon.selection.spectrum import per_total_flux, read_spectrum
from oirecon.selection.vis_types import VisPolicy, leverages, reference_sets
from oirecon.settings.data import DataConfig

_PLAIN_KINDS = {"VIS2DATA": "v2", "T3AMP": "t3amp", "T3PHI": "t3phi"}
_ABSURD = 1e4  # normalised amplitudes are near 1
_PLACEHOLDER_ERROR = 100.0  # pipelines mark an unmeasured amplitude by a huge error
_SMALLEST_ERROR = 1e-12  # the weight of anything smaller overflows
_EXPOSURES_PER_DAY = 8640  # rows within ten seconds are one exposure


@dataclass(frozen=True)
class _Origin:
    """Where a table lies among all the data."""

    first_cell: int
    file: int
    instrument: int
    stations: np.ndarray
    correlation: tuple[int, int]  # the start and the size of its block of the dataset's matrix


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


def first_cells(tables: Sequence[Table]) -> np.ndarray:
    """Return the number of the first cell of each table."""
    return np.cumsum([0, *(table.flag.size for table in tables)])


def select(observations: Sequence[Observation], config: DataConfig, cube: bool = False) -> Dataset:
    """Flatten the usable values of one target. Raises OireconError if that is ambiguous or leaves nothing."""
    notes = [note for observation in observations for note in observation.notes]
    warnings: list[str] = []
    target, narrowed = narrow(observations, config.target, config.instrument, notes, warnings)
    check_exclusions(narrowed, config)
    narrowed = with_known_facts(narrowed, config, notes, warnings)
    places = [(file, o, table) for file, o in enumerate(narrowed) for table in o.tables]
    tables = [table for *_, table in places]
    stations = np.unique(np.concatenate([o.station_names(t).ravel() for _, o, t in places if t.name != "OI_FLUX"]))
    groups = _groups(tables, notes)
    instruments = tuple(dict.fromkeys(groups))
    matrices = {(file, name): matrix for file, o in enumerate(narrowed) for name, matrix in o.correlations.items()}
    matrices = matrices if config.correlations else {}
    starts = dict(zip(matrices, accumulate((m.shape[0] for m in matrices.values()), initial=0), strict=False))

    ledger, policy, firsts = _Ledger(), VisPolicy(config, cube, notes), first_cells(tables)
    parts: dict[str, list[Observable]] = defaultdict(list)
    units = []
    # OI_VIS comes last, because its use depends on what the other tables give.
    for index in sorted(range(len(tables)), key=lambda i: tables[i].name == "OI_VIS"):
        file, observation, table = places[index]
        if table.name == "OI_FLUX":
            continue
        unwanted = excluded(observation, table, config)
        key = file, str(table.keywords.get("CORRNAME"))
        span = (starts[key], matrices[key].shape[0]) if key in matrices else (0, 0)
        origin = _Origin(
            firsts[index],
            file,
            instruments.index(groups[index]),
            np.searchsorted(stations, observation.station_names(table)),
            span,
        )
        for column in VALUE_COLUMNS[table.name]:
            faults = table.faults(column) | unwanted | _other_faults(table, column, config)
            if table.name == "OI_VIS":
                kind, order, refusals = policy.decide(table, column, ~np.any(list(faults.values()), axis=0), set(parts))
            else:
                kind, order = _PLAIN_KINDS[column], -1
                refusals = {f"switched off by data.{kind}": np.array(getattr(config, kind) is False)}
            if (keep := ledger.sift(column, np.ones_like(table.flag), faults | refusals)).any():
                parts[kind].append(_flatten(table, column, keep, order, origin))
                units += [table.unit] * (kind == "corrflux")

    observables = {kind: _with_floors(kind, Observable.join(p), config) for kind, p in parts.items()}
    twins = [n for n, name in enumerate(instruments) if len({t.instrument for t in tables if t.group == name}) > 1]
    observables = {kind: _sharing_rows(o, twins) for kind, o in observables.items()}
    if not observables:
        raise OireconError(
            f"the selection leaves no data ({what_there_is(narrowed, config)}): " + "; ".join(ledger.notes())
        )
    spectrum, unit = read_spectrum(wanted_fluxes(narrowed, config, notes), notes), max(units, default="")
    if len({u.lower() for u in units if u}) > 1:
        raise OireconError(
            f"the correlated fluxes are in both {' and '.join(sorted(set(units) - {''}))}; choose one --instrument"
        )
    if "corrflux" in observables:
        observables["corrflux"] = per_total_flux(observables["corrflux"], unit, spectrum, notes)
    data = Dataset(
        observables,
        target,
        spectrum.values if spectrum else None,
        tuple(dict.fromkeys(notes + ledger.notes())),
        tuple((o.path, o.sha256) for o in observations),
        instruments,
        tuple(stations.tolist()),
        tuple(dict.fromkeys(warnings)),
        spectrum.unit if spectrum else "",
        unit or (spectrum.unit if spectrum and spectrum.is_calibrated else ""),
        sparse.block_diag(list(matrices.values()), format="csr") if matrices else None,
        tuple(max(t.aperture for t, own in zip(tables, groups, strict=True) if own == name) for name in instruments),
    )
    return _checked(data, config)


def _groups(tables: Sequence[Table], notes: list[str]) -> list[str]:
    """Return for each table the name under which its errors are learned. INSNAME stays where it says the same."""
    pairs, groups = {(table.instrument, table.group or table.instrument) for table in tables}, []
    for table in tables:
        names = sorted(name for name, group in pairs if group == table.group)
        detectors = sorted(group for name, group in pairs if name == table.instrument)
        if len(names) > 1:
            notes.append(f"{' and '.join(names)} share their gains; data.noise_groups: insname keeps them apart")
        if len(detectors) > 1:
            notes.append(f"{' and '.join(detectors)} each learn their own noise; data.noise_groups: insname joins them")
        groups.append(table.group if len(names) > 1 or len(detectors) > 1 else table.instrument)
    return groups


def _sharing_rows(o: Observable, twins: list[int]) -> Observable:
    """Make one row of those that two tables of an instrument have for the same baseline and time."""
    if not twins:
        return o
    same = labels_of(o.file, o.instrument, o.mjd, *o.stations.T)
    first = o.row[np.unique(same, return_index=True)[1]]
    return replace(o, row=np.where(np.isin(o.instrument, twins), first[same], o.row))


def _checked(data: Dataset, config: DataConfig) -> Dataset:
    if data.column("longest_leg").max() < 1e-9:
        raise OireconError("every baseline has zero length: UCOORD and VCOORD are not filled in")
    check_normalisation(data)
    data = replace(data, warnings=(*data.warnings, *doubt_normalisation(data)))
    for kind in ("visphi", "diffphi"):
        if has_opposite_signs(data, kind):
            fate = "left out VISPHI (data.visphi: use keeps it)" if config.visphi == "auto" else "no image can fit both"
            warning = f"VISPHI and T3PHI have opposite signs, so one of them turns the image by 180 degrees; {fate}"
            data = replace(data.without(kind) if config.visphi == "auto" else data, warnings=(*data.warnings, warning))
    return data


def _other_faults(table: Table, column: str, config: DataConfig) -> dict[str, np.ndarray]:
    value, error = table.columns[column], table.columns[VALUE_COLUMNS[table.name][column]]
    if column == "VISAMP" and (table.keywords.get("AMPTYP") == "correlated flux" or config.visamp == "correlated"):
        return {
            "with an absurd value or error": (np.abs(value) > 1e30) | (error < 1e-30) | (error > 1e30)
        }  # in any unit
    faults = {}
    if column in ("T3AMP", "VISAMP"):
        constant = value.size > 3 and value.flat[0] in (0, 1) and (value == value.flat[0]).all()
        faults["placeholders"] = (error > _PLACEHOLDER_ERROR) | (value == -1) | constant
    faults["with an absurd value or error"] = (np.abs(value) > _ABSURD) | (error < _SMALLEST_ERROR) | (error > 1e15)
    return faults


def _flatten(table: Table, column: str, keep: np.ndarray, order: int, origin: _Origin) -> Observable:
    rows, channels = np.nonzero(keep)
    value, row = table.columns[column][keep], origin.first_cell + rows * len(table.wave)
    unit, segment, neutral = np.full(len(rows), 180 / np.pi if column in PHASE_COLUMNS else 1.0), row, 0.0
    if order >= 0 and table.references is not None and table.keywords.get(f"{column[3:]}TYP") != "correlated flux":
        sets, is_left_out = reference_sets(table, keep)
        segment, neutral = row + sets[keep], float(column == "VISAMP")
        unit /= 1 - leverages(table, is_left_out, order)[keep]
    (start, size), dates = origin.correlation, table.mjd if table.exposure is None else table.exposure
    index = table.correlated.get(column, np.zeros(len(keep), int))[rows]
    return Observable(
        uv=table.uv[keep],
        wave=table.wave[channels],
        band=table.band[channels],
        value=neutral + (value - neutral) / unit,
        error=table.columns[VALUE_COLUMNS[table.name][column]][keep] / unit,
        cell=row + channels,
        row=row,
        exposure=np.rint(np.clip(dates[rows], 0, 1e7) * _EXPOSURES_PER_DAY).astype(np.int64),
        order=np.full(len(rows), order, np.int8),
        segment=segment,
        correlated=np.where((index >= 1) & (index + channels <= size), start + index - 1 + channels, -1).astype(
            np.int32
        ),
        unit=unit,
        file=np.full(len(rows), origin.file, np.int32),
        instrument=np.full(len(rows), origin.instrument, np.int16),
        mjd=table.mjd[rows],
        stations=np.pad(
            origin.stations.astype(np.int16), ((0, 0), (0, 3 - origin.stations.shape[1])), constant_values=-1
        )[rows],
    )


def _with_floors(kind: str, observable: Observable, config: DataConfig) -> Observable:
    if kind in PHASE_KINDS:
        floor = np.array(config.phase_floor)
    else:
        floor = np.maximum(config.relative_floor * np.abs(observable.value), config.v2_floor * (kind == "v2"))
    return replace(observable, error=np.maximum(observable.error * config.error_scale, floor))
