"""differential phase = -2 pi u . p, solved for p in each channel by weighted least squares

The photocentre as it is usually published, with no model of the sky. It is the centroid only of a source that the
baselines hardly resolve: where the continuum has a visibility V, it comes out about 1 / V times too large.
"""

import numpy as np

from oirecon.core.channels import Channels
from oirecon.core.dataset import Observable, labels_of
from oirecon.core.units import LIGHT_KM_S
from oirecon.likelihood.differential import wrap
from oirecon.search.cubes.line import WIDEST_LINE

_DRAWS = 200  # give an error to 5%
_LEAST_EXPLAINED = 0.5  # of what the line adds to the squares of the phases; with less, the source is resolved


def _without_continuum(o: Observable, is_line: np.ndarray) -> np.ndarray:
    """Return the phases less a straight line through each row's continuum. A row that has none stays as it is."""
    row, weight = labels_of(o.row), np.where(is_line, 0, o.error**-2)
    totals = np.bincount(row, weight) + 1e-300

    def mean(values: np.ndarray) -> np.ndarray:
        return (np.bincount(row, weight * values) / totals)[row]

    phase = wrap(o.value - np.arctan2(mean(np.sin(o.value)), mean(np.cos(o.value))))
    lever = o.wave / o.wave.mean() - 1
    lever -= mean(lever)
    # A continuum on one side only gives no slope that would hold across the line.
    return phase - lever * mean(lever * phase) / (mean(lever**2) + 0.01 * np.mean(lever**2))


def phase_photocentres(phases: Observable, channels: Channels, planes: np.ndarray) -> np.ndarray | None:
    """Return (1 + draws, planes, 2) in mas, unless the phases do not follow the baselines in this simple way."""
    middle, half = channels.wave[planes].mean(), np.ptp(channels.wave[planes]) / 2
    o = phases.take(np.abs(phases.wave - middle) < half + middle * WIDEST_LINE / LIGHT_KM_S)
    plane = channels.assign(o.wave)
    if not np.isin(planes, plane).all():
        return None
    is_line = np.isin(plane, planes)
    white, design = _without_continuum(o, is_line) / o.error, -2 * np.pi * o.uv[:, 0] / o.error[:, None]
    random, centres, left = np.random.default_rng(0), [], []
    noise = float(np.mean(white[~is_line] ** 2)) if (~is_line).any() else 1.0
    for here in (plane == number for number in planes):
        normal = design[here].T @ design[here]
        if np.linalg.cond(normal) > 1e6:
            return None
        best = np.linalg.solve(normal, design[here].T @ white[here])
        left.append(float(np.mean((white[here] - design[here] @ best) ** 2)))
        draws = random.multivariate_normal(best, max(left[-1], noise) * np.linalg.inv(normal), _DRAWS)
        centres.append(np.vstack([best, draws]))
    if np.mean(left) - noise > (1 - _LEAST_EXPLAINED) * max(np.mean(white[is_line] ** 2) - noise, noise):
        return None
    return np.swapaxes(centres, 0, 1)
