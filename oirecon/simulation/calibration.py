"""V2 -> V2 exp(gain), and closure phase -> closure phase + offset

The calibration errors of a real night, which the error bars do not show.
"""

from collections import defaultdict
from dataclasses import replace
from itertools import combinations

import numpy as np

from oirecon.core.dataset import epochs_of
from oirecon.core.observation import Observation, Table
from oirecon.simulation.settings import NoiseSettings

_LOSS = (0.3, 0.6)  # the share of its V2 that a spoilt exposure loses


def miscalibrate(observation: Observation, noise: NoiseSettings, random: np.random.Generator) -> Observation:
    """Gains belong to a row, to a telescope in one exposure, or to a baseline all night."""
    tables = [t for t in observation.tables if t.name in ("OI_VIS2", "OI_T3")]
    dates = np.unique(np.concatenate([np.zeros(0), *(t.mjd for t in tables)]))
    nights = dict(zip(dates, epochs_of(dates), strict=True))
    draws: dict[tuple, float] = defaultdict(random.standard_normal)
    losses: dict[float, float] = defaultdict(
        lambda: np.log1p(-random.uniform(*_LOSS)) * (random.random() < noise.spoilt)
    )

    def gain(mjd: float, pair: tuple[int, int]) -> tuple[float, float]:
        """Return the log gain of a baseline's V2, and its slope across the band."""
        key = tuple(sorted(pair))
        of_telescopes = sum(draws["telescope", mjd, station] for station in key) / 2**0.5
        level = noise.gain * draws["row", mjd, key] + noise.telescope_gain * of_telescopes
        return level + noise.night_gain * draws["night", nights[mjd], key] + losses[mjd], noise.gain_slope * draws[
            "slope", mjd, key
        ]

    def spoil(table: Table) -> Table:
        if table.name not in ("OI_VIS2", "OI_T3"):
            return table
        colour = np.log(table.wave) - np.nanmean(np.log(table.wave))
        colour = np.nan_to_num(colour / (np.nanstd(colour) or 1))
        rows = zip(table.mjd, table.stations.tolist(), strict=True)
        level, slope = np.array([np.sum([gain(mjd, p) for p in combinations(s, 2)], axis=0) for mjd, s in rows]).T
        gains = level[:, None] + slope[:, None] * colour
        if table.name == "OI_VIS2":
            return replace(table, columns=table.columns | {"VIS2DATA": table.columns["VIS2DATA"] * np.exp(gains)})
        offsets = np.degrees(noise.offset) * random.standard_normal((len(gains), 1))
        columns = {"T3AMP": table.columns["T3AMP"] * np.exp(gains / 2), "T3PHI": table.columns["T3PHI"] + offsets}
        return replace(table, columns=table.columns | columns)

    return replace(observation, tables=tuple(map(spoil, observation.tables)))
