"""A value with its deviation, from the same measurement on an image and on its samples."""

from collections.abc import Mapping
from typing import Any

import numpy as np


def with_errors(
    columns: Mapping[str, Any], turns: Mapping[str, float] | None = None, floors: Mapping[str, float] | None = None
) -> dict[str, Any]:
    """Each column holds the image's value and then the samples'. Angles have ``turns``.

    ``floors`` are added in quadrature: they stand for what the definition of a quantity leaves open.
    """
    values, std = {}, {}
    for name, column in columns.items():
        offsets = np.subtract(column[1:], column[0])
        if turn := (turns or {}).get(name):
            offsets = (offsets + turn / 2) % turn - turn / 2
        values[name] = float(column[0] % turn if turn else column[0])
        floor = (floors or {}).get(name, 0)
        std[name] = float(np.sqrt(np.mean(offsets**2) + floor**2)) if len(offsets) else None
    return values | {"std": std}


def limited(part: dict[str, Any], name: str, least: float) -> dict[str, Any]:
    """Turn a size that the data do not resolve into an upper limit."""
    value, deviation = part[name], part["std"][name] or 0
    if value > max(least, 2 * deviation):
        return part | {"upper_limits": []}
    return part | {name: max(value + 2 * deviation, least), "std": part["std"] | {name: None}, "upper_limits": [name]}
