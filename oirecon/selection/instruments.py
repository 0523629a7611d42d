"""What is known of each instrument, and what that changes in its tables. See docs/instruments.md."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase

import numpy as np

from oirecon.core.errors import OireconError
from oirecon.core.observation import PHASE_COLUMNS, Observation, Table
from oirecon.core.units import SECONDS_PER_DAY
from oirecon.settings.data import DataConfig


@dataclass(frozen=True)
class Instrument:
    name: str
    known_by: str  # a pattern for 'INSNAME INSTRUME ARRNAME'
    fibres: bool = False  # single-mode fibres take in the light
    raw: str = ""  # a pattern for the ESO PRO CATG of products that are not calibrated
    span: float = 0.0  # seconds by which the dates of one exposure's rows can differ
    binning: str = ""  # a pattern for the recipe's parameter that gives the pixels in a channel
    polarisations: str = ""  # a pattern for the end of an INSNAME that names one of two


INSTRUMENTS = (
    Instrument("GRAVITY", "GRAVITY|^SPECTRO_(SC|FT)", fibres=True, raw="VIS(?!.*CALIBRATED)", polarisations="_P[12]$"),
    Instrument("MATISSE", "MATISSE", raw="RAW", binning="spectral(Binning|Average)"),
    Instrument("PIONIER", "PIONIER", fibres=True, raw="RAW"),
    Instrument("AMBER", "AMBER", fibres=True),
    Instrument("MIRC", "MIRC|^[HK]_(PRISM|GRISM).* CHARA", fibres=True, span=60),
    Instrument("MYSTIC", "MYSTIC", fibres=True, span=60),
    Instrument("SPICA", "SPICA", fibres=True),
    Instrument("NPOI", "NPOI"),
    Instrument("a mask", "NIRISS|JWST|SPHERE|IRDIS"),
)
_UNKNOWN = Instrument("", "")
_UNIT_TELESCOPE, _AUXILIARY_TELESCOPE = 8.2, 1.8  # metres; PIONIER's files leave DIAMETER at 0
_DOUBTFUL_SIGNS = (1, 5, 2), (2, 0, 0)  # MATISSE pipelines whose N-band phases another reader reverses


def instrument_of(observation: Observation, table: Table) -> Instrument:
    """INSNAME decides before the header, which a file that merges instruments takes from one of them."""
    texts = f"{table.instrument} {table.array}", observation.header.get("INSTRUME", "")
    return next((i for text in texts for i in INSTRUMENTS if re.search(i.known_by, text, re.IGNORECASE)), _UNKNOWN)


def with_known_facts(
    observations: Sequence[Observation], config: DataConfig, notes: list[str], warnings: list[str]
) -> list[Observation]:
    names = {name for o in observations for t in o.tables for name in (t.instrument, _detector(o, t)) if name}
    for pattern in config.flip_phases:
        if not any(_matches(name, pattern) for name in names):
            raise OireconError(f"--flip-phases {pattern} matches nothing; the data hold: {', '.join(sorted(names))}")
    adjusted = []
    for observation in observations:
        tables = [_adjusted(observation, table, config, notes) for table in observation.tables]
        adjusted.append(_with_exposures(replace(observation, tables=tuple(tables)), config, notes))
        warnings += [text for table in tables for text in _doubts(observation, table, config) if text not in warnings]
    return adjusted


def _matches(name: str, pattern: str) -> bool:
    return fnmatchcase(name.casefold(), pattern.casefold() + "*")


def _detector(observation: Observation, table: Table) -> str:
    """Return the name of a MATISSE table's detector, since both have one INSNAME."""
    if instrument_of(observation, table).name != "MATISSE" or not np.isfinite(table.wave).any():
        return ""
    return "MATISSE-N" if np.nanmin(table.wave) > 6e-6 else "MATISSE-LM" if np.nanmax(table.wave) < 6e-6 else ""


def _is_flipped(observation: Observation, table: Table, config: DataConfig) -> bool:
    names = table.instrument, _detector(observation, table)
    return any(_matches(name, pattern) for name in names for pattern in config.flip_phases)


def _adjusted(observation: Observation, table: Table, config: DataConfig, notes: list[str]) -> Table:
    known, name = instrument_of(observation, table), _detector(observation, table) or table.instrument
    if _is_flipped(observation, table, config):
        notes.append(f"{name}: reversed the sign of every phase")
        table = replace(table, columns={k: -v if k in PHASE_COLUMNS else v for k, v in table.columns.items()})
    if (width := config.channel_width or _binning(observation, table, known)) != 1:
        notes.append(f"{name}: a channel is {width:g} times as wide as EFF_BAND says; data.channel_width sets this")
        table = replace(table, band=table.band * width)
    if config.noise_groups == "auto":
        table = replace(table, group=re.sub(known.polarisations, "", name) if known.polarisations else name)
    return replace(table, aperture=_aperture(observation, table, known, config))


def _binning(observation: Observation, table: Table, known: Instrument) -> float:
    """Return the pixels that the pipeline averaged, unless EFF_BAND already spans them."""
    header, step = observation.header, np.abs(np.diff(table.wave))
    if not (known.binning and np.isfinite(step).any() and np.median(table.band) < 1.5 * np.nanmedian(step)):
        return 1
    keys = (key for key, value in header.items() if key.endswith(" NAME") and re.fullmatch(known.binning, value))
    values = [header.get(key.removesuffix("NAME") + "VALUE", "") for key in keys]
    return max([1, *(int(value) for value in values if re.fullmatch(r"[0-9]{1,2}", value))])


def _aperture(observation: Observation, table: Table, known: Instrument, config: DataConfig) -> float:
    if config.fibre_aperture is not None or not known.fibres:
        return config.fibre_aperture or 0.0
    if array := observation.array_of(table):
        used = array.diameters[np.isin(array.index, table.stations)] if len(array.diameters) else np.zeros(0)
        if (used > 0).any():
            return float(np.median(used[used > 0]))
    if not table.array.upper().startswith("VLTI"):
        return 0.0
    are_large = np.char.startswith(observation.station_names(table), "U").all()
    return _UNIT_TELESCOPE if are_large else _AUXILIARY_TELESCOPE


def _with_exposures(observation: Observation, config: DataConfig, notes: list[str]) -> Observation:
    """Give the rows of one exposure one time. An exposure ends at a long pause, or when a baseline comes again."""
    tables = list(observation.tables)
    for name in dict.fromkeys(table.instrument for table in tables):
        own = [n for n, table in enumerate(tables) if table.instrument == name and table.name != "OI_FLUX"]
        span = config.exposure_span
        if not own or not (span := instrument_of(observation, tables[own[0]]).span if span is None else span):
            continue
        rows: dict[float, set] = {}
        for table in (tables[n] for n in own):
            for mjd, stations in zip(table.mjd.tolist(), np.sort(table.stations).tolist(), strict=True):
                rows.setdefault(mjd, set()).add((table.name, *stations))
        start, seen, starts = -np.inf, set[tuple](), {}
        for mjd in sorted(rows):
            if (mjd - start) * SECONDS_PER_DAY > span or seen & rows[mjd]:
                start, seen = mjd, set()
            seen |= rows[mjd]
            starts[mjd] = start
        if len(set(starts.values())) < len(starts):
            notes.append(f"took rows within {span:g} s for one exposure, with shared gains; see data.exposure_span")
            for n in own:
                tables[n] = replace(tables[n], exposure=np.array([starts[mjd] for mjd in tables[n].mjd.tolist()]))
    return replace(observation, tables=tuple(tables))


def _doubts(observation: Observation, table: Table, config: DataConfig) -> Iterator[str]:
    header, known = observation.header, instrument_of(observation, table)
    if known.raw and re.search(known.raw, category := header.get("ESO PRO CATG", "")):
        yield (
            f"the header calls these {known.name} data uncalibrated (ESO PRO CATG is {category}), so the instrument's "
            "own loss of contrast will look like extended light; give the calibrated product"
        )
    version = re.search(r"(\d+)\.(\d+)\.(\d+)", header.get("ESO PRO REC1 PIPE ID", ""))
    if (
        version
        and _detector(observation, table) == "MATISSE-N"
        and _DOUBTFUL_SIGNS[0] <= tuple(map(int, version.groups())) <= _DOUBTFUL_SIGNS[1]
        and not _is_flipped(observation, table, config)
    ):
        yield (
            f"N-band phases from MATISSE pipeline {version[0]} are reported to have the wrong sign, which turns the "
            "image by 180 degrees; they were left as they are, and --flip-phases MATISSE-N reverses them"
        )
