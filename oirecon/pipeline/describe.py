"""What OIFITS files hold."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from oirecon.core.errors import OireconError
from oirecon.core.observation import Observation, Table
from oirecon.run.grid import choose_grid
from oirecon.search.parametric.simple_fits import fit_shapes
from oirecon.search.starts.field import field_for_shapes
from oirecon.selection.exclusions import check_exclusions, excluded, inventory, what_there_is
from oirecon.selection.names import observed_targets
from oirecon.selection.values import select
from oirecon.settings.data import DataConfig
from oirecon.settings.grid import GridConfig

COUNTED = {"n_v2": "VIS2DATA", "n_t3phi": "T3PHI", "n_t3amp": "T3AMP", "n_visamp": "VISAMP", "n_visphi": "VISPHI"}


def _counts(tables: Sequence[Table]) -> dict[str, int]:
    return {key: sum(int(t.usable(c).sum()) for t in tables if c in t.columns) for key, c in COUNTED.items()}


def _instrument(name: str, tables: Sequence[Table]) -> dict[str, Any]:
    wave = np.unique(np.concatenate([t.wave[np.isfinite(t.wave)] for t in tables]))
    span = {"wave_min_m": float(wave[0]), "wave_max_m": float(wave[-1])} if len(wave) else {}
    return {"name": name, "n_channels": len(wave), **span, **_counts(tables)}


def _target(name: str, observations: Sequence[Observation]) -> dict[str, Any]:
    details: dict[str, Any] = {"name": name, **_counts([t.of_targets([name]) for o in observations for t in o.tables])}
    try:
        data = select(observations, DataConfig(target=(name,)))
        shapes = fit_shapes(data, most=3, chains=1)
        grid = choose_grid(GridConfig(), field_for_shapes(shapes, data, data.fixes_position)[0], data.resolution)
    except OireconError as error:
        return details | {"notes": [str(error)]}
    return details | {
        "resolution_mas": data.resolution,
        "simple_model": shapes[0].describe(),
        "suggested_pixel_size_mas": grid.pixel,
        "suggested_size": grid.rows,
        "notes": [*data.notes, *data.warnings],
    }


def _flagged(observation: Observation, config: DataConfig) -> Observation:
    tables = (
        replace(t, flag=np.any([t.flag, *excluded(observation, t, config).values()], axis=0))
        for t in observation.tables
    )
    return replace(observation, tables=tuple(tables))


def describe(observations: Sequence[Observation], config: DataConfig) -> dict[str, Any]:
    check_exclusions(observations, config)
    whole, observations = observations, [_flagged(observation, config) for observation in observations]
    if config != DataConfig() and not inventory(observations)["nights"]:
        raise OireconError(f"the selection leaves no data ({what_there_is(whole, config)})")
    tables = [table for observation in observations for table in observation.tables]
    targets = [target.name for target in observed_targets(observations)]
    instruments = list(dict.fromkeys(table.instrument for table in tables))
    return {
        "files": [observation.path for observation in observations],
        **_counts(tables),
        "targets": targets,
        "instruments": instruments,
        **inventory(observations),
        "instrument_details": [_instrument(n, [t for t in tables if t.instrument == n]) for n in instruments],
        "target_details": [_target(name, observations) for name in targets],
    }
