"""The kinds of value that settings take, and the base of every section."""

import re
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    field_validator,
    model_validator,
)

from oirecon.core.limits import MAX_REPEATS, MAX_SIZE
from oirecon.core.units import ANGLE_UNITS, JULIAN_DATE_OF_MJD_ZERO, LENGTH_UNITS, PHASE_UNITS, parse_quantity

CONFIG_VERSION = 3


def _reads(units: dict[str, float]) -> BeforeValidator:
    return BeforeValidator(lambda value: parse_quantity(value, units))


def _writes(unit: str) -> PlainSerializer:
    return PlainSerializer(lambda value: f"{value!r}{unit}" if isinstance(value, float) else value)


def _within(low: float, high: float, text: str) -> AfterValidator:
    def check(value: float) -> float:
        if not low <= value <= high:
            raise ValueError(f"must be between {text}")
        return value

    return AfterValidator(check)


def _word_means_none(word: str) -> Callable[[Any], Any]:
    return lambda value: None if isinstance(value, str) and value.strip().lower() == word else value


def _not_bool(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("expected a number, not true or false")
    return value


def _whole(value: Any) -> Any:
    """Let a whole number be written as 1e3."""
    is_scientific = isinstance(value, str) and re.fullmatch(r"\d+\.?\d*[eE]\+?\d+", value)
    return float(value) if is_scientific else _not_bool(value)


def as_list(value: Any) -> Any:
    return () if value is None else value if isinstance(value, list | tuple) else (value,)


Auto = BeforeValidator(_word_means_none("auto"))  # `auto` in a file is None in the code

Number = Annotated[float, BeforeValidator(_not_bool)]

Whole = Annotated[int, BeforeValidator(_whole)]

Offset = Annotated[float, _reads(ANGLE_UNITS), _within(-1e6, 1e6, "-1000 and 1000 arcsec"), _writes("mas")]

Angle = Annotated[float, _reads(ANGLE_UNITS), _within(1e-6, 1e6, "1e-6 mas and 1000 arcsec"), _writes("mas")]

Diameter = Annotated[float, _reads(ANGLE_UNITS), _within(0, 1e6, "0 and 1000 arcsec"), _writes("mas")]

Wavelength = Annotated[float, _reads(LENGTH_UNITS), _within(1e-8, 1, "10 nm and 1 m"), _writes("m")]

Phase = Annotated[float, _reads(PHASE_UNITS), _within(0, 3.15, "0 and 180 deg"), _writes("rad")]

Fraction = Annotated[Number, Field(ge=0, le=1)]

Count = Annotated[Whole, Field(ge=1, le=MAX_REPEATS)]

Size = Annotated[Whole, Field(ge=8, le=MAX_SIZE)]

Seed = Annotated[Whole, Field(ge=0, lt=2**63)]

Index = Annotated[Number, Field(ge=-20, le=20)]

UnevenAxis = Literal["nominal", "table", "channel"]  # how a FITS header describes unevenly spaced planes
Names = Annotated[tuple[str, ...], BeforeValidator(as_list)]


def _span(read: Callable[[str], float], example: str) -> BeforeValidator:
    def parse(value: Any) -> tuple[float, float]:
        ends = value.split(":") if isinstance(value, str) else value
        if not isinstance(ends, list | tuple) or len(ends) != 2:
            raise ValueError(f"expected two values joined by a colon, such as {example}, not '{value}'")
        low, high = (read(str(end)) for end in ends)
        if low > high:
            raise ValueError(f"'{value}' must run from the lower value to the higher")
        return low, high

    return BeforeValidator(parse)


def _date(text: str) -> float:
    if not re.fullmatch(r"\s*\d+\.?\d*(e\+?\d+)?\s*", text):
        raise ValueError(f"'{text}' is not a modified Julian date, such as 60001.5")
    return _modified(float(text))


def _modified(date: float) -> float:
    """Take a Julian date for what it is, as in the files."""
    return date - JULIAN_DATE_OF_MJD_ZERO if date >= JULIAN_DATE_OF_MJD_ZERO else date


Mjd = Annotated[Number, Field(ge=0, le=1e7), AfterValidator(_modified)]
MjdSpan = Annotated[
    tuple[float, float], _span(_date, "60001:60002.5"), PlainSerializer(lambda span: "{!r}:{!r}".format(*span))
]
WaveSpan = Annotated[
    tuple[float, float],
    _span(lambda text: parse_quantity(text, LENGTH_UNITS), "2.1um:2.2um"),
    PlainSerializer(lambda span: "{!r}m:{!r}m".format(*span)),
]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)


class Versioned(Section):
    version: Whole = CONFIG_VERSION
    seed: Seed = 0

    earlier_defaults: ClassVar[dict[int, dict]] = {}  # by version and section

    @model_validator(mode="before")
    @classmethod
    def _migrated(cls, tree: Any) -> Any:
        """Give what came after a file's version the value that keeps its behaviour."""
        try:
            version = int(float(tree["version"]))
        except (KeyError, TypeError, ValueError, OverflowError):
            return tree
        for section, earlier in cls.earlier_defaults.get(version, {}).items():
            if isinstance(own := tree.get(section, {}), dict):
                tree = tree | {section: earlier | own}
        return tree

    @field_validator("version")
    @classmethod
    def _known(cls, version: int) -> int:
        if not 1 <= version <= CONFIG_VERSION:
            raise ValueError(f"this release reads versions 1 to {CONFIG_VERSION}, not {version}; a newer one may")
        return CONFIG_VERSION
