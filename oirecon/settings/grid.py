"""The pixels, and how they are sampled."""

from typing import Annotated, Literal

from pydantic import Field

from oirecon.settings.types import Angle, Auto, Section, Size, Whole


class GridConfig(Section):
    pixel_size: Annotated[Angle | None, Auto] = None
    size: Annotated[Size | None, Auto] = None
    sampling: Literal["auto", "exact", "grid"] = "auto"
    oversampling: Annotated[Whole, Field(ge=1, le=64)] = 1
    smearing: Annotated[bool | None, Auto] = None
    support_radius: Angle | None = None
    support_image: str | None = None
    origin: Literal["auto", "star"] = "auto"
    recentre: bool = True
