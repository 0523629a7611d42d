"""A parameter and its error, from an array whose first value is the best fit and whose others are draws."""

from typing import Any

import numpy as np

from oirecon.model.quantities import QUANTITIES, key_of

ROUNDING = 1e-12  # the scatter of what is fixed


def offsets(parameter: str, values: np.ndarray) -> np.ndarray:
    """Return how far values lie from the first, the short way round for an angle."""
    gaps, period = values[1:] - values[0], QUANTITIES[parameter].period
    return (gaps + period / 2) % period - period / 2 if period else gaps


def deviation(parameter: str, values: np.ndarray) -> float:
    """Return the root mean square of draws about the best value, which comes first."""
    return float(np.sqrt(np.mean(offsets(parameter, values) ** 2)))


def described(shape: str, values: dict[str, np.ndarray]) -> dict[str, Any]:
    deviations = {parameter: deviation(parameter, own) for parameter, own in values.items()}
    best = {key_of(parameter): float(own[0]) for parameter, own in values.items()}
    return {"shape": shape, **best, "std": {key_of(p): std for p, std in deviations.items() if std > ROUNDING}}
