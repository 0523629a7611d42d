"""The noise settings, as limits on what is learned."""

from functools import partial

import numpy as np

from oirecon.core.dataset import AMPLITUDE_KINDS, DIFFERENTIAL_KINDS, KINDS, PHASE_KINDS, Dataset
from oirecon.fitting.posterior import NoiseRules
from oirecon.likelihood.noise.known import KnownNoise
from oirecon.likelihood.noise.prior import usual_variances
from oirecon.likelihood.noise.sharing import (
    BASELINE,
    CHANNEL,
    LEG,
    OF_ROW_MEAN,
    PATTERN,
    ROW,
    SLOPE,
    SMOOTH,
    STATION,
    TELESCOPE,
    TRACK,
    WANDER,
    WHITE,
)
from oirecon.settings.config import Config


def first_noise(data: Dataset, settings: Config) -> KnownNoise | None:
    """Return the noise to assume before there is a model to learn it from."""
    return None if settings.noise.model == "independent" else KnownNoise(_constrained(settings, usual_variances(data)))


def noise_rules(settings: Config) -> NoiseRules:
    config = settings.noise
    learns = config.model == "auto"
    is_free = config.outliers and not config.model_dump(exclude_defaults=True)
    tracks = (float(any(_is_bounded(settings, kind) for kind in KINDS)), np.inf) if is_free else (1.0, 1.0)
    return NoiseRules(partial(_constrained, settings) if learns else None, learns and config.outliers, tracks)


def _is_bounded(settings: Config, kind: str) -> bool:
    """Tell whether the settings have changed the error bars of a kind, so that those may only grow."""
    data = settings.data
    floor = data.phase_floor if kind in PHASE_KINDS else data.relative_floor or data.v2_floor * (kind == "v2")
    return data.error_scale != 1 or floor > 0


def _constrained(settings: Config, variances: np.ndarray) -> np.ndarray:
    config, variances = settings.noise, variances.copy()
    for number, kind in enumerate(KINDS):
        variances[:, number, WHITE] = np.maximum(variances[:, number, WHITE], _is_bounded(settings, kind))
        scale = {"v2": config.scale_v2, "t3phi": config.scale_t3phi}.get(kind, config.scale_others)
        fixed, total, factor = {WHITE: scale}, None, 1.0
        if kind in AMPLITUDE_KINDS:
            fixed |= {TELESCOPE: config.telescope_gain, BASELINE: config.night_gain, SLOPE: config.gain_slope}
            fixed |= {STATION: None if config.night_gain is None else 0.0}
            fixed |= {SLOPE: 0.0} if config.gain == 0 and config.gain_slope is None else {}
            total, factor = config.gain, {"v2": 1.0, "t3amp": 0.75}.get(kind, 0.25)  # gains are stated for V2
        elif kind not in DIFFERENTIAL_KINDS:
            fixed, total = fixed | {BASELINE: config.night_offset}, config.offset
        fixed |= dict.fromkeys(
            [CHANNEL, SMOOTH, PATTERN, TRACK, WANDER, LEG], None if total is None and scale is None else 0.0
        )  # they add to both
        own = variances[:, number]
        for part, size in fixed.items():
            if size is not None:
                own[:, part] = size**2 * (1 if part == WHITE else factor)
        if total is not None:
            free = [part for part in OF_ROW_MEAN if fixed.get(part) is None]
            rest = total**2 * factor - own[:, [part for part in OF_ROW_MEAN if part not in free]].sum(axis=1)
            own[:, ROW] += 1e-12  # takes it all, where nothing was learned
            own[:, free] *= (np.maximum(rest, 0) / own[:, free].sum(axis=1))[:, None]
    return variances
