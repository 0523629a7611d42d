"""V = (J0(2 pi R q) - i J1(2 pi R q) m cos(psi - psi0)) exp(-2 pi^2 w^2 q^2) + a core + a halo

A ring of radius R and Gaussian width w, fitted to an image's own visibilities at the frequencies that the data reach.
So neither the beam nor the pixels widen it. q and psi are polar coordinates of the frequency, deprojected.
"""

from typing import Any

import numpy as np

from oirecon.analysis.measurement.values import limited, with_errors
from oirecon.analysis.trust.axisymmetric import Ellipses
from oirecon.core.grid import Grid
from oirecon.fitting.least_squares import least_squares
from oirecon.model.parts.ellipse import axes_of
from oirecon.model.parts.geometric import FWHM_PER_SIGMA, deprojected, ring_terms

_HOLLOW = 0.65  # of the brightest radius: the brightness within, below which light is a ring
_SURE = 0.85  # share of the samples that must be hollow too
_BROADEST = 1.4  # FWHM over the radius
_LEAST_HOLE = 0.55  # resolution elements: a smaller radius along the minor axis leaves no hole to see
_THINNEST = 0.6  # resolution elements: a narrower FWHM changes no visibility by a quarter
_FREQUENCIES = 400
_GOLDEN = (5**0.5 - 1) / 2
# What a real ring's departure from this form does to its numbers, as measured on simulated ones.
_RADIUS_FLOOR, _WIDTH_FLOOR, _ANGLE_FLOOR, _MODULATION_FLOOR = 0.003, 0.02, 0.1, 0.003


class _Fitter:
    """Parameters are the centre over ``unit``, the ellipticity, log R and w / R."""

    def __init__(self, grid: Grid, resolution: float, unit: float) -> None:
        steps = np.arange(_FREQUENCIES) + 0.5
        points = (steps / _FREQUENCIES) ** 0.7 * np.exp(1j * np.pi * (steps * _GOLDEN % 1)) * 0.45 / resolution
        self._uv, self._unit = np.column_stack([points.imag, points.real]), unit
        self._east, self._north = (
            np.exp(-2j * np.pi * np.outer(k, axis)) for k, axis in zip(self._uv.T, (grid.east, grid.north), strict=True)
        )

    def visibilities(self, light: np.ndarray) -> np.ndarray:
        return ((self._north @ light) * self._east).sum(axis=1) / light.sum()

    def solved(self, target: np.ndarray, trial: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the residuals, and the amounts of the ring, its two modulations, the core and the halo."""
        (ratio, angle), radius = axes_of(trial[2:4]), np.exp(trial[4])
        along, across = deprojected(self._uv, np.array(angle), np.array(1 / ratio))
        even, *odd = ring_terms(along, across, radius, radius * trial[5])
        halo = np.exp(-((2 * np.pi * radius) ** 2) * (along**2 + across**2))
        terms = [even, -1j * odd[0], -1j * odd[1], np.ones(len(even)), halo]
        design = np.array(terms) * np.exp(-2j * np.pi * self._unit * self._uv @ trial[:2])
        amounts = np.linalg.lstsq(design.view(float).T, target.view(float))[0]
        return (amounts @ design - target).view(float), amounts

    def fitted(self, light: np.ndarray, start: np.ndarray, iterations: int) -> tuple[np.ndarray, np.ndarray]:
        target = self.visibilities(light)
        best = least_squares(lambda trials: np.array([self.solved(target, t)[0] for t in trials]), start, iterations)[0]
        return best, self.solved(target, best)[1]


def _is_hollow(light: np.ndarray, ellipses: Ellipses, resolution: float) -> tuple[bool, float]:
    """Tell whether the light falls inwards from its brightest radius, and return that. A central star is ignored."""
    profile, radii = ellipses.profile(light), ellipses.radii
    peak = int(np.argmax(profile * np.minimum(radii / resolution, 1) ** 2))
    inner = (radii < 0.7 * radii[peak]) & (radii > 0.15 * radii[peak])
    return bool(
        radii[peak] > 0.7 * resolution and inner.any() and profile[inner].min() < _HOLLOW * profile[peak]
    ), radii[peak]


def measure_ring(lights: np.ndarray, ellipses: Ellipses, resolution: float) -> tuple[dict[str, Any], Ellipses] | None:
    """Return the ring's numbers and its ellipses, if the light has a ring."""
    is_hollow, radius = _is_hollow(lights[0], ellipses, resolution)
    if not is_hollow:
        return None
    fitter = _Fitter(ellipses.grid, resolution, radius)
    start = [
        *ellipses.centre / radius,
        *ellipses.ellipticity,
        np.log(radius * axes_of(ellipses.ellipticity)[0] ** 0.5),
        0.2,
    ]
    best, amounts = fitter.fitted(lights[0], np.array(start), 20)
    own = Ellipses(ellipses.grid, radius * best[:2], best[2:4])
    if np.exp(best[4]) / axes_of(best[2:4])[0] < _LEAST_HOLE * resolution:  # seen edge on, it is two blobs
        return None
    hollow = np.mean([_is_hollow(light, own, resolution)[0] for light in lights])
    if hollow < _SURE or amounts[0] < 0.2 or FWHM_PER_SIGMA * abs(best[5]) > _BROADEST:
        return None
    rows = []
    for values, (ring, along, across, *_) in [
        (best, amounts),
        *(fitter.fitted(light, best, 2) for light in lights[1:]),
    ]:
        (ratio, angle), size = axes_of(values[2:4]), np.exp(values[4])
        bright_angle = angle + np.degrees(np.arctan2(across / ratio, along))
        inclination = np.degrees(np.arccos(1 / ratio))
        rows.append(
            [
                size,
                FWHM_PER_SIGMA * abs(values[5]) * size,
                inclination,
                angle,
                np.hypot(along, across) / ring,
                bright_angle,
            ]
        )
    names = ("radius_mas", "width_mas", "inclination_deg", "pa_deg", "modulation", "bright_pa_deg")
    floors = [_RADIUS_FLOOR * rows[0][0], _WIDTH_FLOOR * rows[0][1], _ANGLE_FLOOR, _ANGLE_FLOOR, _MODULATION_FLOOR, 1]
    columns, least = (dict(zip(names, each, strict=True)) for each in (np.transpose(rows), floors))
    ring = with_errors(columns, {"pa_deg": 180, "bright_pa_deg": 360}, least)
    return limited(ring, "width_mas", _THINNEST * resolution), own
