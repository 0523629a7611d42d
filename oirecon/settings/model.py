"""Stars and a background beside the image."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from oirecon.core.motion import MOST_ECCENTRIC
from oirecon.model.quantities import LINES
from oirecon.model.specification import Specification
from oirecon.settings.parts import read_parts
from oirecon.settings.types import Auto, Diameter, Index, Mjd, Number, Offset, Section, Wavelength, as_list


class StarConfig(Section):
    flux: Annotated[Number, Field(gt=0, lt=1)] = 0.3
    index: Index = -4.0
    diameter: Diameter = 0.0
    east: Offset = 0.0
    north: Offset = 0.0
    fit: Annotated[tuple[Literal["flux", "position", "index"], ...], BeforeValidator(as_list)] = ("flux",)


Days = Annotated[Number, Field(gt=0, le=1e7)]
Degrees = Annotated[Number, Field(ge=-360, le=360)]


class Elements(Section):
    period_days: Days | None = None
    a_mas: Annotated[Number, Field(gt=0, le=1e6)] | None = None
    e: Annotated[Number, Field(ge=0, le=MOST_ECCENTRIC)] | None = None
    i_deg: Annotated[Number, Field(ge=0, le=180)] | None = None
    node_deg: Degrees | None = None
    periastron_deg: Degrees | None = None
    t0_mjd: Mjd | None = None


class OrbitConfig(Elements):
    period_min_days: Days | None = None
    period_max_days: Days | None = None
    parallax_mas: Annotated[Number, Field(gt=0, le=1000)] | None = None
    parallax_error_mas: Annotated[Number, Field(gt=0, le=1000)] | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if (self.period_min_days or 0) >= (self.period_max_days or 1e8):
            raise ValueError("period_min_days must be below period_max_days")
        return self


def _checked_parts(tree: Any) -> Any:
    if not isinstance(tree, dict | None):
        raise ValueError("should name each part, as in {star: {shape: disc}}")
    read_parts({str(name): keys for name, keys in (tree or {}).items()})
    return tree or {}


class ModelConfig(Section):
    parts: Annotated[dict[str, Any], BeforeValidator(_checked_parts)] = {}  # noqa: RUF012 - pydantic copies it
    stars: Annotated[tuple[StarConfig, ...], Field(max_length=20)] = ()
    find_sources: bool = True
    motion: Literal["auto", "none", "linear", "orbit"] = "auto"
    orbit: OrbitConfig = OrbitConfig()
    keep_stars: bool = True
    stars_alone: Literal["table", "image"] = "table"
    image_index: Annotated[Index | None, Auto] = None
    background: Annotated[bool | None, Auto] = None
    background_index: Annotated[Index | None, Auto] = None
    reference_wave: Annotated[Wavelength | None, Auto] = None

    @model_validator(mode="after")
    def _leaves_flux(self) -> Self:
        if sum(star.flux for star in self.stars) >= 1:
            raise ValueError("the stars' fluxes must add up to less than 1")
        if self.parts and (self.stars or self.background):
            raise ValueError("parts state the whole sky; write stars and a background as parts too")
        return self

    @property
    def stated(self) -> Specification:
        return read_parts(self.parts)

    @property
    def has_line(self) -> bool:
        return any(keys["shape"] in LINES for keys in self.parts.values())

    @property
    def has_image(self) -> bool:
        """Tell whether some of the light is free in form."""
        return not self.parts or any(keys["shape"] == "image" for keys in self.parts.values())
