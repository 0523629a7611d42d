"""What is known of each instrument, and what that changes in its tables. See docs/instruments.md."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase

import numpy as np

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
    coherent: str = ""  # the recipe's parameter that leaves the amplitudes as correlated fluxes
    polarisations: str = ""  # a pattern for the end of an INSNAME that names one of two


INSTRUMENTS = (
    Instrument(
        "GRAVITY", "GRAVITY|^SPECTRO_(SC|FT)", fibres=True, raw="VIS(?!.*CALIBRATED)", span=300, polarisations="_P[12]$"
    ),
    Instrument("MATISSE", "MATISSE", raw="RAW", binning="spectral(Binning|Average)", coherent="corrFlux"),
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
_REVERSED_FROM, _REVERSED_BEFORE = (1, 5, 2), (2, 0, 0)  # the MATISSE pipelines that reverse the N band's phases
_N_BAND, _REVERSED_N_BAND = "MATISSE-N", "MATISSE-N-OLD"


def instrument_of(observation: Observation, table: Table) -> Instrument:
    """INSNAME decides before the header, which a file that merges instruments takes from one of them."""
    texts = f"{table.instrument} {table.array}", observation.header.get("INSTRUME", "")
    return next((i for text in texts for i in INSTRUMENTS if re.search(i.known_by, text, re.IGNORECASE)), _UNKNOWN)


def with_known_facts(
    observations: Sequence[Observation], config: DataConfig, notes: list[str], warnings: list[str]
) -> list[Observation]:
    adjusted = [replace(o, tables=tuple(_adjusted(o, t, config, notes) for t in o.tables)) for o in observations]
    for observation in adjusted:
        for table in observation.tables:
            warnings += [text for text in _sign_warnings(observation, table, config) if text not in warnings]
    return _with_exposures(adjusted, config, notes)


def flippable(observations: Sequence[Observation]) -> list[str]:
    """Return the names that ``data.flip_phases`` can match."""
    return sorted({name for o in observations for table in o.tables for name in _names(o, table)})


def matching_flips(observations: Sequence[Observation], config: DataConfig) -> tuple[str, ...]:
    names = flippable(observations)
    return tuple(pattern for pattern in config.flip_phases if any(_matches(name, pattern) for name in names))


def _matches(name: str, pattern: str) -> bool:
    return fnmatchcase(name.casefold(), pattern.casefold() + "*")


def _detector(observation: Observation, table: Table) -> str:
    """Return the name of a MATISSE table's detector, since both have one INSNAME."""
    if instrument_of(observation, table).name != "MATISSE" or not np.isfinite(table.wave).any():
        return ""
    return _N_BAND if np.nanmin(table.wave) > 6e-6 else "MATISSE-LM" if np.nanmax(table.wave) < 6e-6 else ""


def _pipeline(observation: Observation) -> tuple[int, ...]:
    """Return the version of the ESO pipeline that made a file, or nothing."""
    version = re.search(r"(\d+)\.(\d+)\.(\d+)", observation.header.get("ESO PRO REC1 PIPE ID", ""))
    return tuple(map(int, version.groups())) if version else ()


def _names(observation: Observation, table: Table) -> list[str]:
    names = [table.instrument]
    if detector := _detector(observation, table):
        names.append(detector)
    if detector == _N_BAND and _REVERSED_FROM <= _pipeline(observation) < _REVERSED_BEFORE:
        names.append(_REVERSED_N_BAND)
    return names


def _is_flipped(observation: Observation, table: Table, config: DataConfig) -> bool:
    return any(_matches(name, pattern) for name in _names(observation, table) for pattern in config.flip_phases)


def _recipe_values(observation: Observation, pattern: str) -> list[str]:
    """Return the values of the pipeline's parameters whose names match."""
    header = observation.header
    keys = (key for key, value in header.items() if key.endswith(" NAME") and re.fullmatch(pattern, value))
    return [header.get(key.removesuffix("NAME") + "VALUE", "") for key in keys] if pattern else []


def _adjusted(observation: Observation, table: Table, config: DataConfig, notes: list[str]) -> Table:
    known, name = instrument_of(observation, table), _detector(observation, table) or table.instrument
    if _is_flipped(observation, table, config):
        notes.append(f"{_names(observation, table)[-1]}: reversed the sign of every phase")
        table = replace(table, columns={k: -v if k in PHASE_COLUMNS else v for k, v in table.columns.items()})
    width = config.channel_width or _binning(observation, table, known)
    if width is None:
        notes.append(
            f"{name}: the header does not say how many pixels the pipeline binned, so a channel is taken to be one; "
            "that is usually too narrow, and data.channel_width sets it (often 5 in L and M, and 7 in N)"
        )
    elif width != 1:
        notes.append(f"{name}: a channel is {width:g} times as wide as EFF_BAND says; data.channel_width sets this")
        table = replace(table, band=table.band * width)
    if _holds_fluxes(observation, known, config):
        why = "data.squared_fluxes is true" if config.squared_fluxes else f"the pipeline ran with {known.coherent}"
        notes.append(
            f"{name}: {why}, so VIS2DATA holds squared correlated fluxes and is not fitted as V2; "
            "the amplitudes come from VISAMP"
        )
        table = replace(table, is_normalised=False)
        if table.name == "OI_VIS" and table.keywords.get("AMPTYP") != "differential":
            table = replace(table, keywords=table.keywords | {"AMPTYP": "correlated flux"})
    if config.noise_groups == "auto":
        table = replace(table, group=re.sub(known.polarisations, "", name) if known.polarisations else name)
    return replace(table, aperture=_apertures(observation, table, known, config))


def _holds_fluxes(observation: Observation, known: Instrument, config: DataConfig) -> bool:
    if config.squared_fluxes is not None:
        return config.squared_fluxes
    return any(value.lower() in ("true", "t", "1") for value in _recipe_values(observation, known.coherent))


def _binning(observation: Observation, table: Table, known: Instrument) -> int | None:
    """Return the pixels that the pipeline averaged, unless EFF_BAND already spans them. None if that is not told."""
    step = np.abs(np.diff(table.wave))
    if not (known.binning and np.isfinite(step).any() and np.median(table.band) < 1.5 * np.nanmedian(step)):
        return 1
    values = _recipe_values(observation, known.binning)
    return max((max(int(value), 1) for value in values if re.fullmatch(r"[0-9]{1,2}", value)), default=None)


def _apertures(observation: Observation, table: Table, known: Instrument, config: DataConfig) -> np.ndarray:
    """Return one for each row, since the VLTI's large and small telescopes can share a table."""
    if config.fibre_aperture is not None or not known.fibres:
        return np.full(len(table.mjd), config.fibre_aperture or 0.0)
    diameters = np.zeros(table.stations.shape)
    if table.array.upper().startswith("VLTI"):
        is_large = np.char.startswith(observation.station_names(table), "U")
        diameters = np.where(is_large, _UNIT_TELESCOPE, _AUXILIARY_TELESCOPE)
    if array := observation.array_of(table):
        for index, diameter in zip(array.index, array.diameters, strict=False):
            if diameter > 0:
                diameters[table.stations == index] = diameter
    return diameters.max(axis=1)


def _with_exposures(observations: list[Observation], config: DataConfig, notes: list[str]) -> list[Observation]:
    """Give the rows of one exposure one time, in whichever files and tables they are."""

    def combiner(table: Table) -> str:
        return table.group or table.instrument

    rows: dict[str, dict[float, set]] = defaultdict(lambda: defaultdict(set))
    spans: dict[str, float] = defaultdict(float)
    for observation in observations:
        for table in observation.tables:
            span = instrument_of(observation, table).span if config.exposure_span is None else config.exposure_span
            if span and table.name != "OI_FLUX":
                spans[combiner(table)] = max(span, spans[combiner(table)])
                names = np.sort(observation.station_names(table)).tolist()
                for mjd, stations in zip(table.mjd.tolist(), names, strict=True):
                    rows[combiner(table)][mjd].add((table.name, table.instrument, *stations))
    starts = {name: _exposure_starts(own, spans[name]) for name, own in rows.items()}
    for name, own in starts.items():
        if len(set(own.values())) < len(own):
            notes.append(
                f"took rows within {spans[name]:g} s for one exposure, with shared gains; see data.exposure_span"
            )

    def timed(table: Table) -> Table:
        own = starts.get(combiner(table), {})
        return replace(table, exposure=np.array([own.get(mjd, mjd) for mjd in table.mjd.tolist()]))

    return [replace(observation, tables=tuple(map(timed, observation.tables))) for observation in observations]


def _exposure_starts(rows: Mapping[float, set], span: float) -> dict[float, float]:
    """Map each date to that of its exposure, which ends after ``span`` seconds, or when a baseline comes again."""
    start, seen, starts = -np.inf, set[tuple](), {}
    for mjd in sorted(rows):
        if (mjd - start) * SECONDS_PER_DAY > span or seen & rows[mjd]:
            start, seen = mjd, set()
        seen |= rows[mjd]
        starts[mjd] = start
    return starts


def raw_products(observations: Sequence[Observation]) -> Iterator[str]:
    """Yield a warning for each table whose header says that it has not been calibrated."""
    for observation in observations:
        category = observation.header.get("ESO PRO CATG", "")
        for known in (instrument_of(observation, table) for table in observation.tables):
            if known.raw and re.search(known.raw, category):
                yield (
                    f"the header calls these {known.name} data uncalibrated (ESO PRO CATG is {category}), so the "
                    "instrument's own loss of contrast will look like extended light; give the calibrated product"
                )


def _sign_warnings(observation: Observation, table: Table, config: DataConfig) -> Iterator[str]:
    version, is_flipped = ".".join(map(str, _pipeline(observation))), _is_flipped(observation, table, config)
    if _REVERSED_N_BAND in _names(observation, table):
        if not is_flipped:
            yield (
                f"N-band phases from MATISSE pipeline {version} are reported to have the wrong sign, which turns the "
                f"image by 180 degrees; they were left as they are, and --flip-phases {_REVERSED_N_BAND} reverses "
                "those of pipelines 1.5.2 to 1.x, and no others"
            )
    elif is_flipped and _detector(observation, table) == _N_BAND and _pipeline(observation) >= _REVERSED_BEFORE:
        yield (
            f"reversed the N-band phases of MATISSE pipeline {version} too, whose sign is reported to be right; "
            f"the name {_REVERSED_N_BAND} stands for the earlier pipelines alone"
        )
