"""north + i east = exp(i node) r (cos(periastron + v) + i cos(i) sin(periastron + v))

How a companion moves against its primary: at a steady rate, or in a Keplerian orbit with radius r and true anomaly v.
Dates are MJD, and lengths mas.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

RATES = ("east_rate_mas_per_day", "north_rate_mas_per_day")
ELEMENTS = ("period_days", "a_mas", "e", "i_deg", "node_deg", "periastron_deg", "t0_mjd")
PERIOD, AXIS, ECCENTRICITY, INCLINATION, NODE, PERIASTRON, T0 = range(len(ELEMENTS))
MOST_ECCENTRIC = 0.98


def in_plane(mean_anomaly: np.ndarray, e: float) -> np.ndarray:
    """Solve Kepler's equation. Return x + i y in semi-major axes, with the periastron along x."""
    mean = (mean_anomaly + np.pi) % (2 * np.pi) - np.pi
    eccentric = mean + 0.85 * e * np.sign(mean)  # Danby's start, from which Newton's method always converges
    for _ in range(12 if abs(e) > 0.7 else 6):
        eccentric -= (eccentric - e * np.sin(eccentric) - mean) / (1 - e * np.cos(eccentric))
    return np.cos(eccentric) - e + 1j * np.sqrt(1 - e * e) * np.sin(eccentric)


@dataclass(frozen=True)
class Motion:
    values: np.ndarray  # RATES or ELEMENTS
    mjd: float  # at which the sky is shown

    @staticmethod
    def of_source(source: Mapping[str, Any]) -> "Motion":
        """Return that of a moving source in a summary."""
        values = [source["orbit"][n] for n in ELEMENTS] if "orbit" in source else [source[n] for n in RATES]
        return Motion(np.array(values), source["mjd"])

    @property
    def is_orbit(self) -> bool:
        return len(self.values) == len(ELEMENTS)

    @property
    def names(self) -> tuple[str, ...]:
        return ELEMENTS if self.is_orbit else RATES

    def track(self, dates: np.ndarray | float) -> np.ndarray:
        """Return (dates, 2) east and north: from the focus of an orbit, or else from the place at ``mjd``."""
        dates = np.atleast_1d(dates)
        if not self.is_orbit:
            return np.outer(dates - self.mjd, self.values)
        period, axis, e, *angles, t0 = self.values
        inclination, node, periastron = np.radians(angles)
        e = float(np.clip(e, -MOST_ECCENTRIC, MOST_ECCENTRIC))
        plane = axis * in_plane(2 * np.pi * (dates - t0) / period, e) * np.exp(1j * periastron)
        sky = (plane.real + 1j * np.cos(inclination) * plane.imag) * np.exp(1j * node)
        return np.column_stack([sky.imag, sky.real])

    def displacement(self, dates: np.ndarray) -> np.ndarray:
        """Return how far the source is from its place at ``mjd``."""
        distinct, which = np.unique(dates, return_inverse=True)
        return (self.track(distinct) - self.track(self.mjd))[which]

    def reversed(self) -> "Motion":
        """Return the motion of the primary, as the companion sees it."""
        values = self.values + 180 * (np.arange(len(ELEMENTS)) == PERIASTRON) if self.is_orbit else -self.values
        return replace(self, values=values)

    def canonical(self, node_near: float = 90.0) -> "Motion":
        """Return the same orbit with its elements in their usual ranges, and the periastron nearest to ``mjd``."""
        if not self.is_orbit:
            return self
        period, axis, e, inclination, node, periastron, t0 = self.values
        turns = np.rint((node - node_near) / 180)
        periastron += 180 * (turns + (e < 0) + (axis < 0))
        t0 += period / 2 * (e < 0)
        t0 -= period * np.rint((t0 - self.mjd) / period)
        inclination = np.degrees(np.arccos(np.cos(np.radians(inclination))))
        values = [period, abs(axis), abs(e), inclination, node - 180 * turns, periastron % 360, t0]
        return replace(self, values=np.array(values))
