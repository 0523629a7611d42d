"""The stated shapes that are circles seen at an angle: a darkened disc, a Gaussian and a ring.

Sizes are those of the major axis, in mas, and position angles run from north through east, in degrees. q is a
frequency in cycles per mas, deprojected so that the shape is round.
"""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy
from scipy import special

from oirecon.core.grid import Grid, unit_flux
from oirecon.model.parts.closed_form import ClosedForm
from oirecon.model.shape import POSITION, Star

FWHM_PER_SIGMA = float(np.sqrt(np.log(256)))
_SUBPIXELS = 3  # on a side, on which a sharp shape is drawn
_UNBLURRING = np.array([-1, 29, -1]) / 27  # undoes to second order the mean over those
_PIXELS_IN_REACH, _PIXELS_PER_BEAM = 96, 8  # the most of each that a shape asks for
_TABLE_STEP, _TABLE_END, _CHORDS = 0.1, 300.0, 128  # of a darkened disc's visibility in x, good to 1e-6


def deprojected(uv: np.ndarray, pa: np.ndarray, flattening: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return q along the major axis and across it, as (frequencies, trials). ``flattening`` is minor over major."""
    sine, cosine = np.sin(np.radians(pa)), np.cos(np.radians(pa))
    return uv @ np.array([sine, cosine]), uv @ (np.array([cosine, -sine]) * flattening)


def _softened(x: np.ndarray) -> np.ndarray:
    return np.exp(-np.minimum(x * x / 2, 30))


def ring_terms(along: np.ndarray, across: np.ndarray, radius: np.ndarray, sigma: np.ndarray) -> list[np.ndarray]:
    """Return the visibility of a ring that is blurred by a Gaussian, and those of its modulations by cos and sin.

    V = (J0(x) - i J1(x) (a cos psi + b sin psi)) exp(-2 pi^2 sigma^2 q^2), with x = 2 pi radius q, and psi the angle
    of q from the major axis. The last two terms are returned without their factor -i.
    """
    q = np.sqrt(along * along + across * across) + 1e-12
    x, soft = 2 * np.pi * radius * q, _softened(2 * np.pi * sigma * q)
    lopsided = special.j1(x) * soft / q
    return [special.j0(x) * soft, lopsided * along, lopsided * across]


@cache
def _chords() -> tuple[np.ndarray, np.ndarray]:
    """Return the log of each chord's half length, and cos(x t) for its distance t from the centre."""
    angles = (np.arange(_CHORDS) + 0.5) * np.pi / (2 * _CHORDS)
    return np.log(np.sin(angles)), np.cos(
        np.outer(np.arange(-1, _TABLE_END / _TABLE_STEP + 3) * _TABLE_STEP, np.cos(angles))
    )


def _darkened(x: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    """Return Gamma(n + 1) J_n(x) (2 / x)^n for n = alpha / 2 + 1, as (frequencies, trials).

    Bessel functions of fractional order are slow, so it is tabulated as a sum over the disc's chords.
    """
    logs, cosines = _chords()
    position = np.minimum(x, _TABLE_END) / _TABLE_STEP
    node = position.astype(np.intp)
    weights = np.exp(np.outer(logs, alpha + 2))
    table = (cosines[: node.max() + 4] @ (weights / weights.sum(axis=0))).astype(x.dtype).ravel()
    t, index = position - node.astype(x.dtype), node * len(alpha) + np.arange(len(alpha))
    a, b, c, d = (table[index + step * len(alpha)] for step in range(4))
    return (b * (1 - t) + c * t) * (1 + t) * (2 - t) / 2 - (a * (2 - t) + d * (1 + t)) * t * (1 - t) / 6


@dataclass(frozen=True)
class Geometric(ClosedForm):
    resolution: float

    @property
    def _reach(self) -> float:
        return float(self.reach(self.parameters.values[POSITION.stop :]))

    @property
    def flattening(self) -> float:
        """Return the minor axis over the major."""
        return 1 / self.physical()["axis_ratio"]

    @property
    @abstractmethod
    def detail(self) -> float:
        """Return the largest pixel that samples it."""

    @abstractmethod
    def intensity(self, along: np.ndarray, across: np.ndarray, blur: float) -> np.ndarray:
        """Return the brightness at deprojected positions, with nothing sharper than ``blur`` mas."""

    @property
    def finest(self) -> float:
        return max(self.detail, self._reach / _PIXELS_IN_REACH, self.resolution / _PIXELS_PER_BEAM)

    def bounds(self, resolution: float) -> np.ndarray:
        return self.position + np.array([[-1], [1]]) * (self._reach + 2 * resolution)

    def draw(self, grid: Grid, centre: np.ndarray) -> np.ndarray:
        factor = 1 if grid.pixel <= self.detail else _SUBPIXELS
        pixel, angle = grid.pixel / factor, np.radians(self.physical()["pa"])
        offsets = (np.arange(factor) - (factor - 1) / 2) * pixel
        east, north = grid.east + centre[0] - self.position[0], grid.north + centre[1] - self.position[1]
        columns, rows = (np.flatnonzero(np.abs(axis) < self._reach + 2 * grid.pixel) for axis in (east, north))
        east, north = (east[columns, None] + offsets).ravel(), (north[rows, None] + offsets).reshape(-1, 1)
        flattening = max(self.flattening, min(pixel / (self._reach + 1e-30), 1))
        along, across = east * np.sin(angle) + north * np.cos(angle), east * np.cos(angle) - north * np.sin(angle)
        light = self.intensity(along, across / flattening, pixel / np.sqrt(flattening))
        image = np.zeros(grid.shape)
        image[np.ix_(rows, columns)] = light.reshape(len(rows), factor, len(columns), factor).sum(axis=(1, 3))
        for axis in (0, 1) if factor > 1 else ():
            image = scipy.ndimage.convolve1d(image, _UNBLURRING, axis)
        return unit_flux(np.maximum(image, 0) + 1e-300)[None]


class DarkenedDisc(Geometric, Star):
    """I = mu^alpha, where mu = (1 - (2 r / diameter)^2)^(1/2)."""

    kind, name = "disc", "a darkened disc"

    @property
    def detail(self) -> float:
        return 0.0

    @property
    def diameter(self) -> float:
        return self.physical()["diameter"] * self.flattening**0.5

    @property
    def ellipticity(self) -> np.ndarray:
        angle = 2 * np.radians(self.physical()["pa"])
        return (1 / self.flattening - self.flattening) / 2 * np.array([np.cos(angle), -np.sin(angle)])

    def reach(self, own: np.ndarray) -> np.ndarray:
        return own[0] / 2

    def centred(self, own: np.ndarray, uv: np.ndarray, wave: np.ndarray) -> np.ndarray:
        diameter, alpha, axis_ratio, pa = own
        along, across = deprojected(uv, pa, 1 / axis_ratio)
        return _darkened(np.pi * diameter * np.sqrt(along * along + across * across), alpha)

    def intensity(self, along: np.ndarray, across: np.ndarray, blur: float) -> np.ndarray:
        """Average mu^alpha over the range of mu^2 that a pixel covers."""
        radius, power = max(self._reach, blur), self.physical()["limb_darkening"] / 2 + 1
        depth, step = 1 - (along**2 + across**2) / radius**2, blur / radius
        return np.maximum(depth + step, 0) ** power - np.maximum(depth - step, 0) ** power


class Gaussian(Geometric):
    kind, name = "gaussian", "a Gaussian"

    @property
    def detail(self) -> float:
        return self.physical()["fwhm"] * self.flattening / 2

    def reach(self, own: np.ndarray) -> np.ndarray:
        return 1.7 * own[0]

    def centred(self, own: np.ndarray, uv: np.ndarray, wave: np.ndarray) -> np.ndarray:
        fwhm, axis_ratio, pa = own
        along, across = deprojected(uv, pa, 1 / axis_ratio)
        return _softened(2 * np.pi / FWHM_PER_SIGMA * fwhm * np.sqrt(along * along + across * across))

    def intensity(self, along: np.ndarray, across: np.ndarray, blur: float) -> np.ndarray:
        return _softened(np.hypot(along, across) / max(self.physical()["fwhm"] / FWHM_PER_SIGMA, blur / 2))


class GaussianRing(Geometric):
    """A circle of brightness 1 + modulation cos(angle from its brightest point), blurred in its own plane.

    The ``width`` is the FWHM of that blur, and ``bright_pa`` is where the brightest point lies on the sky.
    """

    kind, name = "ring", "a ring"

    @property
    def flattening(self) -> float:
        return float(np.cos(np.radians(self.physical()["inclination"])))

    @property
    def detail(self) -> float:
        return self.physical()["width"] * self.flattening / 2

    def reach(self, own: np.ndarray) -> np.ndarray:
        return own[0] + 1.7 * own[1]

    @staticmethod
    def _lopsidedness(own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the modulation along the major axis and across it, in the ring's own plane."""
        *_, inclination, pa, modulation, bright_pa = own
        turn = np.radians(bright_pa - pa)
        angle = np.arctan2(np.sin(turn), np.cos(turn) * np.cos(np.radians(inclination)))
        return modulation * np.cos(angle), modulation * np.sin(angle)

    def centred(self, own: np.ndarray, uv: np.ndarray, wave: np.ndarray) -> np.ndarray:
        radius, width, inclination, pa, modulation, _ = own
        even, *odd = ring_terms(*deprojected(uv, pa, np.cos(np.radians(inclination))), radius, width / FWHM_PER_SIGMA)
        if not modulation.any():
            return even
        along, across = self._lopsidedness(own)
        return even - 1j * (along * odd[0] + across * odd[1])

    def intensity(self, along: np.ndarray, across: np.ndarray, blur: float) -> np.ndarray:
        own = self.parameters.values[POSITION.stop :]
        radius, sigma = own[0], max(own[1] / FWHM_PER_SIGMA, blur / 2)
        radii = np.linspace(max(radius - 6 * sigma, 0), radius + 6 * sigma, 200)
        falling, product = np.exp(-(((radii - radius) / sigma) ** 2) / 2), radii * radius / sigma**2
        distance, (a, b) = np.sqrt(along**2 + across**2) + 1e-30, self._lopsidedness(own)
        even, odd = (
            np.interp(distance, radii, falling * bessel(product), 0, 0) for bessel in (special.i0e, special.i1e)
        )
        return even + odd * (a * along + b * across) / distance
