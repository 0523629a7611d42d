"""cost = sum over parts of (size / high)^4 + sum over tracks of n (1 / f + log f - 1) / 2

What real nights show, as a prior on the noise. Variances well below ``high`` are free, and those above it soon cost
more than any fit can gain, so errors cannot take the place of the object. f is the factor on the variances of one
track.
"""

import numpy as np

from oirecon.core.dataset import AMPLITUDE_KINDS, DIFFERENTIAL_KINDS, KINDS, Dataset
from oirecon.likelihood.noise.sharing import (
    BASELINE,
    CHANNEL,
    DRIFT,
    LEG,
    PARTS,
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


def _by_part(values: dict[int, float], others: float = 0.0) -> np.ndarray:
    return np.array([values.get(part, others) for part in range(len(PARTS))])


# Parts come in two families, each with the usual share of every member in its variance. Where one member shows, those
# that the image could mimic are there too.
GAINS = _by_part({ROW: 0.35, SLOPE: 0.1, TELESCOPE: 0.25, BASELINE: 0.2, STATION: 0.1, CHANNEL: 0.01, DRIFT: 0.1})
SHARED_BARS = _by_part({SMOOTH: 0.3, PATTERN: 0.05, TRACK: 0.4, WANDER: 0.25, LEG: 0.5})
MEAN_GAIN = 0.015  # how far the mean gain of all V2 may be from zero; more than that is light
TRACK_TRUST = np.array([[10.0], [6.0]])  # n, for the white and the shared errors: the values that vouch for f = 1
_HIGH = _by_part(
    {ROW: 0.08, SLOPE: 0.05, TELESCOPE: 0.08, BASELINE: 0.05, STATION: 0.04, CHANNEL: 0.02, DRIFT: 0.04}, 0.7
)
_USUAL_GAIN, _USUAL_OFFSET = 0.05, np.radians(1.0)  # medians of real CHARA and VLTI files
_USUAL_SHARED = 0.5  # of the variance that the error bars state


def plain_variances(data: Dataset) -> np.ndarray:
    """Return the variances of independent errors that are as large as their bars."""
    variances = np.zeros((max(len(data.instruments), 1), len(KINDS), len(PARTS)))
    variances[..., WHITE] = 1
    return variances


def usual_variances(data: Dataset) -> np.ndarray:
    """Return the variances to assume until they are learned."""
    variances = plain_variances(data)
    for number, kind in enumerate(KINDS):
        if kind in AMPLITUDE_KINDS:
            variances[:, number] += GAINS * _USUAL_GAIN**2
        elif kind not in DIFFERENTIAL_KINDS:
            variances[:, number, [ROW, BASELINE]] = _USUAL_OFFSET**2 / 2
        variances[:, number] += SHARED_BARS * _USUAL_SHARED * (kind not in DIFFERENTIAL_KINDS)
    return variances


def high_variances(variances: np.ndarray) -> np.ndarray:
    """Return the variances that few real nights pass. Error bars can be wrong by any factor, and their parts follow."""
    high = np.broadcast_to(_HIGH**2, variances.shape).copy()
    high[..., SMOOTH:] *= np.maximum(variances[..., WHITE, None], 1)
    high[..., WHITE] = np.inf
    return high


def size_cost(variances: np.ndarray) -> float:
    return float(((variances / high_variances(variances)) ** 2).sum())


def track_cost(factors: np.ndarray) -> float:
    return float((TRACK_TRUST * (1 / factors + np.log(factors) - 1)).sum() / 2)
