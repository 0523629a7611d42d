"""Checks that the values of a dataset can mean what their columns say."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from oirecon.core.dataset import KINDS, Dataset
from oirecon.core.errors import OireconError
from oirecon.core.frequencies import Frequencies
from oirecon.likelihood.differential import Reference, wrap

_LARGEST_V2 = 2.0  # no calibration is so wrong
_HIGH_V2, _LOW_V2 = 1.3, 0.4  # a real night's gains stay between these
_MANY = 0.2  # share of the values above that which is no accident
_BETTER_FLIPPED = 4.0  # factor by which opposite signs must close the triangles better
_FEWEST_TRIANGLES = 10


def check_normalisation(data: Dataset) -> None:
    if "v2" in data and np.mean(data["v2"].value - 5 * data["v2"].error > _LARGEST_V2) > _MANY:
        raise OireconError(
            f"VIS2DATA reaches {np.quantile(data['v2'].value, 0.95):.3g}, but V2 cannot exceed 1: if it is in "
            "per cent, give the column the unit '%'; if it holds squared correlated fluxes, "
            "set data.squared_fluxes=true"
        )


def doubt_normalisation(data: Dataset) -> Iterator[str]:
    """Yield a warning if V2 cannot be that of any sky, or is low and the same on baselines of every length."""
    if "v2" not in data:
        return
    o = data["v2"]
    if np.mean(o.value - 3 * o.error > _HIGH_V2) > _MANY / 2:
        yield f"V2 reaches {np.quantile(o.value, 0.95):.3g}, and cannot exceed 1: the data look uncalibrated"
    elif o.longest_leg.max() > 3 * o.longest_leg.min() and len(o) > 30:
        levels = [np.median(part) for part in np.array_split(o.value[np.argsort(o.longest_leg)], 5)]
        if 3 * np.median(o.error) < max(levels) < min(_LOW_V2, 1.15 * min(levels)):
            yield (
                f"V2 is about {np.median(levels):.2g} on every baseline, short or long: unless most of the light is "
                "resolved out, the data are uncalibrated"
            )


def has_opposite_signs(data: Dataset, kind: str) -> bool:
    """Tell whether the phases of OI_VIS add up around each triangle to minus its closure phase."""
    if kind not in data or "t3phi" not in data:
        return False
    pair = data.without(*set(KINDS) - {kind, "t3phi"})
    frequencies = Frequencies.of(pair)
    source = np.full(len(frequencies), -1)
    source[frequencies.index[kind][:, 0]] = np.arange(len(data[kind]))
    legs = source[frequencies.index["t3phi"]]
    whole = (legs >= 0).all(axis=1)
    if whole.sum() < _FEWEST_TRIANGLES:
        return False
    closure, legs = data["t3phi"].take(whole), legs[whole]
    total = ((data[kind].value * frequencies.sign[kind][:, 0])[legs] * frequencies.sign["t3phi"][whole]).sum(axis=1)
    weight = 1 / (closure.error**2 + (data[kind].error[legs] ** 2).sum(axis=1))
    remove = (
        wrap
        if kind == "visphi"
        else Reference(replace(closure, order=data[kind].order[legs[:, 0]]), weight).phase_residuals
    )
    same, opposite = (np.mean(np.minimum(remove(sign * total - closure.value) ** 2 * weight, 100)) for sign in (1, -1))
    return bool(same > _BETTER_FLIPPED * max(opposite, 0.5))
