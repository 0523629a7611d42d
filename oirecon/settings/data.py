"""Which values to fit, and their error floors."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from oirecon.settings.types import Auto, Fraction, Names, Number, Phase, Section, Wavelength


class DataConfig(Section):
    target: Names = ()
    instrument: Names = ()
    wave_min: Wavelength | None = None
    wave_max: Wavelength | None = None
    v2: bool = True
    t3phi: bool = True
    t3amp: Annotated[bool | None, Auto] = None
    visamp: Literal["auto", "use", "absolute", "differential", "ignore"] = "auto"
    visphi: Literal["auto", "use", "absolute", "differential", "ignore"] = "auto"
    error_scale: Annotated[Number, Field(ge=1e-3, le=1e3)] = 1.0
    v2_floor: Fraction = 0.0
    relative_floor: Fraction = 0.0
    phase_floor: Phase = 0.0

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.wave_min and self.wave_max and self.wave_min > self.wave_max:
            raise ValueError("wave_min is above wave_max")
        return self
