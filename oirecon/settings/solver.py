"""The solver and its stopping rules."""

from typing import Annotated, Literal

from pydantic import Field

from oirecon.settings.types import Auto, Count, Fraction, Number, Section, Whole


class SolverConfig(Section):
    name: Literal["tied", "bcfb"] = "tied"
    metric: Literal["scalar", "variable"] = "scalar"
    max_iterations: Annotated[Annotated[Whole, Field(ge=1, le=10**7)] | None, Auto] = None
    tolerance: Annotated[Fraction | None, Auto] = None
    inner_iterations: Count = 50
    dual_iterations: Count = 1
    step: Annotated[Number, Field(gt=0, lt=2)] = 1.9
    accelerate: bool = True
    warm_start: bool = False
    relinearise: bool = True
    flux_error: Annotated[Annotated[Number, Field(ge=1e-9, le=1)] | None, Auto] = None
