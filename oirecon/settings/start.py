"""Where the solver starts."""

from typing import Annotated, Literal

from oirecon.settings.types import Angle, Auto, Count, Section


class StartConfig(Section):
    kind: Literal["auto", "quick", "random", "point", "gaussian", "disc"] = "auto"
    image: str | None = None
    width: Annotated[Angle | None, Auto] = None
    count: Count = 15
    reposition: bool = True

    @property
    def is_searched(self) -> bool:
        """Tell whether the start is a scene that is found in the data."""
        return self.kind in ("auto", "quick") and not self.image
