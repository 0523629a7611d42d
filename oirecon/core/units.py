"""Quantities with units. Inside oirecon, sky angles are in mas, wavelengths in metres, phases in radians."""

import math
import re
from datetime import datetime, timedelta

from oirecon.core.errors import nearest_hint

SECONDS_PER_DAY = 86400
LIGHT_KM_S = 299_792.458
JULIAN_DATE_OF_MJD_ZERO = 2400000.5
RAD_PER_MAS = math.pi / 180 / 3.6e6
ANGLE_UNITS = {"mas": 1.0, "uas": 1e-3, "arcsec": 1e3, "arcmin": 6e4, "deg": 3.6e6, "rad": 1 / RAD_PER_MAS}
LENGTH_UNITS = {"um": 1e-6, "micron": 1e-6, "microns": 1e-6, "nm": 1e-9, "mm": 1e-3, "m": 1.0}
LENGTH_UNITS |= dict.fromkeys(("angstrom", "angstroms", "aa", "a"), 1e-10)
PHASE_UNITS = {"deg": math.pi / 180, "rad": 1.0}

_MJD_ZERO, _LAST_MJD = datetime(1858, 11, 17), 1e6  # a later date is a placeholder
_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*([a-z]*)")


def parse_quantity(value: object, units: dict[str, float]) -> float:
    """Convert text such as '0.25 mas' to the internal unit. Only zero may go without a unit."""
    text = str(value).strip().lower().replace("\N{MICRO SIGN}", "u").replace("\N{GREEK SMALL LETTER MU}", "u")
    text = text.replace("\N{LATIN SMALL LETTER A WITH RING ABOVE}", "a").replace(
        "\N{LATIN SMALL LETTER O WITH DIAERESIS}", "o"
    )
    usual = next(iter(units))
    match = _QUANTITY.fullmatch(text)
    if match is None or not math.isfinite(float(match[1])):
        raise ValueError(f"expected a number with a unit, such as 1.5{usual}, not '{value}'")
    number, unit = float(match[1]), match[2]
    if not unit and number != 0:
        likely = _likely_length(number) if units is LENGTH_UNITS else usual
        raise ValueError(f"'{value}' needs a unit, such as {match[1]}{likely}")
    if unit and unit not in units:
        raise ValueError(f"unknown unit '{unit}'; {nearest_hint(unit, units)}")
    return number * units[unit or usual]


def _likely_length(number: float) -> str:
    """Return the unit in which a number is a wavelength that interferometers observe."""
    return "m" if number < 1e-2 else "um" if number < 100 else "nm" if number < 4000 else "angstrom"


# How files spell units, in the singular and in lower case.
_SPELLINGS = {
    "degree": "deg", "radian": "rad", "arcsecond": "arcsec", "arcminute": "arcmin", "milliarcsec": "mas",
    "milliarcsecond": "mas", "milli-arcsec": "mas", "marcsec": "mas", "microarcsec": "uas", "microarcsecond": "uas",
    "meter": "m", "metre": "m", "micron": "um", "micrometer": "um", "micrometre": "um", "mum": "um", "mu": "um",
    "nanometer": "nm", "nanometre": "nm", "millimeter": "mm", "millimetre": "mm", "centimeter": "cm", "kilometer": "km",
    "a": "angstrom", "aa": "angstrom", "hertz": "hz", "percent": "%", "per cent": "%",
}  # fmt: skip
FILE_LENGTHS = LENGTH_UNITS | {"cm": 1e-2, "km": 1e3}


def unit_name(text: object) -> str:
    """Return our name for a unit as a file spells it, or nothing if there is none."""
    name = str(text or "").strip().lower().replace("\N{MICRO SIGN}", "u")
    name = name if name in ("mas", "uas") else name.removesuffix("s") or name
    return "" if name in ("1", "-", "none", "unitles", "dimensionles") else _SPELLINGS.get(name, name)


def mjd_of(date: str) -> float:
    """Return the MJD at which the day of an ISO date begins, or 0 if it is none."""
    try:
        return float((datetime.fromisoformat(date[:10]) - _MJD_ZERO).days)
    except ValueError:
        return 0.0


def time_of(mjd: float) -> datetime:
    return _MJD_ZERO + timedelta(days=min(mjd, _LAST_MJD) if mjd > 0 else 0)
