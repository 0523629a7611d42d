"""The size, the flattening and the profiles of extended light. Lights are (1 + samples, rows, columns)."""

from typing import Any

import numpy as np

from oirecon.analysis.measurement.values import limited, with_errors
from oirecon.analysis.trust.axisymmetric import Ellipses
from oirecon.core.grid import Grid, centroid, moments
from oirecon.model.parts.ellipse import axes_of

_WINDOW = 2.5  # deviations of the light, over which its moments are weighted: far noise would rule plain ones
_SMALLEST = 0.25  # resolution elements: a smaller half-light radius changes no visibility by a sixth
_SECTORS, _MOST_RADII = 24, 60
_PROFILED = 0.98  # of the light


def _windowed(light: np.ndarray, grid: Grid, window: np.ndarray) -> Ellipses:
    return Ellipses(grid, *moments(light.clip(1e-30) * window, grid)[:2])  # samples can dip below zero


def outline_of(light: np.ndarray, grid: Grid) -> tuple[Ellipses, np.ndarray]:
    """Return the ellipses of one image, and the window that its moments are taken in, which has their shape."""
    window = np.ones(grid.shape)
    for _ in range(6):
        ellipses = _windowed(light, grid, window)
        window = np.exp(-((ellipses.radius / (_WINDOW * radius_holding(light, ellipses, 0.5))) ** 4))
    return _windowed(light, grid, window), window


def radius_holding(light: np.ndarray, ellipses: Ellipses, share: float) -> float:
    """Return that of the circle with the area of the ellipse."""
    within = np.maximum.accumulate(np.cumsum(ellipses.profile(light) * ellipses.areas))
    return float(np.interp(share * within[-1], within, ellipses.radii + ellipses.radii[1] / 2))


def measure_shape(lights: np.ndarray, grid: Grid, resolution: float, origin: np.ndarray) -> dict[str, Any]:
    window, rows = outline_of(lights[0], grid)[1], []
    for light in lights:
        ellipses = _windowed(light, grid, window)
        ratio, angle = axes_of(ellipses.ellipticity)
        radius = radius_holding(light, ellipses, 0.5) * ratio**0.5
        rows.append([radius, ratio, angle, *(centroid(light.clip(1e-30)[None], grid) - origin)])
    names = ("half_light_radius_mas", "axis_ratio", "pa_deg", "east_mas", "north_mas")
    floors = {"half_light_radius_mas": 0.005 * rows[0][0], "axis_ratio": 0.003 * rows[0][1], "pa_deg": 0.15}
    shape = with_errors(dict(zip(names, np.transpose(rows), strict=True)), {"pa_deg": 180}, floors)
    return limited(shape, "half_light_radius_mas", _SMALLEST * resolution)


def _band(curves: np.ndarray) -> dict[str, Any]:
    std = np.sqrt(np.mean((curves[1:] - curves[0]) ** 2, axis=0)).tolist() if len(curves) > 1 else None
    return {"value": curves[0].tolist(), "std": std}


def measure_profiles(lights: np.ndarray, ellipses: Ellipses) -> dict[str, Any]:
    """Radii are along the major axis. Sectors have equal angles in the object's own plane, and their PA on the sky."""
    grid, (ratio, angle) = ellipses.grid, axes_of(ellipses.ellipticity)
    outer = 1.15 * radius_holding(lights[0], ellipses, _PROFILED)
    radii = np.linspace(0, outer, min(int(outer / grid.pixel) + 2, _MOST_RADII))
    radial = np.array([np.interp(radii, ellipses.radii, ellipses.profile(light)) for light in lights]) / grid.pixel**2

    major = np.exp(1j * np.radians(angle))
    turned = (grid.north[:, None] - ellipses.centre[1] + 1j * (grid.east - ellipses.centre[0])) / major
    azimuth = np.angle(turned.real + 1j * ratio * turned.imag)
    middles = 2 * np.pi * np.arange(_SECTORS) / _SECTORS
    apart = np.abs((azimuth.ravel() - middles[:, None] + np.pi) % (2 * np.pi) - np.pi) * _SECTORS / (2 * np.pi)
    sectors = np.maximum(1 - apart, 0) * (ellipses.radius.ravel() < outer)
    even = sectors @ ellipses.symmetric(lights[0]).ravel() + 1e-30
    azimuthal = lights.reshape(len(lights), -1) @ sectors.T / even
    angles = np.angle((np.cos(middles) + 1j * np.sin(middles) / ratio) * major, deg=True) % 360
    order = np.argsort(angles)
    return {
        "radial": {"radius_mas": (radii * ratio**0.5).tolist(), **_band(radial)},
        "azimuthal": {"pa_deg": angles[order].tolist(), **_band(azimuthal[:, order])},
    }
