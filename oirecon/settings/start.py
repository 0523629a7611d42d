"""Where the solver starts."""

from typing import Annotated, Literal

from oirecon.settings.types import Angle, Auto, Count, Section


class StartConfig(Section):
    kind: Literal["auto", "random", "point", "gaussian", "disc"] = "auto"
    image: str | None = None
    width: Annotated[Angle | None, Auto] = None
    count: Count = 15
    reposition: bool = True
