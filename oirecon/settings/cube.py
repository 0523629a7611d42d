"""The planes of a cube."""

from itertools import pairwise
from typing import Annotated, Literal

from pydantic import Field, field_validator

from oirecon.core.limits import MAX_CHANNELS
from oirecon.settings.types import Auto, Section, UnevenAxis, Wavelength, Whole


class CubeConfig(Section):
    channels: Annotated[Whole, Field(ge=1, le=MAX_CHANNELS)] | Literal["all", "auto"] = 1
    edges: tuple[Wavelength, ...] = ()
    rest_wavelength: Annotated[Wavelength | None, Auto] = None
    frame: Literal["topocentric", "barycentric"] = "topocentric"
    flux: Literal["unit", "oi_flux"] = "unit"
    uneven_axis: UnevenAxis = "nominal"

    @field_validator("edges")
    @classmethod
    def _rising(cls, edges: tuple[float, ...]) -> tuple[float, ...]:
        if len(edges) == 1 or any(a >= b for a, b in pairwise(edges)):
            raise ValueError("needs two or more wavelengths, in rising order")
        return edges

    @property
    def wanted(self) -> bool:
        return self.channels != 1 or len(self.edges) > 2

    @property
    def is_barycentric(self) -> bool:
        return self.wanted and self.frame == "barycentric"
