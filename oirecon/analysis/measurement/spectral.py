"""B(T) = 2 h c / wavelength^3 / (exp(h c / (wavelength k T)) - 1)

What only a cube can tell: how its photocentre moves across a line, and temperatures where its planes are in Jy.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from oirecon.analysis.measurement.record import Record
from oirecon.analysis.measurement.shape import outline_of, radius_holding
from oirecon.analysis.measurement.values import with_errors
from oirecon.core.grid import Grid, centroid
from oirecon.core.units import RAD_PER_MAS

_TWO_HC, _HC_OVER_K = 3.972892e-25, 1.438777e-2  # in SI units
_JANSKY = {"Jy/pixel": 1e-26, "mJy/pixel": 1e-29}
_HOTTEST, _STEPS = 1e5, 12  # kelvins, and the steps that find a colour temperature
_LEAST_FLUX_ERROR = 1e-4
_WIDE_ENOUGH = 0.05  # of the wavelength: a narrower band has no colour to speak of


def photocentres(cubes: np.ndarray, grid: Grid, line: list[int]) -> list[dict[str, Any]]:
    """Return that of each plane, from that of the continuum. ``cubes`` are (1 + samples, planes, rows, columns)."""
    positions = np.array([[centroid(plane.clip(1e-30)[None], grid) for plane in cube] for cube in cubes])
    continuum = np.delete(positions, line, axis=1) if len(line) < positions.shape[1] else positions
    offsets = positions - continuum.mean(axis=1, keepdims=True)
    return [with_errors({"east_mas": own[:, 0], "north_mas": own[:, 1]}) for own in offsets.swapaxes(0, 1)]


def is_calibrated(unit: str) -> bool:
    return unit in _JANSKY


@dataclass(frozen=True)
class Calibration:
    """How the pixels of a result follow OI_FLUX. Arrays are (planes,), and errors are relative."""

    factors: np.ndarray  # that the pixels still need
    flux_errors: np.ndarray  # of OI_FLUX, independent between planes
    errors: np.ndarray  # with that of the share which the pixels have of it
    index_error: float  # of that share's power law

    @staticmethod
    def of(record: Record) -> "Calibration":
        wave = record.sky.channels.wave
        if not (scale := record.summary.get("oi_flux")):  # such results gave the pixels the light of the components too
            shares = record.sky.image_shares(wave) if len(wave) > 1 else np.ones(1)
            return Calibration(shares, np.zeros(len(wave)), np.zeros(len(wave)), 0.0)
        std = scale["std"]
        of_flux = np.divide(std["total"], scale["total"])
        of_share = np.divide(std["image_share"] or 0, scale["image_share"])
        return Calibration(np.ones(len(wave)), of_flux, np.hypot(of_flux, of_share), std["image_share_index"] or 0.0)


def brightness_temperature(
    lights: np.ndarray, grid: Grid, wave: float, unit: str, flux_error: float = 0.0
) -> dict[str, Any]:
    """Return that of the mean brightness within the half-light radius. ``flux_error`` is relative."""
    ellipses = outline_of(lights[0], grid)[0]
    areas = np.pi * (RAD_PER_MAS * np.array([radius_holding(light, ellipses, 0.5) for light in lights])) ** 2
    brightness = _JANSKY[unit] * np.maximum(lights.sum(axis=(1, 2)), 1e-30) / 2 / areas
    exponents = np.log1p(_TWO_HC / wave**3 / brightness)
    temperatures = _HC_OVER_K / wave / exponents
    of_flux = temperatures[0] * flux_error * -np.expm1(-exponents[0]) / exponents[0]
    return with_errors({"brightness_k": temperatures}, floors={"brightness_k": of_flux})


def colour_temperature(
    cubes: np.ndarray, wave: np.ndarray, line: list[int], errors: np.ndarray | None = None, index_error: float = 0.0
) -> dict[str, Any] | None:
    """Return that of the black body whose shape fits the continuum best, unless any hotter one would do as well.

    ``errors`` are the relative ones of each plane's flux. They grow where no black body fits within them.
    """
    kept = np.delete(np.arange(len(wave)), line)
    if len(kept) < 2 or np.ptp(wave[kept]) < _WIDE_ENOUGH * wave[kept].mean():
        return None
    logs, wave = np.log(np.maximum(cubes.sum(axis=(2, 3))[:, kept], 1e-30)), wave[kept]
    weights = np.maximum(np.zeros(len(kept)) if errors is None else errors[kept], _LEAST_FLUX_ERROR) ** -2

    def centred(values: np.ndarray) -> np.ndarray:
        return values - np.average(values, axis=-1, weights=weights)[..., None]

    # Gauss-Newton steps in 1 / T, in which the logarithm of the Planck function is nearly linear.
    inverse = np.full(len(logs), 1e-3)
    for _ in range(_STEPS):
        exponent = np.outer(inverse, _HC_OVER_K / wave)
        residuals = centred(logs + 3 * np.log(wave) + exponent + np.log(-np.expm1(-exponent)))
        slopes = centred(_HC_OVER_K / wave / np.expm1(-exponent))
        information = slopes**2 @ weights
        inverse = np.maximum(inverse + (slopes * residuals) @ weights / information, 1 / _HOTTEST)
    misfit = max(residuals[0] ** 2 @ weights / (len(wave) - 2), 1) if len(wave) > 2 else 1
    of_index = index_error * (slopes[0] * np.log(wave)) @ weights / information[0]
    deviation = np.sqrt(misfit / information[0] + of_index**2)
    if inverse[0] <= max(2 * deviation, 1 / _HOTTEST):
        return None
    linearised = (2 * inverse[0] - inverse) / inverse[0] ** 2
    return with_errors({"colour_k": linearised}, floors={"colour_k": deviation / inverse[0] ** 2})
