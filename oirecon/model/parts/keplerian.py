"""I(v) = r^power exp(-(v - V)^2 / (2 w^2)) between two radii, with V = systemic + speed (r / inner)^-1/2 sin i cos a

A line from a thin disc in Keplerian rotation. r and a are the radius and the angle from the receding side, in the
disc's own plane. w holds the width of the gas and that of a channel. Lengths are in mas, and velocities in km/s.
"""

from dataclasses import dataclass, replace

import numpy as np

from oirecon.core.grid import Grid
from oirecon.core.units import LIGHT_KM_S
from oirecon.model.parts.geometric import FWHM_PER_SIGMA, Geometric, deprojected
from oirecon.model.shape import POSITION

_CELLS = 28  # from the centre to the outer radius, on which the visibilities are summed
_DARK = -30.0  # a log brightness that stays clear of slow subnormal numbers
_NARROWEST = 1.05  # the outer radius over the inner
_BASELINE_STEPS = 2**18  # baselines that differ by less than this share of the longest are one


def _edge(depth: np.ndarray) -> np.ndarray:
    """Return the log of the share of a cell that lies inside an edge, from how many cells deep its centre lies."""
    return -np.logaddexp(0, -4 * depth)


@dataclass(frozen=True)
class Keplerian(Geometric):
    wave: np.ndarray  # of the channels that the line may reach; there are none until the line has been found
    rest: float = 1.0  # metres
    channel_width: float = 0.0  # FWHM

    kind, name, responses = "keplerian", "a Keplerian disc", 1

    @property
    def count(self) -> int:
        return max(len(self.wave), 1)

    def blend(self, wave: np.ndarray) -> np.ndarray | float:
        return np.eye(self.count)[:, self._channel(wave)] if len(self.wave) else 1.0

    def _channel(self, wave: np.ndarray) -> np.ndarray:
        return np.searchsorted((self.wave[1:] + self.wave[:-1]) / 2, wave)

    def physical(self) -> dict[str, float]:
        own = super().physical()
        return own | {"pa": own["receding_pa"]}

    @property
    def flattening(self) -> float:
        return float(np.cos(np.radians(self.physical()["inclination"])))

    @property
    def detail(self) -> float:
        return 0.0

    def reach(self, own: np.ndarray) -> np.ndarray:
        return np.maximum(own[1], _NARROWEST * own[0]) if len(self.wave) else 0 * own[1]

    def _logs(self, own: np.ndarray, along: np.ndarray, across: np.ndarray, cell: np.ndarray | float) -> np.ndarray:
        """Return the log brightness in each channel, at positions whose cells have some width along the radius."""
        inner, _, inclination, _, speed, _, power, line_width, systemic = own
        radius = np.sqrt(along**2 + across**2 + (inner / 100) ** 2 + 1e-12)
        seen = speed * np.sin(np.radians(inclination)) * np.sqrt(inner / np.maximum(radius, inner / 2))
        logs = power * np.log(np.maximum(radius, inner / 2)) + _edge((radius - inner) / cell)
        logs += _edge((self.reach(own) - radius) / cell)
        variance = (line_width**2 + self.channel_width**2) / FWHM_PER_SIGMA**2
        lag = ((self.wave / self.rest - 1) * LIGHT_KM_S - systemic)[:, None, None] - seen * along / radius
        return logs - lag**2 / (2 * variance)

    def _cells(self, own: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Return the cells on one side of the major axis, with the (channels, across, along) shares and log fluxes.

        They are smallest near the centre, where the velocity changes fastest.
        """
        outer = 1.08 * self.reach(own) + 1e-9
        core = max(own[0], outer / 30)
        step = np.arcsinh(outer / core) / _CELLS
        steps = step * (np.arange(-_CELLS, _CELLS) + 0.5)
        along, widths = core * np.sinh(steps), core * step * np.cosh(steps)
        across = along[_CELLS:, None]
        logs = self._logs(own, along, across, step * np.sqrt(core**2 + along**2 + across**2))
        logs += np.log(widths * widths[_CELLS:, None])
        peaks = logs.max(axis=(1, 2))
        light = np.exp(np.maximum(logs - peaks[:, None, None], _DARK))
        totals = light.sum(axis=(1, 2))
        return along, across[:, 0], light / totals[:, None, None], peaks + np.log(totals)

    def log_ratios(self, trials: np.ndarray) -> np.ndarray:
        """Return the (trials, channels) logs of the line's light over the continuum's."""
        ratios = np.zeros((len(trials), len(self.wave)))
        for ratio, own in zip(ratios, trials[:, POSITION.stop :] if len(self.wave) else (), strict=False):
            logs = self._cells(own)[-1]
            ratio[:] = np.maximum(logs - logs.max() + np.log(own[5] + 1e-12), _DARK)
        return ratios

    def centred(self, own: np.ndarray, uv: np.ndarray, wave: np.ndarray) -> np.ndarray:
        """A baseline counts as one frequency across the line, which is good to the line's speed over that of light."""
        values = np.zeros((len(uv), own.shape[1]), np.result_type(own, np.complex64))
        if not len(self.wave):
            return values
        margin = self.rest * self.channel_width / LIGHT_KM_S
        lit = np.flatnonzero((wave > self.wave[0] - margin) & (wave < self.wave[-1] + margin))
        at_rest, channel = uv[lit] * (wave[lit, None] / self.rest), self._channel(wave[lit])
        steps = np.rint(at_rest * (_BASELINE_STEPS / (np.abs(at_rest).max(initial=0) + 1e-30)))
        _, first, which = np.unique(steps @ [4 * _BASELINE_STEPS, 1], return_index=True, return_inverse=True)
        for trial, each in enumerate(own.T):
            along, across, shares, _ = (part.astype(own.dtype) for part in self._cells(each.astype(float)))
            q = deprojected(at_rest[first].astype(own.dtype), each[3:4], np.cos(np.radians(each[2:3])))
            angles, sums = 2 * np.pi * q[0] * along, np.cos(2 * np.pi * q[1] * across) @ shares
            real, imaginary = (np.einsum("cba,ba->cb", sums, part(angles)) for part in (np.cos, np.sin))
            values[lit, trial] = (real - 1j * imaginary)[channel, which]
        return values

    def intensity(self, along: np.ndarray, across: np.ndarray, blur: float) -> np.ndarray:
        """Return that of its first channel."""
        if not (len(self.wave) and along.size):
            return np.ones(along.shape)
        logs = self._logs(self.parameters.values[POSITION.stop :], along, across, blur)[0]
        return np.exp(np.maximum(logs - logs.max(), _DARK))

    def draw(self, grid: Grid, centre: np.ndarray) -> np.ndarray:
        channels = (replace(self, wave=self.wave[number : number + 1]) for number in range(self.count))
        return np.concatenate([Geometric.draw(channel, grid, centre) for channel in channels])
