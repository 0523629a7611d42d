"""Stars and a background beside the image."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from oirecon.settings.types import Auto, Diameter, Index, Number, Offset, Section, Wavelength, as_list


class StarConfig(Section):
    flux: Annotated[Number, Field(gt=0, lt=1)] = 0.3
    index: Index = -4.0
    diameter: Diameter = 0.0
    east: Offset = 0.0
    north: Offset = 0.0
    fit: Annotated[tuple[Literal["flux", "position", "index"], ...], BeforeValidator(as_list)] = ("flux",)


class ModelConfig(Section):
    stars: Annotated[tuple[StarConfig, ...], Field(max_length=20)] = ()
    find_sources: bool = True
    image_index: Annotated[Index | None, Auto] = None
    background: Annotated[bool | None, Auto] = None
    background_index: Annotated[Index | None, Auto] = None
    reference_wave: Annotated[Wavelength | None, Auto] = None

    @model_validator(mode="after")
    def _leaves_flux(self) -> Self:
        if sum(star.flux for star in self.stars) >= 1:
            raise ValueError("the stars' fluxes must add up to less than 1")
        return self
