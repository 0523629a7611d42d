"""cost = sum over epochs of min over places of (log(1 + distance^2 / tolerance^2) + doubt of the place)

Lines and orbits through the places that each epoch allows. For a given period, eccentricity and phase an orbit is
linear in its four Thiele-Innes constants, so only those three are searched, on a grid.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np

from oirecon.core.motion import (
    AXIS,
    ECCENTRICITY,
    ELEMENTS,
    NODE,
    PERIASTRON,
    PERIOD,
    T0,
    Motion,
    in_plane,
)
from oirecon.fitting.least_squares import least_squares
from oirecon.search import tuning
from oirecon.search.motion.epochs import Epoch
from oirecon.settings.model import OrbitConfig

_AT_ONCE = 250  # periods; keeps a batch in the processor's cache


class Positions:
    """Places are complex: north + i east."""

    def __init__(self, epochs: Sequence[Epoch], mjd: float, resolution: float) -> None:
        self.mjd, self._tolerance = mjd, tuning.ON_THE_PATH * resolution
        self.dates = np.array([epoch.mjd for epoch in epochs])
        self._places = np.array([epoch.positions @ [1j, 1] for epoch in epochs], np.complex64)
        self._doubts = tuning.DOUBT * np.minimum(np.array([epoch.doubts for epoch in epochs], np.float32), 1)

    def _nearest(self, path: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For (trials, epochs) paths return the places that they choose, with the weights and the costs of those."""
        offsets = path[..., None] - self._places
        spread = 1 + (offsets.real**2 + offsets.imag**2) / np.float32(tolerance**2)
        odds = spread * np.exp(self._doubts)
        chosen = self._places[np.arange(len(self.dates)), odds.argmin(axis=-1)]
        return chosen, 1 / (1 + np.abs(path - chosen) ** 2 / np.float32(tolerance**2)), np.log(odds.min(axis=-1))

    def lines(self, most: int) -> list[tuple[np.ndarray, Motion]]:
        """Return the best steady motions, each with its place."""
        first, last = np.argsort(self.dates)[[0, -1]]
        ends = np.array(list(product(self._places[first], self._places[last])))
        rates = (ends[:, 1] - ends[:, 0]) / np.ptp(self.dates)
        positions = ends[:, 0] + rates * (self.mjd - self.dates[first])
        costs = self._nearest(positions[:, None] + np.outer(rates, self.dates - self.mjd), self._tolerance)[2].sum(
            axis=1
        )
        return [
            (
                np.array([positions[i].imag, positions[i].real]),
                Motion(np.array([rates[i].imag, rates[i].real]), self.mjd),
            )
            for i in np.argsort(costs)[:most]
        ]

    def orbits(self, settings: OrbitConfig, most: int) -> list[Motion]:
        """Return the best orbits of distinct periods."""
        span = np.ptp(self.dates)
        slowest = 1 / (settings.period_max_days or tuning.LONGEST_PERIOD * max(span, settings.period_min_days or 0))
        fastest = 1 / (settings.period_min_days or min(tuning.SHORTEST_PERIOD, 0.5 / slowest))
        count = int(np.clip((fastest - slowest) * span / tuning.TURN_STEP, 20, tuning.MOST_PERIODS))
        periods = np.array([settings.period_days]) if settings.period_days else 1 / np.linspace(slowest, fastest, count)
        found = [self._on_grid(periods[i : i + _AT_ONCE], settings) for i in range(0, len(periods), _AT_ONCE)]
        costs, elements = (np.concatenate(column) for column in zip(*found, strict=True))
        # Among equal fits the longer period wins, since periods are spread evenly in their logarithm.
        order = np.argsort(costs - np.log(elements[:, PERIOD]) / 2)[: tuning.SHORTLIST]
        kept: list[Motion] = []
        for _, orbit in sorted((self._refined(elements[i], settings) for i in order), key=lambda pair: pair[0]):
            turns = [abs(span / orbit.values[PERIOD] - span / other.values[PERIOD]) for other in kept]
            is_allowed = settings.period_days or 0.99 / fastest < orbit.values[PERIOD] < 1.01 / slowest
            if is_allowed and min(turns, default=1) > 2 * tuning.TURN_STEP:
                kept.append(orbit)
        return kept[:most]

    def _on_grid(self, periods: np.ndarray, settings: OrbitConfig) -> tuple[np.ndarray, np.ndarray]:
        """Return the cost and the elements of the best orbit at each period."""
        eccentricities = np.array(tuning.ECCENTRICITIES if settings.e is None else [settings.e])
        table = np.array([in_plane(2 * np.pi * np.arange(256) / 256, e) for e in eccentricities], np.complex64)
        period, which, phase = (
            a.ravel()
            for a in np.meshgrid(periods, range(len(table)), np.arange(tuning.PHASES) / tuning.PHASES, indexing="ij")
        )
        t0 = self.mjd + phase * period if settings.t0_mjd is None else settings.t0_mjd + 0 * period
        plane = table[which[:, None], np.rint(256 * (self.dates - t0[:, None]) / period[:, None]).astype(int) % 256]
        x, y, best = plane.real, plane.imag, self._places[:, 0]
        tolerance = max(tuning.ROUGH_ORBIT * float(np.median(np.abs(best))), self._tolerance)

        def solved(positions: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            xx, xy, yy = ((weight * a * b).sum(axis=1) + 1e-4 * (a is b) for a, b in ((x, x), (x, y), (y, y)))
            px, py = ((weight * a * positions).sum(axis=1) for a in (x, y))
            return (yy * px - xy * py) / (xx * yy - xy**2), (xx * py - xy * px) / (xx * yy - xy**2)

        # Equal stars leave each place open by 180 degrees, so pairs of epochs also start the fit, with either sign.
        order, ones = np.argsort(-np.abs(best)), np.ones(len(best), np.float32)
        starts = [(best, ones)]
        for other, sign in product(order[1:3], (1, -1) if np.median(self._doubts[:, 1]) < 1 else ()):
            pair = np.isin(np.arange(len(best)), [order[0], other])
            starts.append((best * np.where(np.arange(len(best)) == other, sign, 1).astype(np.float32), ones * pair))
        costs, constants = np.full(len(period), np.inf), np.zeros((2, len(period)), complex)
        for positions, weight in starts:
            for _ in range(3):
                along, across = solved(positions, weight)
                positions, weight, cost = self._nearest(along[:, None] * x + across[:, None] * y, tolerance)
            better = cost.sum(axis=1) < costs
            costs[better], constants[:, better] = cost.sum(axis=1)[better], (along[better], across[better])
        chosen = costs.reshape(len(periods), -1).argmin(axis=1) + np.arange(len(periods)) * len(table) * tuning.PHASES
        along, across = constants[:, chosen]
        direct, retrograde = (along - 1j * across) / 2, (along + 1j * across) / 2
        axis, total, difference = np.abs(direct) + np.abs(retrograde), np.angle(direct), np.angle(retrograde)
        inclination = np.arccos((np.abs(direct) - np.abs(retrograde)) / axis.clip(1e-30))
        angles = np.degrees([inclination, (total + difference) / 2, (total - difference) / 2])
        return costs[chosen], np.column_stack(
            [period[chosen], axis, eccentricities[which[chosen]], *angles, t0[chosen]]
        )

    def _refined(self, elements: np.ndarray, settings: OrbitConfig) -> tuple[float, Motion]:
        fixed = np.array([getattr(settings, name) for name in ELEMENTS], float)
        start = Motion(elements, self.mjd).canonical(np.nan_to_num(fixed[NODE], nan=90)).values
        if np.isnan(fixed[NODE]) and np.cos(np.radians(start[PERIASTRON] - fixed[PERIASTRON])) < 0:
            start[NODE] += 180
        start, scale = np.where(np.isnan(fixed), start, fixed), self.scales(start) * np.isnan(fixed)
        if fixed[ECCENTRICITY] == 0 and np.isnan(fixed[[PERIASTRON, T0]]).all():  # a circle's t0 is its node's
            start[T0] -= start[PERIOD] * start[PERIASTRON] / 360
            start[PERIASTRON] = scale[PERIASTRON] = 0

        def paths(steps: np.ndarray) -> np.ndarray:
            return np.array([Motion(start + scale * step, self.mjd).track(self.dates) @ [1j, 1] for step in steps])

        step = np.zeros(len(ELEMENTS))
        for tolerance in (max(tuning.ROUGH_ORBIT * start[AXIS], self._tolerance), self._tolerance):
            positions, weight, _ = self._nearest(paths(step[None]), tolerance)
            step = least_squares(
                lambda steps: ((paths(steps) - positions) * weight**0.5).view(float),  # noqa: B023
                step,
                6,
            )[0]
        cost = self._nearest(paths(step[None]), self._tolerance / 2)[2].sum() - np.log(start[PERIOD]) / 2
        return float(cost), Motion(start + scale * step, self.mjd)

    def scales(self, elements: np.ndarray) -> np.ndarray:
        """Return the changes of the elements that move a path by a good share of its size."""
        period = elements[PERIOD]
        turn = period * min(0.3 * period / np.ptp(self.dates), 0.3)
        return np.array([turn, 0.3 * abs(elements[AXIS]), 0.3, 40, 60, 60, period / 6])
