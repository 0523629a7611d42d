"""From tables to a dataset: what is kept, and a note for everything that is not."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from oirecon.core.dataset import PHASE_KINDS, Dataset, Observable, labels_of
from oirecon.core.errors import OireconError
from oirecon.core.observation import VALUE_COLUMNS, Observation, Table
from oirecon.likelihood.noise.correlation import note_approximations
from oirecon.selection.consistency import check_normalisation, doubt_normalisation, has_opposite_signs
from oirecon.selection.exclusions import check_exclusions, excluded, wanted_fluxes, what_there_is
from oirecon.selection.flattening import Origin, flatten
from oirecon.selection.frame import at_the_barycentre
from oirecon.selection.instruments import raw_products, with_known_facts
from oirecon.selection.names import narrow
from oirecon.selection.order import first_cells_in_order, spectral_setups
from oirecon.selection.spectrum import per_total_flux, read_spectrum
from oirecon.selection.vis_types import VisPolicy
from oirecon.settings.data import DataConfig

_PLAIN_KINDS = {"VIS2DATA": "v2", "T3AMP": "t3amp", "T3PHI": "t3phi"}
_ABSURD = 1e4  # normalised amplitudes are near 1
_PLACEHOLDER_ERROR = 100.0  # pipelines mark an unmeasured amplitude by a huge error
_SMALLEST_ERROR = 1e-12  # the weight of anything smaller overflows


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
    """Return the number of the first cell of each table, in the order of the files."""
    return np.cumsum([0, *(table.flag.size for table in tables)])


def select(
    observations: Sequence[Observation], config: DataConfig, cube: bool = False, barycentric: bool = False
) -> Dataset:
    """Flatten the usable values of one target. Raises OireconError if that is ambiguous or leaves nothing."""
    notes = [note for observation in observations for note in observation.notes]
    warnings: list[str] = []
    target, narrowed = narrow(observations, config.target, config.instrument, notes, warnings)
    check_exclusions(narrowed, config)
    doubts = tuple(dict.fromkeys(raw_products(narrowed)))
    warnings += doubts
    narrowed = with_known_facts(narrowed, config, notes, warnings)
    if barycentric:
        narrowed = at_the_barycentre(target, narrowed, notes)
    layout = _Layout.of(narrowed, config.correlations, notes)

    ledger = _Ledger()
    observables, unit = _observables(layout, VisPolicy(config, cube, notes), ledger)
    if not observables:
        raise OireconError(
            f"the selection leaves no data ({what_there_is(narrowed, config)}): " + "; ".join(ledger.notes())
        )
    spectrum = read_spectrum(wanted_fluxes(narrowed, config, notes), notes)
    if "corrflux" in observables:
        observables["corrflux"] = per_total_flux(observables["corrflux"], unit, spectrum, notes)
    data = Dataset(
        observables,
        target,
        spectrum=spectrum.values if spectrum else None,
        spectrum_errors=spectrum.errors if spectrum else None,
        notes=tuple(dict.fromkeys(notes + ledger.notes())),
        inputs=tuple((o.path, o.sha256) for o in observations),
        instruments=layout.instruments,
        stations=layout.stations,
        warnings=tuple(dict.fromkeys(warnings)),
        doubts=doubts,
        spectrum_unit=spectrum.unit if spectrum else "",
        flux_unit=unit or (spectrum.unit if spectrum and spectrum.is_calibrated else ""),
        correlation=layout.correlation,
        aperture=min(float(o.aperture.min()) for o in observables.values()),
    )
    return _checked(data, config)


@dataclass(frozen=True)
class _Layout:
    """All the tables, and how their instruments, stations and correlations are numbered."""

    tables: list[tuple[Observation, Table, Origin]]
    instruments: tuple[str, ...]
    twins: list[int]  # the instruments that have a table for each polarisation
    stations: tuple[str, ...]
    correlation: sparse.csr_array | None

    @staticmethod
    def of(observations: Sequence[Observation], with_correlations: bool, notes: list[str]) -> "_Layout":
        places = [(file, o, table) for file, o in enumerate(observations) for table in o.tables]
        tables = [table for *_, table in places]
        names = [o.station_names(table) for _, o, table in places]
        stations = np.unique(
            np.concatenate([own.ravel() for own, t in zip(names, tables, strict=True) if t.name != "OI_FLUX"])
        )
        numbers = [
            np.pad(np.searchsorted(stations, own).astype(np.int16), ((0, 0), (0, 3 - own.shape[1])), constant_values=-1)
            for own in names
        ]
        groups = _groups(tables, notes)
        instruments = tuple(sorted(set(groups)))
        matrices, spans, start = [], {}, 0
        for file, observation in enumerate(observations if with_correlations else ()):
            for name, matrix in observation.correlations.items():
                matrices.append(matrix)
                spans[file, name] = start, matrix.shape[0]
                start += matrix.shape[0]
        sources, cells, setups = first_cells(tables), first_cells_in_order(tables, numbers), spectral_setups(tables)
        placed = []
        for n, (file, observation, table) in enumerate(places):
            span = spans.get((file, str(table.keywords.get("CORRNAME"))), (0, 0))
            origin = Origin(sources[n], cells[n], file, instruments.index(groups[n]), setups[n], numbers[n], span)
            placed.append((observation, table, origin))
        twins = [n for n, name in enumerate(instruments) if len({t.instrument for t in tables if t.group == name}) > 1]
        correlation = sparse.block_diag(matrices, format="csr") if matrices else None
        return _Layout(placed, instruments, twins, tuple(stations.tolist()), correlation)


def _observables(layout: _Layout, policy: VisPolicy, ledger: _Ledger) -> tuple[dict[str, Observable], str]:
    """Return the values that are kept, and the unit of the correlated fluxes among them."""
    config, units = policy.config, set()
    parts: dict[str, list[Observable]] = defaultdict(list)
    # OI_VIS comes last, because its use depends on what the other tables give. Its phases depend on its amplitudes.
    for column in (*_PLAIN_KINDS, "VISAMP", "VISPHI"):
        for observation, table, origin in (entry for entry in layout.tables if column in entry[1].columns):
            faults = table.faults(column) | excluded(observation, table, config) | _other_faults(table, column, config)
            if table.name == "OI_VIS":
                kind, order, refusals = policy.decide(table, column, ~np.any(list(faults.values()), axis=0), set(parts))
            else:
                kind, order = _PLAIN_KINDS[column], -1
                refusals = {f"switched off by data.{kind}": np.array(getattr(config, kind) is False)}
            if (keep := ledger.sift(column, np.ones_like(table.flag), faults | refusals)).any():
                parts[kind].append(flatten(table, column, keep, order, origin))
                if kind == "corrflux" and table.unit:
                    units.add(table.unit)
    if len({unit.lower() for unit in units}) > 1:
        raise OireconError(f"the correlated fluxes are in both {' and '.join(sorted(units))}; choose one --instrument")
    observables = {}
    for kind, pieces in parts.items():
        joined = Observable.join(pieces)
        in_order = joined.take(np.argsort(joined.cell))
        observables[kind] = _with_floors(kind, _sharing_rows(in_order, layout.twins), config)
    return observables, max(units, default="")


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
    """Make one row of those that two tables of an instrument have for the same baseline and exposure."""
    if not twins:
        return o
    same = labels_of(o.instrument, o.exposure, *o.stations.T)
    first = o.row[np.unique(same, return_index=True)[1]]
    return replace(o, row=np.where(np.isin(o.instrument, twins), first[same], o.row))


def _checked(data: Dataset, config: DataConfig) -> Dataset:
    if data.column("longest_leg").max() < 1e-9:
        raise OireconError("every baseline has zero length: UCOORD and VCOORD are not filled in")
    check_normalisation(data)
    doubts = tuple(doubt_normalisation(data))
    data = replace(data, warnings=data.warnings + doubts, doubts=data.doubts + doubts)
    data = replace(data, notes=(*data.notes, *note_approximations(data)))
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
    if not table.is_normalised and column in ("VIS2DATA", "T3AMP"):
        faults["that are products of correlated fluxes"] = np.ones(value.shape, bool)
    if column in ("T3AMP", "VISAMP"):
        constant = value.size > 3 and value.flat[0] in (0, 1) and (value == value.flat[0]).all()
        faults["placeholders"] = (error > _PLACEHOLDER_ERROR) | (value == -1) | constant
    faults["with an absurd value or error"] = (np.abs(value) > _ABSURD) | (error < _SMALLEST_ERROR) | (error > 1e15)
    return faults


def _with_floors(kind: str, observable: Observable, config: DataConfig) -> Observable:
    if kind in PHASE_KINDS:
        floor = np.array(config.phase_floor)
    else:
        floor = np.maximum(config.relative_floor * np.abs(observable.value), config.v2_floor * (kind == "v2"))
    return replace(observable, error=np.maximum(observable.error * config.error_scale, floor))
