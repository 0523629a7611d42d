"""B(T) = 2 h c / wavelength^3 / (exp(h c / (wavelength k T)) - 1)

What only a cube can tell: how its photocentre moves across a line, and temperatures where its planes are in Jy.
"""

from typing import Any

import numpy as np

from oirecon.core.grid import Grid, centroid
from oirecon.core.units import RAD_PER_MAS
from oirecon.measurement.shape import outline_of, radius_holding
from oirecon.measurement.values import with_errors

_TWO_HC, _HC_OVER_K = 3.972892e-25, 1.438777e-2  # in SI units
_JANSKY = {"Jy/pixel": 1e-26, "mJy/pixel": 1e-29}
_TEMPERATURES = np.geomspace(50, 1e5, 2000)
_WIDE_ENOUGH = 0.05  # of the wavelength: a narrower band has no colour to speak of


def photocentres(cubes: np.ndarray, grid: Grid, line: list[int]) -> list[dict[str, Any]]:
    """Return that of each plane, from that of the continuum. ``cubes`` are (1 + samples, planes, rows, columns)."""
    places = np.array([[centroid(plane.clip(1e-30)[None], grid) for plane in cube] for cube in cubes])
    continuum = np.delete(places, line, axis=1) if len(line) < places.shape[1] else places
    offsets = places - continuum.mean(axis=1, keepdims=True)
    return [with_errors({"east_mas": own[:, 0], "north_mas": own[:, 1]}) for own in offsets.swapaxes(0, 1)]


def is_calibrated(unit: str) -> bool:
    return unit in _JANSKY


def brightness_temperature(lights: np.ndarray, grid: Grid, wave: float, unit: str) -> dict[str, Any]:
    """Return that of the mean brightness within the half-light radius."""
    ellipses = outline_of(lights[0], grid)[0]
    areas = np.pi * (RAD_PER_MAS * np.array([radius_holding(light, ellipses, 0.5) for light in lights])) ** 2
    brightness = _JANSKY[unit] * np.maximum(lights.sum(axis=(1, 2)), 1e-30) / 2 / areas
    return with_errors({"brightness_k": _HC_OVER_K / wave / np.log1p(_TWO_HC / wave**3 / brightness)})


def colour_temperature(cubes: np.ndarray, wave: np.ndarray, line: list[int]) -> dict[str, Any] | None:
    """Return that of the black body whose shape fits the continuum of the light best."""
    fluxes, wave = np.delete(cubes.sum(axis=(2, 3)), line, axis=1), np.delete(wave, line)
    if len(wave) < 2 or np.ptp(wave) < _WIDE_ENOUGH * wave.mean():
        return None
    exponent = _HC_OVER_K / np.outer(_TEMPERATURES, wave)
    planck = -3 * np.log(wave) - exponent - np.log(-np.expm1(-exponent))
    misfits = (np.log(np.maximum(fluxes, 1e-30))[:, None] - planck).var(axis=2)
    return with_errors({"colour_k": _TEMPERATURES[misfits.argmin(axis=1)]})
