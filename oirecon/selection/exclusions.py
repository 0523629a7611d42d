"""Leaving out dates, wavelengths, stations and baselines, and listing those that there are."""

from collections.abc import Sequence
from itertools import combinations, permutations
from typing import Any

import numpy as np

from oirecon.core.dataset import epochs_of
from oirecon.core.errors import OireconError
from oirecon.core.observation import Observation, Table
from oirecon.selection.instruments import flippable, matching_flips
from oirecon.settings.data import DataConfig

WAVE_SLACK = 1e-6  # EFF_WAVE is single precision, and limits are inclusive
_KEYS = ("exclude_mjd", "exclude_wave", "exclude_station", "exclude_baseline")
_MOST_LISTED = 40  # in one line of an error


def _matches(key: str, item: Any, table: Table, names: np.ndarray) -> np.ndarray:
    """Return where one exclusion holds, as an array that broadcasts to (rows, channels)."""
    if key == "exclude_mjd":
        return ((table.mjd >= item[0]) & (table.mjd <= item[1]))[:, None]
    if key == "exclude_wave":
        return ((table.wave >= item[0] * (1 - WAVE_SLACK)) & (table.wave <= item[1] * (1 + WAVE_SLACK)))[None]
    if key == "exclude_station":
        return (names == item.strip().lower()).any(axis=1, keepdims=True)
    pairs = [np.char.add(np.char.add(a, "-"), b) == item.strip().lower() for a, b in permutations(names.T, 2)]
    return np.any([np.zeros(len(names), bool), *pairs], axis=0)[:, None]


def excluded(observation: Observation, table: Table, config: DataConfig) -> dict[str, np.ndarray]:
    """Return, for each reason, the (rows, channels) values that the settings leave out."""
    low, high = (config.wave_min or 0) * (1 - WAVE_SLACK), (config.wave_max or np.inf) * (1 + WAVE_SLACK)
    first = -np.inf if config.mjd_min is None else config.mjd_min
    last = np.inf if config.mjd_max is None else config.mjd_max
    reasons = {
        "outside the wavelength range": (table.wave < low) | (table.wave > high),
        "outside the range of dates": ((table.mjd < first) | (table.mjd > last))[:, None],
    }
    for key in (key for key in _KEYS if getattr(config, key)):
        names = np.char.lower(observation.station_names(table))
        reasons[f"excluded by data.{key}"] = np.any(
            [_matches(key, item, table, names) for item in getattr(config, key)], axis=0
        )
    return {reason: np.broadcast_to(where, table.flag.shape) for reason, where in reasons.items()}


def wanted_fluxes(
    observations: Sequence[Observation], config: DataConfig, notes: list[str]
) -> list[tuple[Table, np.ndarray]]:
    """Return each OI_FLUX with its wanted values. A calibrated one has no station, and may come from any night."""
    tables = [(o, table) for o in observations for table in o.tables if table.name == "OI_FLUX"]
    stationless = config.model_copy(update={"exclude_station": (), "exclude_baseline": ()})
    timeless = stationless.model_copy(update={"mjd_min": None, "mjd_max": None, "exclude_mjd": ()})

    def wanted(observation: Observation, table: Table, settings: DataConfig) -> np.ndarray:
        own = settings if table.keywords.get("CALSTAT") == "C" else config
        return table.usable("FLUXDATA") & ~np.any(list(excluded(observation, table, own).values()), axis=0)

    def has_calibrated(kept: list[tuple[Table, np.ndarray]]) -> bool:
        return any(table.keywords.get("CALSTAT") == "C" and values.any() for table, values in kept)

    strict, lenient = ([(t, wanted(o, t, settings)) for o, t in tables] for settings in (stationless, timeless))
    if has_calibrated(strict) or not has_calibrated(lenient):
        return strict
    notes.append("kept the calibrated OI_FLUX, though its date is outside those chosen, since there is no other")
    return lenient


def _data_tables(observations: Sequence[Observation]) -> list[tuple[Table, np.ndarray]]:
    return [(t, o.station_names(t)) for o in observations for t in o.tables if t.name != "OI_FLUX" and len(t.mjd)]


def applicable(observations: Sequence[Observation], config: DataConfig) -> DataConfig:
    """Return the settings without the exclusions and the reversed instruments that match nothing here."""
    tables = [(t, np.char.lower(names)) for t, names in _data_tables(observations)] if has_exclusions(config) else []
    matching = {
        key: tuple(i for i in getattr(config, key) if any(_matches(key, i, *t).any() for t in tables)) for key in _KEYS
    }
    return config.model_copy(update=matching | {"flip_phases": matching_flips(observations, config)})


def has_exclusions(config: DataConfig) -> bool:
    return any(getattr(config, key) for key in (*_KEYS, "flip_phases"))


def check_exclusions(observations: Sequence[Observation], config: DataConfig) -> None:
    """An exclusion that matches nothing is most likely mistyped, and would leave bad data in."""
    matching = applicable(observations, config)
    for pattern in (pattern for pattern in config.flip_phases if pattern not in matching.flip_phases):
        names = ", ".join(flippable(observations))
        raise OireconError(f"--flip-phases {pattern} matches nothing; the data hold: {names}")
    for key in _KEYS:
        for item in (item for item in getattr(config, key) if item not in getattr(matching, key)):
            text = (
                item
                if isinstance(item, str)
                else ":".join(f"{e * 1e6:g}um" if "wave" in key else f"{e:.10g}" for e in item)
            )
            raise OireconError(
                f"--{key.replace('_', '-')} {text} matches nothing; the data hold {listing(observations, key)}"
            )


def inventory(observations: Sequence[Observation]) -> dict[str, list]:
    """Return the nights, stations and baselines that have unflagged rows."""
    tables = [
        (t.mjd[rows], names[rows]) for t, names in _data_tables(observations) if (rows := ~t.flag.all(axis=1)).any()
    ]
    mjd = np.concatenate([np.zeros(0), *(dates for dates, _ in tables)])
    night = epochs_of(mjd)
    groups = {tuple(sorted(row)) for _, names in tables for row in np.unique(names, axis=0).tolist()}
    return {
        "nights": [
            {
                "mjd_min": float(mjd[night == n].min()),
                "mjd_max": float(mjd[night == n].max()),
                "n_rows": int((night == n).sum()),
            }
            for n in np.unique(night)
        ],
        "stations": sorted({name for group in groups for name in group}),
        "baselines": sorted({"-".join(pair) for group in groups for pair in combinations(group, 2)}),
    }


def mjd_span(low: float, high: float) -> str:
    """Return a range of dates as --exclude-mjd takes it, rounded outwards."""
    return f"{np.floor(low * 1e3 - 1e-3) / 1e3:.3f}:{np.ceil(high * 1e3 + 1e-3) / 1e3:.3f}".replace("-0.001:", "0:")


def listing(observations: Sequence[Observation], key: str) -> str:
    """Say what there is of the thing that a key selects by."""
    if "wave" in key:
        waves = np.concatenate([t.wave for t, _ in _data_tables(observations)]) * 1e6
        return f"{np.nanmin(waves):.4g} to {np.nanmax(waves):.4g} um" if np.isfinite(waves).any() else "no wavelengths"
    found = inventory(observations)
    name = "nights" if "mjd" in key else f"{key.removeprefix('exclude_')}s"
    items = [mjd_span(n["mjd_min"], n["mjd_max"]) for n in found[name]] if name == "nights" else found[name]
    more = f" and {len(items) - _MOST_LISTED} more" if len(items) > _MOST_LISTED else ""
    return f"the {name} {', '.join(items[:_MOST_LISTED])}{more}"


def what_there_is(observations: Sequence[Observation], config: DataConfig) -> str:
    """List the things that the settings select by, for when they leave nothing."""
    keys = [key for key in _KEYS if key != "exclude_wave" and getattr(config, key)]
    if config.mjd_min is not None or config.mjd_max is not None:
        keys.append("exclude_mjd")
    return "; ".join(
        [f"the data span {listing(observations, 'wave')}", *(listing(observations, k) for k in dict.fromkeys(keys))]
    )
