"""V = ((1 - softness) 2 J1(x) / x + softness exp(-x^2 / 8)) exp(-2 pi i c) sinc(c band / wavelength)

A compact source, with x = pi diameter |u| and c = u . place. It is a uniform disc, or with a softness of 1 a Gaussian
of the same second moment, and either may be elliptical. The last factor is bandwidth smearing, exact at any
separation. Angles are in mas, and kernels/source.c computes it.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any, Self

import numpy as np

from oirecon.core.grid import Grid, moments, unit_flux
from oirecon.kernels.library import kernels
from oirecon.model.light import Light, Taken, outline
from oirecon.model.parameters import MEASURED, Parameters, SavageDickey
from oirecon.model.parts.ellipse import FLATTEST_STAR, axes_of, elliptical_radius
from oirecon.model.shape import POSITION, Response, Star, View

LOG_DIAMETER, SOFTNESS, ELLIPTICITY = 2, 3, slice(4, 6)
POINT = -30.0  # the log diameter of an unresolved source
FWHM_PER_DIAMETER = float(np.sqrt(np.log(2) / 2))  # of a Gaussian and a disc with the same second moment
LARGEST_STAR = 8.0  # resolution elements across
_SUBPIXELS = 8  # on which a disc is drawn
_GAUSSIAN_REACH = 2.4  # radii, which are 4.8 deviations
_SPREADS = np.array([1.0, 0.5, 0.4, 0.4])  # of the log diameter, the softness and the ellipticity
_DARKENED = 0.12  # the softness that limb darkening can give a star
_SOFTEST = 1.35  # beyond it the light at the edge of the disc would be negative
_HARDEST = -0.3  # below it the negative light beyond the edge would matter, and no image can hold that
_UNSEEN_SOFTNESS = 0.1  # at one resolution element across, it changes no visibility by more than 0.001
_SOFT_PENALTY, _FLAT_PENALTY = 1.0, 5.0
_NARROW, _BROAD = 2.2, 4.0  # resolution elements: the radii at half maximum up to which a peak is a point, or a body
_FAINTEST = 0.015  # share of the light; fainter sources are left to the scan of the residuals
_DARK = 0.1  # of a peak
_SPECKLE = 0.03  # of the highest peak: the speckle that a star causes is fainter


def _overlap(pixels: np.ndarray, positions: np.ndarray, pixel: float, width: float) -> np.ndarray:
    """Return (pixels, places): the share of a top hat of ``width`` at each place that lies in each pixel."""
    common = (pixel + width) / 2 - np.abs(pixels[:, None] - positions)
    return np.clip(common, 0, min(pixel, width)) / width


class Profile(Enum):
    POINT = "a point"
    DISC = "a disc"
    ELLIPSE = "an ellipse"
    GAUSSIAN = "a Gaussian"
    ELLIPTICAL_GAUSSIAN = "an elliptical Gaussian"


@dataclass(frozen=True)
class Source(Star):
    resolution: float = np.inf
    trials: float = 1.0  # how many positions were as likely as its own
    is_given: bool = False  # it comes from the settings, and is kept as it is

    @staticmethod
    def of(position: np.ndarray, diameter: float, resolution: float, trials: float = 1.0) -> "Source":
        """Return a round source with a free size and softness."""
        values = [*position, np.log(max(diameter, 0.3 * resolution)), 0, 0, 0]
        spread, mean = [resolution, resolution, *_SPREADS[:2], 0, 0], [*position, np.log(resolution), 0, 0, 0]
        return Source(Parameters.of(values, spread, mean), resolution, trials)

    @staticmethod
    def gaussian(position: np.ndarray, fwhm: float, resolution: float) -> "Source":
        source = Source.of(position, fwhm / FWHM_PER_DIAMETER, resolution)
        return replace(source, parameters=source.parameters.reset(SOFTNESS, 1))

    @classmethod
    def uniform(cls, position: np.ndarray, diameter: float, spread: Any = 0.0) -> Self:
        """Return a round disc of a given size. ``spread`` frees its place."""
        values = [*position, np.log(diameter) if diameter else POINT, 0, 0, 0]
        return cls(Parameters.of(values, np.pad(np.broadcast_to(spread, 2), (0, 4))), is_given=True)

    @staticmethod
    def from_peaks(light: Light, most: int = 12, widest: float = _NARROW) -> Taken:
        """Around a central star there are none: a companion shows better in the residuals."""
        smooth, grid, resolution = light.blurred(0.7), light.grid, light.resolution
        taken: Taken = []
        for peak in light.peaks() if light.star is None or widest > _NARROW else ():
            half = outline(smooth, peak, 0.5 if widest > _NARROW else 0.65)
            centre, ellipticity, deviation = moments(smooth * half, grid)
            if smooth[half].max() > smooth[peak] or any(own[peak] for _, own in taken):
                continue
            if 2 * deviation > widest * resolution or (widest <= _NARROW and np.hypot(*ellipticity) > 0.75):
                continue
            if widest <= _NARROW:
                ellipticity = np.zeros(2)
            radius = elliptical_radius(grid.east - centre[0], grid.north - centre[1], *ellipticity)
            own = light.above_surroundings(radius, 3.2 * deviation + 0.6 * resolution)
            if own.sum() > _FAINTEST and own.max() > _SPECKLE * light.image.max():
                position, _, deviation = moments(own, grid)
                diameter = 4 * np.sqrt(max(deviation**2 - (0.25 * resolution) ** 2, 0))
                source = Source.of(position + light.origin, diameter, resolution, grid.field / resolution)
                taken.append((source.freed(ellipticity) if ellipticity.any() else source, own))
        return sorted(taken, key=lambda pair: -pair[1].sum())[:most]

    @staticmethod
    def from_highest_peak(light: Light) -> Taken:
        return Source.from_peaks(light, 1)

    @staticmethod
    def from_islands(light: Light) -> Taken:
        """Take the peaks that dark sky parts from the brightest light."""
        smooth = light.blurred(1)
        body = np.unravel_index(light.blurred(4).argmax(), smooth.shape)
        peaks = [(source, own, np.unravel_index(own.argmax(), own.shape)) for source, own in Source.from_peaks(light)]
        return [(source, own) for source, own, peak in peaks if not outline(smooth, tuple(map(int, peak)), _DARK)[body]]

    @staticmethod
    def from_bodies(light: Light) -> Taken:
        return Source.from_peaks(light, 3, _BROAD)

    @property
    def profile(self) -> Profile:
        if self.ellipticity is not None:
            return Profile.ELLIPTICAL_GAUSSIAN if self.is_gaussian else Profile.ELLIPSE
        if self.is_gaussian:
            return Profile.GAUSSIAN
        return Profile.DISC if self.diameter else Profile.POINT

    @property
    def key(self) -> Hashable:
        return self.profile

    @property
    def name(self) -> str:
        return self.profile.value

    @property
    def kind(self) -> str:
        if self.is_gaussian:
            return "gaussian"
        return "disc" if self.diameter else "point"

    def physical(self) -> dict[str, float]:
        axis_ratio, pa = (1.0, 0.0) if self.ellipticity is None else axes_of(self.ellipticity)
        major = self.diameter * axis_ratio**0.5
        return {"diameter": major, "fwhm": FWHM_PER_DIAMETER * major, "axis_ratio": axis_ratio, "pa": pa}

    @property
    def penalty(self) -> float:
        spread = self.parameters.spread
        of_softness = _SOFT_PENALTY if spread[SOFTNESS] > _DARKENED else 0
        of_ellipticity = _FLAT_PENALTY if spread[ELLIPTICITY].any() else 0
        return float(np.log(self.trials) + (of_softness + of_ellipticity))

    @property
    def largest(self) -> float:
        return LARGEST_STAR * self.resolution

    @property
    def ellipticity(self) -> np.ndarray | None:
        return self.parameters.values[ELLIPTICITY] if self.parameters.spread[ELLIPTICITY].any() else None

    def freed(self, ellipticity: Any = None) -> "Source":
        """Return it with its size, softness and ellipticity free."""
        values, mean, spread = (np.copy(getattr(self.parameters, name)) for name in ("values", "mean", "spread"))
        values[LOG_DIAMETER] = values[LOG_DIAMETER] if self.diameter else np.log(0.3 * self.resolution)
        values[ELLIPTICITY] = values[ELLIPTICITY] if ellipticity is None else ellipticity
        own = slice(LOG_DIAMETER, ELLIPTICITY.stop)
        mean[own], spread[own] = [np.log(self.resolution), 0, 0, 0], _SPREADS
        return replace(self, parameters=replace(self.parameters, values=values, mean=mean, spread=spread))

    def rounded(self) -> "Source":
        return replace(self, parameters=self.parameters.reset(ELLIPTICITY, 0))

    def simplified(self, is_favoured: SavageDickey, plain: bool) -> "Source":
        """Fix the optional parameters that the data do not favour. A ``plain`` star must be a uniform round disc."""
        own = self.parameters
        if self.diameter and 2 * is_favoured.deviations[LOG_DIAMETER] > 1 / MEASURED:
            own = own.reset(slice(LOG_DIAMETER, ELLIPTICITY.stop), [POINT, 0, 0, 0])
        if own.spread[ELLIPTICITY].any() and (plain or not is_favoured(ELLIPTICITY, _FLAT_PENALTY)):
            own = own.reset(ELLIPTICITY, 0)
        if plain and own.spread[SOFTNESS]:
            own = own.reset(SOFTNESS, 0)
        elif own.spread[SOFTNESS] > _DARKENED and not (self.softness > 0 and is_favoured(SOFTNESS, _SOFT_PENALTY)):
            own = own.reset(SOFTNESS, _DARKENED / 2, _DARKENED)
        return self if own is self.parameters else replace(self, parameters=own)

    @property
    def diameter(self) -> float:
        size = self.parameters.values[LOG_DIAMETER]
        return min(math.exp(min(size, 20)), self.largest) if size > POINT else 0.0

    @property
    def softness(self) -> float:
        return min(max(float(self.parameters.values[SOFTNESS]), _HARDEST), _SOFTEST)

    @property
    def is_gaussian(self) -> bool:
        """Tell whether its edge is too soft for a star."""
        return self.softness > 0.5

    @property
    def is_flatter_than_a_star(self) -> bool:
        return bool(np.hypot(*self.parameters.values[ELLIPTICITY]) > FLATTEST_STAR)

    @property
    def is_plain(self) -> bool:
        """Tell whether a uniform round disc has the same visibilities."""
        return (
            self.ellipticity is None and abs(self.softness) * (self.diameter / self.resolution) ** 4 < _UNSEEN_SOFTNESS
        )

    def bounds(self, resolution: float) -> np.ndarray:
        reach = (self.diameter if self.is_gaussian else self.diameter / 2) + 2 * resolution
        axis_ratio = axes_of(self.parameters.values[ELLIPTICITY])[0]
        return self.position + np.array([[-1], [1]]) * reach * axis_ratio**0.5

    @property
    def is_plausible(self) -> bool:
        return self.diameter < self.largest

    def respond(self, view: View) -> Response:
        return self.respond_at(view, self.position[:, None])

    def respond_at(self, view: View, positions: np.ndarray, levers: np.ndarray | None = None) -> Response:
        """Return the response of a source that has one (2, 1) place, or (2, frequencies) of them.

        ``levers`` are the derivatives of those places in any further parameters.
        """
        at, count = view.frequencies, len(view.frequencies)
        value, slopes = np.empty((count, 1), np.complex64), np.zeros((len(self.parameters), count), np.complex64)
        places = np.empty((2, count))
        places[:] = positions
        kernels.source_fringes(count, view.axes, places, value, slopes)
        if view.smearing:
            kernels.source_smearing(count, view.axes, places, view.widths, value, slopes)
        if at.loss is not None:
            kernels.source_dimming(count, places, at.dimming, value, slopes)
        if diameter := self.diameter:
            form = self.softness, *self.parameters.values[ELLIPTICITY].tolist()
            kernels.source_profile(count, view.axes, view.longest, diameter, *form, value, slopes)
            if diameter == self.largest:
                slopes[LOG_DIAMETER] = 0
            if self.softness in (_HARDEST, _SOFTEST):
                slopes[SOFTNESS] = 0
        if levers is not None:
            slopes[ELLIPTICITY.stop :] = (levers * slopes[POSITION]).sum(axis=1)
        return Response(
            value,
            lambda changes: (slopes.T @ changes.T)[:, None],
            lambda gradients: (slopes.conj() @ gradients[:, 0]).real.T,
        )

    def draw(self, grid: Grid, centre: np.ndarray) -> np.ndarray:
        """Each pixel gets the light that falls in it. That widens the profile, so it is drawn narrower to match.

        A source of a few pixels is first spread over one pixel, or it would jump to the nearest pixel's centre.
        """
        spread = np.clip(3 * grid.pixel - self.diameter / 2, grid.pixel / _SUBPIXELS, grid.pixel)
        variance = max(self.diameter**2 / 16 - (grid.pixel**2 + spread**2) / 12, 1e-6 * grid.pixel**2)
        softness, radius = self.softness, 2 * np.sqrt(variance)
        ellipticity = self.parameters.values[ELLIPTICITY]
        reach = radius * (_GAUSSIAN_REACH if softness > 0 else 1) * np.sqrt(axes_of(ellipticity)[0])
        steps = np.linspace(-reach, reach, 2 * int(np.clip(_SUBPIXELS * reach / grid.pixel, 12, 200)) + 1)
        distance = elliptical_radius(steps / radius, steps / radius, *ellipticity) * radius
        disc = np.clip((radius - distance) / (steps[1] - steps[0]) + 0.5, 0, 1)
        light = (1 - softness) * unit_flux(disc) + softness * unit_flux(np.exp(-(distance**2) / (2 * variance)))
        light = unit_flux(np.maximum(light, 0))
        east, north = (self.position - centre)[:, None] + steps
        spread = max(spread, steps[1] - steps[0])
        rows, columns = (_overlap(*pair, grid.pixel, spread) for pair in ((grid.north, north), (grid.east, east)))
        return (rows @ light @ columns.T)[None]
