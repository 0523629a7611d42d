"""World coordinates of images and cubes. astropy.wcs interprets them, once their spelling is made standard."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy.io import fits

from oirecon.core.channels import GREY, Channels
from oirecon.core.errors import OireconError
from oirecon.core.observation import Target
from oirecon.core.units import ANGLE_UNITS, FILE_LENGTHS, unit_name
from oirecon.model.sky import Sky
from oirecon.settings.types import UnevenAxis

_MATRIX_KEY = re.compile(r"CDELT\d|CROTA\d|(CD|PC)\d_\d|(CD|PC)00\d00\d")
_FREQUENCIES = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
_LIGHT = 299_792_458.0  # m/s
_EVEN = 2e-7  # share of the wavelength by which an even axis may miss a plane: single-precision rounding
_NEARLY_EVEN = 0.01  # share of the step by which steps may differ, for an axis of wavelengths and not of numbers
_TABLE, _COLUMN = "WCS-TAB", "WAVELENGTH"


def _number(header: fits.Header, key: str) -> float:
    try:
        return float(str(header[key]).upper().replace("D", "E"))
    except ValueError:
        raise OireconError(f"{key} is '{header[key]}', but must be a number") from None


def _wcs(cards: Mapping[str, Any] | fits.Header, hdus: fits.HDUList | None = None) -> Any:
    from astropy.wcs import WCS

    try:
        return WCS(fits.Header(cards), hdus, fix=False)
    except ValueError as error:
        raise OireconError(f"the WCS cannot be read: {str(error).strip().splitlines()[-1]}") from None


def _matrix_cards(header: fits.Header, axes: Mapping[str, str]) -> dict[str, float]:
    """Return the cards of the linear transformation among some axes, which get new numbers."""
    cards = {}
    for key in filter(_MATRIX_KEY.fullmatch, header):
        digits = re.findall(r"[1-9]", key)
        if digits and all(digit in axes for digit in digits):
            cards[re.sub(r"[\d_]", "", key) + "_".join(axes[digit] for digit in digits)] = _number(header, key)
    # The standard lets PC override CD, but writers that give both mean the PC only as a placeholder.
    has_cd = any(re.match(r"CD\d", key) and value for key, value in cards.items())
    return {key: value for key, value in cards.items() if bool(re.match(r"CD\d", key)) == has_cd}


def pixel_matrix(header: fits.Header, pixel_size: float | None) -> np.ndarray:
    """Return the matrix from steps along (columns, rows) to mas (east, north)."""
    cards = _matrix_cards(header, {"1": "1", "2": "2"})
    if not any(key.startswith("CD") for key in cards):
        if pixel_size is None:
            raise OireconError("the image has no pixel size (CDELT1); give --pixel-size")
        return np.diag([-pixel_size, pixel_size])
    if sum(key.startswith("CDELT") for key in cards) == 1:
        raise OireconError("the image has a pixel size along one axis only; it needs CDELT1 and CDELT2")
    kinds = [str(header.get(f"CTYPE{i}", "")).strip().upper() for i in (1, 2)]
    if other := next((kind for kind in kinds if kind[1:4] in ("LON", "LAT") or kind[:4] in ("FREQ", "WAVE")), None):
        raise OireconError(
            f"an axis of type {other} does not say where east and north are; the first two must be RA and DEC"
        )
    units = [unit_name(header.get(f"CUNIT{i}")) or "deg" for i in (1, 2)]
    if wrong := next((unit for unit in units if unit not in ANGLE_UNITS), None):
        raise OireconError(f"CUNIT{units.index(wrong) + 1} '{wrong}' is not a unit of angle")
    order = slice(None, None, -1 if kinds[0].startswith("DEC") or kinds[1].startswith("RA") else 1)
    types = dict(zip(("CTYPE1", "CTYPE2"), ["RA---TAN", "DEC--TAN"][order], strict=True))
    if 0 in (cards.get("CDELT1"), cards.get("CDELT2")):
        raise OireconError("a pixel size of 0 cannot be right; check CDELT1 and CDELT2")
    matrix = (_wcs(cards | types).pixel_scale_matrix * [[ANGLE_UNITS[unit]] for unit in units])[order]
    sides = np.linalg.svd(np.nan_to_num(matrix), compute_uv=False)
    if not (sides[0] <= 1e6 and sides[1] >= 1e-6):
        raise OireconError(f"a pixel of {sides[0]:.3g} by {sides[1]:.3g} mas cannot be right; check CDELT1 and CUNIT1")
    return matrix


def _wavelengths(header: fits.Header, hdus: fits.HDUList, axis: int, pixels: np.ndarray) -> np.ndarray:
    kind, unit = str(header.get(f"CTYPE{axis}", "")).strip().upper(), unit_name(header.get(f"CUNIT{axis}"))
    if kind.endswith("-TAB"):
        wcs = _wcs(header, hdus)
        places = np.zeros((len(pixels), wcs.naxis))
        places[:, axis - 1] = pixels
        values = wcs.wcs_pix2world(places, 0)[:, axis - 1] * (FILE_LENGTHS | _FREQUENCIES).get(unit, 1)
        return _LIGHT / values if kind.startswith("FREQ") else values
    cards = _matrix_cards(header, {str(axis): "1"})
    is_frequency = kind.startswith("FREQ") or (not kind and unit in _FREQUENCIES)
    is_length = kind.startswith(("WAV", "AWAV", "LAMBDA")) or (kind in ("", "LINEAR") and unit in FILE_LENGTHS)
    if not (kind or unit) and f"CRVAL{axis}" in header:  # model cubes often name neither, and mean metres
        is_length = 1e-7 < _number(header, f"CRVAL{axis}") < 1e-2
    if not (is_frequency or is_length) or not any(cards.values()) or f"CRVAL{axis}" not in header:
        raise OireconError(
            "the cube has no wavelengths"
            + (f" (CTYPE{axis} is '{kind}')" if kind else "")
            + ": it needs a WAVE or FREQ axis, or a CHANNELS table with EFF_WAVE"
        )
    start, factors = _number(header, f"CRVAL{axis}"), _FREQUENCIES if is_frequency else FILE_LENGTHS
    if not unit and is_length and start > 1e-2:  # the standard says metres, but ASPRO and others mean microns
        if start > 100:
            raise OireconError(
                f"CRVAL{axis} is {start:g} with no unit, which could be nm or Angstrom; give CUNIT{axis}"
            )
        unit = "um"
    if unit and unit not in factors:
        raise OireconError(f"CUNIT{axis} '{unit}' is not a unit of {'frequency' if is_frequency else 'wavelength'}")
    algorithm = kind[4:] if re.fullmatch(r"(WAVE|FREQ)-(LOG|F2W|W2F)", kind) else ""
    cards = {key: value for key, value in cards.items() if not key.startswith("CROTA")}
    reference = _number(header, f"CRPIX{axis}") if f"CRPIX{axis}" in header else 1.0
    standard = {"CTYPE1": ("FREQ" if is_frequency else "WAVE") + algorithm, "CRVAL1": start, "CRPIX1": reference}
    values = _wcs(cards | standard).wcs_pix2world(pixels, 0)[0] * factors.get(unit, 1)
    return _LIGHT / values if is_frequency else values


def read_channels(header: fits.Header, hdus: fits.HDUList, shape: tuple[int, ...]) -> tuple[Channels, np.ndarray]:
    """Return the channels, and the planes in their order."""
    planes = math.prod(shape[:-2])
    if "CHANNELS" in hdus and len(table := hdus["CHANNELS"].data) == planes:
        wave = np.array(table["EFF_WAVE"], float)
        band = np.array(table["EFF_BAND"], float) if "EFF_BAND" in table.names else 0 * wave
        if "WAVE_CUT" in table.names:
            return Channels(wave, band, np.array(table["WAVE_CUT"][:-1], float)), np.arange(planes)
    elif planes == 1:
        return GREY, np.arange(1)
    else:
        wave = _wavelengths(header, hdus, len(shape) - shape.index(planes), np.arange(planes))
        if not ((wave > 1e-8) & (wave < 1)).all():
            raise OireconError(
                f"planes from {wave[0]:.3g} to {wave[-1]:.3g} m cannot be right; check CRVAL3 and CUNIT3"
            )
        band = np.abs(np.gradient(wave))
    order = np.argsort(wave)
    return Channels.nearest(wave[order], band[order]), order


def _even_step(channels: Channels) -> float:
    wave = channels.wave
    return float(np.ptp(wave) / (len(wave) - 1) if len(wave) > 1 else channels.band[0] or 1e-3 * wave[0])


def _off_even_axis(channels: Channels) -> np.ndarray:
    return np.abs(channels.wave - channels.wave[0] - _even_step(channels) * np.arange(len(channels)))


def nominal_axis_warning(channels: Channels) -> str:
    """Return a warning if an even axis puts a plane more than half its width from where it is."""
    if len(channels) < 3:
        return ""
    steps = np.diff(channels.wave)
    nearest = np.minimum(np.append(steps, np.inf), np.append(np.inf, steps))
    off = _off_even_axis(channels)
    if (off <= np.where(channels.band > 0, np.minimum(channels.band, nearest), nearest) / 2).all():
        return ""
    return (
        f"the planes are unevenly spaced, so the cube's wavelength axis is off by up to {off.max() * 1e6:.2g} um, "
        "which is over half a channel; the exact wavelengths are EFF_WAVE in its CHANNELS table, and its WCS 'A'"
    )


def wcs_header(sky: Sky, cube: bool, target: Target, uneven_axis: UnevenAxis = "nominal") -> fits.Header:
    header, grid = fits.Header(), sky.grid
    axes = [("RA---TAN", grid.columns, -grid.pixel, target.ra), ("DEC--TAN", grid.rows, grid.pixel, target.dec)]
    for i, (kind, size, step, origin) in enumerate(axes, 1):
        header.update({f"CTYPE{i}": kind, f"CUNIT{i}": "deg", f"CRPIX{i}": size // 2 + 1.0, f"CRVAL{i}": origin})
        header[f"CDELT{i}"] = step / ANGLE_UNITS["deg"]
    if target.equinox != 2000:
        header.update(RADESYS=target.frame, EQUINOX=target.equinox)
    if cube:
        _add_spectral_axis(header, sky.channels, uneven_axis)
    return header


def _add_spectral_axis(header: fits.Header, channels: Channels, uneven_axis: UnevenAxis) -> None:
    wave, step = channels.wave, _even_step(channels)
    if uneven_axis == "channel" and not np.allclose(np.diff(wave), step, rtol=_NEARLY_EVEN, atol=0):
        header.update(CTYPE3="CHANNEL", CRPIX3=1.0, CRVAL3=1.0, CDELT3=1.0)
        return
    header.update(CTYPE3="WAVE", CUNIT3="m", CRPIX3=1.0, CRVAL3=wave[0], CDELT3=step, SPECSYS="TOPOCENT")
    if uneven_axis == "channel" or (_off_even_axis(channels) <= _EVEN * wave).all():
        return
    if uneven_axis == "table":
        header.update(CTYPE3="WAVE-TAB", CRVAL3=1.0, CDELT3=1.0, PS3_0=_TABLE, PS3_1=_COLUMN)
        return
    # Most programs refuse a table in the primary WCS.
    header.update({f"{key}A": header[key] for key in list(header) if re.fullmatch(r"C[A-Z]+\d|SPECSYS", key)})
    header.update(CTYPE3A="WAVE-TAB", CRVAL3A=1.0, CDELT3A=1.0, PS3_0A=_TABLE, PS3_1A=_COLUMN)
    header["WCSNAMEA"] = "exact wavelengths"
    header.comments["CDELT3"] = "mean step; exact ones are in WCS A"


def wavelength_table(wave: np.ndarray) -> fits.BinTableHDU:
    """Return the table that a WAVE-TAB axis looks its wavelengths up in."""
    column = fits.Column(_COLUMN, f"{len(wave)}D", "m", dim=f"(1,{len(wave)})", array=wave.reshape(1, -1, 1))
    return fits.BinTableHDU.from_columns([column], name=_TABLE)
