"""All the settings of a reconstruction, and the rules between their sections."""

from typing import Annotated, Any, ClassVar, Self

from pydantic import (
    BeforeValidator,
    Field,
    model_validator,
)

from oirecon.core.limits import MAX_REPEATS
from oirecon.settings.batch import BatchConfig
from oirecon.settings.cube import CubeConfig
from oirecon.settings.data import DataConfig
from oirecon.settings.grid import GridConfig
from oirecon.settings.model import ModelConfig
from oirecon.settings.noise import NoiseConfig
from oirecon.settings.priors import PriorConfig
from oirecon.settings.solver import SolverConfig
from oirecon.settings.start import StartConfig
from oirecon.settings.types import Auto, Versioned, Whole, as_list

_USUAL_WAVELENGTH_ERROR = 0.003  # beam combiners of low spectral resolution are calibrated to a few parts in a thousand
_BEFORE_3: dict[str, dict] = {
    "model": {"motion": "none", "keep_stars": False, "stars_alone": "image"},
    "batch": {"shared_grid": False},
}


def _named_priors(value: Any) -> Any:
    """Let a prior be given by its name alone, and a single prior without the list."""
    if value is not None and str(value).strip().lower() in ("none", "false", "off"):
        raise ValueError("write [] for positivity alone, or auto for the automatic route")
    return None if value is None else [{"name": p} if isinstance(p, str) else p for p in as_list(value)]


class Config(Versioned):
    """The settings of one reconstruction."""

    data: DataConfig = DataConfig()
    noise: NoiseConfig = NoiseConfig()
    grid: GridConfig = GridConfig()
    cube: CubeConfig = CubeConfig()
    start: StartConfig = StartConfig()
    solver: SolverConfig = SolverConfig()
    priors: Annotated[tuple[PriorConfig, ...] | None, BeforeValidator(_named_priors), Auto] = None
    model: ModelConfig = ModelConfig()
    batch: BatchConfig = BatchConfig()
    bootstrap: Annotated[Whole, Field(ge=0, le=MAX_REPEATS)] = 0
    samples: Annotated[Whole, Field(ge=0, le=MAX_REPEATS)] = 0

    earlier_defaults: ClassVar[dict[int, dict]] = {
        1: _BEFORE_3 | {"grid": {"smearing": False}, "cube": {"uneven_axis": "channel"}},
        2: _BEFORE_3 | {"cube": {"uneven_axis": "table"}},
    }

    @property
    def finds_sources(self) -> bool:
        has_support = self.grid.support_radius or self.grid.support_image
        return self.model.find_sources and not (self.model.stars or self.model.parts or has_support)

    @property
    def wavelength_error(self) -> float:
        """Return the deviation of each setup's wavelength scale. Independent errors have no part that is shared."""
        if self.data.wavelength_error is not None:
            return self.data.wavelength_error
        return 0.0 if self.noise.model == "independent" else _USUAL_WAVELENGTH_ERROR

    @property
    def starts_quickly(self) -> bool:
        return self.start.kind == "quick" and self.priors is not None and not self.model.parts

    @property
    def may_move(self) -> bool:
        is_searched = self.priors is None and self.start.is_searched
        return self.finds_sources and is_searched and self.model.motion != "none"

    @model_validator(mode="after")
    def _with_planes_for_a_line(self) -> Self:
        if self.model.has_line and not self.cube.wanted:
            # The settings are frozen, but only once they have been read.
            object.__setattr__(self, "cube", self.cube.model_copy(update={"channels": "auto"}))
        return self

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.bootstrap == 1:
            raise ValueError("bootstrap needs at least 2 samples")
        if self.grid.smearing and self.grid.sampling == "grid":
            raise ValueError("grid.smearing needs grid.sampling: exact")
        if (motion := self.model.motion) in ("linear", "orbit") and not self.may_move:
            raise ValueError(
                f"model.motion: {motion} needs the search for sources: no priors, start, support, stars or parts"
            )
        if self.model.parts and not self.start.is_searched:
            raise ValueError("model.parts are fitted with no start; give a parameter its own, as {start: 2mas}")
        if self.model.parts and self.priors is not None and not self.model.has_image:
            raise ValueError("named priors act on pixels, but model.parts has no part of shape: image")
        if self.model.has_line and self.priors is not None:
            raise ValueError("a keplerian part cannot stand beside the pixels of named priors; leave those out")
        for prior in self.priors or ():
            if prior.kind.needs_cube and not self.cube.wanted:
                raise ValueError(f"the prior '{prior.name}' needs a cube; add --channels")
            if self.solver.name == "bcfb" and (prior.power != 1 or not prior.kind.suits_bcfb):
                why = "has no Lipschitz gradient" if prior.power == 1 else "is not convex with a power below 1"
                raise ValueError(f"the prior '{prior.name}' {why}, which BCFB needs; use solver.name: tied")
            if self.solver.name == "bcfb" and self.solver.metric == "scalar" and prior.kind.needs_variable_metric:
                raise ValueError(f"basis: {prior.basis[0]} needs solver.metric: variable")
        if self.solver.name == "bcfb" and self.model.stars:
            raise ValueError("model.stars are fitted by solver.name: tied, not by BCFB")
        if self.solver.name == "bcfb" and self.model.background and not self.start.is_searched:
            raise ValueError("BCFB takes model.background from the search, so it needs start.kind: auto or quick")
        if self.solver.name == "bcfb" and self.priors is None:
            raise ValueError("priors: auto needs solver.name: tied; for BCFB list the priors, or [] for none")
        return self
