"""Reading ``model.parts``. Every fault raises a ValueError that names the part and the key."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from oirecon.core.errors import nearest_hint
from oirecon.core.units import ANGLE_UNITS, parse_quantity
from oirecon.model.quantities import FREE_IF_LEFT_OUT, LINES, ORIENTED_BY, QUANTITIES, SHAPES, SPELT, Quantity
from oirecon.model.specification import Free, Link, Setting, Specification, StatedPart, setting_at, source_of

_NAME = r"[A-Za-z_][A-Za-z0-9_-]*"
_MOST_PARTS = 20
_UNITS = {"mas": ANGLE_UNITS, "deg": {"deg": 1.0, "rad": 180 / math.pi}, "K": {"k": 1.0}}
_SPECTRA = ("index", "temperature", "spectrum")
_FORMS = ("start", "min", "max", "value", "sigma")
_ROUNDING = 1e-3  # by which fixed fluxes may miss 1, as three times 0.333 does


@contextmanager
def _blaming(*names: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{'.'.join(names)}: {error}") from None


def read_parts(tree: Mapping[str, Any]) -> Specification:
    if len(tree) > _MOST_PARTS:
        raise ValueError(f"a model has at most {_MOST_PARTS} parts, not {len(tree)}")
    parts = {name: _part(name, keys) for name, keys in tree.items()}
    parts = {name: _with_links_resolved(part, parts) for name, part in parts.items()}
    addresses = [(name, parameter) for name, part in parts.items() for parameter in part.settings]
    for check in (_check_link, source_of):
        for address in addresses:
            with _blaming(*address):
                check(parts, address)
    if len(images := [name for name, part in parts.items() if part.shape == "image"]) > 1:
        raise ValueError(f"{images[1]}.shape: only one part can be an image, and {images[0]} is")
    if parts and all(part.shape == "background" for part in parts.values()):
        raise ValueError(f"{next(iter(parts))}.shape: a background alone has no fringes; add a part that has")
    if parts and all(part.shape in LINES for part in parts.values()):
        raise ValueError(f"{next(iter(parts))}.shape: a line needs a continuum; add a part such as a point")
    if parts:
        with _blaming(" and ".join(f"{name}.flux" for name in parts)):
            _check_fluxes(parts)
    return {name: _with_free_angles(name, parts, tree[name]) for name in parts}


def _part(name: str, keys: Any) -> StatedPart:
    if not re.fullmatch(_NAME, name):
        raise ValueError(f"'{name}' cannot name a part; use letters, digits, _ and -, and begin with a letter")
    if not isinstance(keys, Mapping) or "shape" not in keys:
        raise ValueError(f"{name}.shape: is missing; a part is written as {name}: {{shape: point}}")
    if not isinstance(shape := keys["shape"], str) or shape not in SHAPES:
        raise ValueError(f"{name}.shape: '{shape!s:.40}' is none of {', '.join(SHAPES)}")
    known = ["shape", "flux", *(SPELT.get(own, own) for own in SHAPES[shape]), *_SPECTRA]
    known += ["path"] if shape == "file" else []
    for key in keys:
        if shape in LINES and key in ("flux", *_SPECTRA):
            raise ValueError(f"{name}.{key}: a line has no continuum; strength gives its peak over that of the others")
        if key not in known:
            raise ValueError(f"{name}.{key}: the shape '{shape}' has no such key; {nearest_hint(str(key), known)}")
    if len(spectra := [key for key in _SPECTRA if key in keys]) > 1:
        raise ValueError(f"{name}.{spectra[1]}: a part has one spectrum, and {spectra[0]} gives it already")
    if keys.get("spectrum", "free") != "free":
        raise ValueError(f"{name}.spectrum: can only be 'free'; index or temperature gives a law")
    if shape == "file" and not isinstance(keys.get("path"), str):
        raise ValueError(f"{name}.path: is missing; it names a FITS image or cube")
    settings: dict[str, Setting] = {}
    for parameter in ("flux", *SHAPES[shape], "temperature" if "temperature" in keys else "index"):
        is_free = parameter in FREE_IF_LEFT_OUT or (parameter == "index" and "spectrum" in keys)
        settings[parameter] = Free() if is_free else QUANTITIES[parameter].neutral
        if (key := SPELT.get(parameter, parameter)) in keys:
            with _blaming(name, key):
                settings[parameter] = _setting(keys[key], QUANTITIES[parameter])
    if shape in LINES:
        settings["flux"] = 0.0
    return StatedPart(shape, settings, "spectrum" in keys, keys.get("path"))


def _with_links_resolved(part: StatedPart, parts: Specification) -> StatedPart:
    """Let each link name its parameter as the part that it points to does."""
    settings = dict(part.settings)
    for parameter, link in part.settings.items():
        if isinstance(link, Link) and link.target[0] in parts:
            name, spelt = link.target
            own = next((own for own in parts[name].settings if SPELT.get(own) == spelt), spelt)
            settings[parameter] = Link((name, own))
    return replace(part, settings=settings)


def _setting(given: Any, quantity: Quantity) -> Setting:
    if given == "free":
        return Free()
    if isinstance(given, str) and (link := re.fullmatch(rf"({_NAME})\.(\w+)", given)):
        return Link((link[1], link[2]))
    if not isinstance(given, Mapping):
        return _allowed(given, quantity)
    for key in given:
        if key not in _FORMS:
            raise ValueError(f"unknown key '{key}'; {nearest_hint(str(key), _FORMS)}")
    if ("value" in given) != ("sigma" in given) or ("value" in given and "start" in given):
        raise ValueError("a Gaussian prior is {value, sigma}, a guess is {start}, and a plain value fixes it")
    start, low, high = (
        _allowed(given[key], quantity) if key in given else None
        for key in ("value" if "value" in given else "start", "min", "max")
    )
    lowest, highest = quantity.allowed[0] if low is None else low, quantity.allowed[1] if high is None else high
    if lowest >= highest:
        raise ValueError(f"min ({lowest:g}{quantity.unit}) must be below max ({highest:g}{quantity.unit})")
    if start is not None and not lowest <= start <= highest:
        raise ValueError(f"{start:g}{quantity.unit} lies outside its own min and max")
    sigma = _number(given["sigma"], quantity) if "sigma" in given else None
    if sigma is not None and sigma <= 0:
        raise ValueError("sigma must be above 0; a plain value fixes a parameter")
    return Free(start, low, high, sigma)


def _number(given: Any, quantity: Quantity) -> float:
    """Degrees, kelvins and km/s may go without their unit, since nobody means another. Sizes may not."""
    text = str(given).removesuffix("km/s").strip() if quantity.unit == "km/s" else str(given)
    if quantity.unit == "mas" or (quantity.unit in _UNITS and re.search(r"[A-Za-z]$", text)):
        return parse_quantity(given, _UNITS[quantity.unit])
    if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text) or not math.isfinite(float(text)):
        unit = f"in {quantity.unit}" if quantity.unit else "with no unit"
        raise ValueError(f"expected a number {unit}, 'free' or part.parameter, not '{text:.40}'")
    return float(text)


def _allowed(given: Any, quantity: Quantity) -> float:
    value, (low, high) = _number(given, quantity), quantity.allowed
    if not low <= value <= high:
        raise ValueError(f"must be between {low:g} and {high:g}{quantity.unit}, not {given}")
    return value


def _check_link(parts: Specification, address: tuple[str, str]) -> None:
    if not isinstance(link := setting_at(parts, address), Link):
        return
    name, parameter = link.target
    if name not in parts:
        raise ValueError(f"there is no part '{name}'; {nearest_hint(name, parts)}")
    if parameter not in parts[name].settings:
        raise ValueError(f"{name} has no parameter '{parameter}'; {nearest_hint(parameter, parts[name].settings)}")
    own, other = QUANTITIES[address[1]], QUANTITIES[parameter]
    if parameter != address[1] and not (own.unit and (own.unit, own.allowed) == (other.unit, other.allowed)):
        raise ValueError(f"cannot be tied to {name}.{parameter}, which is another kind of quantity")


def _check_fluxes(parts: Specification) -> None:
    settings = [setting_at(parts, source_of(parts, (name, "flux"))) for name in parts]
    free = [setting for setting in settings if isinstance(setting, Free)]
    fixed = sum(setting for setting in settings if isinstance(setting, int | float))
    least = fixed + sum(setting.low or 0 for setting in free)
    most = fixed + sum(setting.high or 1 for setting in free)
    if least > 1 + _ROUNDING or (free and least >= 1):
        raise ValueError(f"fluxes are shares of the total, but these already add up to {least:g}")
    if most < 1 - _ROUNDING:
        raise ValueError(f"fluxes are shares of the total, but these reach only {most:g}; leave one out")
    if free and all(setting.sigma for setting in free):
        raise ValueError("fluxes add up to 1, so one of them must do without a Gaussian prior")


def _with_free_angles(name: str, parts: Specification, given: Mapping[str, Any]) -> StatedPart:
    settings = dict(parts[name].settings)
    for amount, angle in ORIENTED_BY.items():
        is_oriented = amount in settings and settings[amount] != QUANTITIES[amount].neutral
        if is_oriented and angle in settings and angle not in given:
            settings[angle] = Free()
    return replace(parts[name], settings=settings)
