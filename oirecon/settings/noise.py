"""The noise model. A size that is left at `auto` is learned from the data."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from oirecon.settings.types import Auto, Fraction, Number, Phase, Section

Gain = Annotated[Fraction | None, Auto]
Factor = Annotated[Annotated[Number, Field(ge=1e-3, le=1e3)] | None, Auto]


class NoiseConfig(Section):
    model: Literal["auto", "independent"] = "auto"
    gain: Gain = None
    telescope_gain: Gain = None
    night_gain: Gain = None
    gain_slope: Gain = None
    offset: Annotated[Phase | None, Auto] = None
    night_offset: Annotated[Phase | None, Auto] = None
    scale_v2: Factor = None
    scale_t3phi: Factor = None
    scale_others: Factor = None
    outliers: bool = True

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.model == "independent" and (given := self.model_dump(exclude={"model"}, exclude_defaults=True)):
            raise ValueError(f"'{next(iter(given))}' does not apply to the model 'independent'")
        if self.gain is not None and math.hypot(self.telescope_gain or 0, self.night_gain or 0) > self.gain * (
            1 + 1e-9
        ):
            raise ValueError("telescope_gain and night_gain are parts of gain, and together cannot exceed it")
        if self.offset is not None and (self.night_offset or 0) > self.offset:
            raise ValueError("night_offset is a part of offset, and cannot exceed it")
        return self
