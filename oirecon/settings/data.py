"""Which values to fit, and their error floors."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from oirecon.settings.types import (
    Auto,
    Fraction,
    Mjd,
    MjdSpan,
    Names,
    Number,
    Phase,
    Section,
    Wavelength,
    WaveSpan,
    as_list,
)


class DataConfig(Section):
    target: Names = ()
    instrument: Names = ()
    wave_min: Wavelength | None = None
    wave_max: Wavelength | None = None
    mjd_min: Mjd | None = None
    mjd_max: Mjd | None = None
    exclude_mjd: Annotated[tuple[MjdSpan, ...], BeforeValidator(as_list)] = ()
    exclude_wave: Annotated[tuple[WaveSpan, ...], BeforeValidator(as_list)] = ()
    exclude_station: Names = ()
    exclude_baseline: Names = ()
    v2: bool = True
    t3phi: bool = True
    t3amp: Annotated[bool | None, Auto] = None
    visamp: Literal["auto", "use", "absolute", "differential", "correlated", "ignore"] = "auto"
    visphi: Literal["auto", "use", "absolute", "differential", "ignore"] = "auto"
    error_scale: Annotated[Number, Field(ge=1e-3, le=1e3)] = 1.0
    v2_floor: Fraction = 0.0
    relative_floor: Fraction = 0.0
    phase_floor: Phase = 0.0
    correlations: bool = True
    flip_phases: Names = ()
    channel_width: Annotated[Annotated[Number, Field(ge=0.1, le=100)] | None, Auto] = None
    wavelength_error: Annotated[Annotated[Number, Field(ge=0, le=0.1)] | None, Auto] = None
    exposure_span: Annotated[Annotated[Number, Field(ge=0, le=3600)] | None, Auto] = None
    fibre_aperture: Annotated[Annotated[Number, Field(ge=0, le=100)] | None, Auto] = None
    squared_fluxes: Annotated[bool | None, Auto] = None
    noise_groups: Literal["auto", "insname"] = "auto"

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.wave_min and self.wave_max and self.wave_min > self.wave_max:
            raise ValueError("wave_min is above wave_max")
        if self.mjd_min is not None and self.mjd_max is not None and self.mjd_min > self.mjd_max:
            raise ValueError("mjd_min is above mjd_max")
        return self
