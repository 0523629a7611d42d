"""All the settings of a reconstruction, and the rules between their sections."""

from typing import Annotated, Any, Self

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

    @model_validator(mode="before")
    @classmethod
    def _migrated(cls, tree: Any) -> Any:
        """In version 1, smearing was off unless it was asked for."""
        if (
            isinstance(tree, dict)
            and str(tree.get("version")) == "1"
            and isinstance(grid := tree.get("grid", {}), dict)
        ):
            return tree | {"grid": {"smearing": False} | grid}
        return tree

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.bootstrap == 1:
            raise ValueError("bootstrap needs at least 2 samples")
        if self.grid.smearing and self.grid.sampling == "grid":
            raise ValueError("grid.smearing needs grid.sampling: exact")
        for prior in self.priors or ():
            if prior.kind.needs_cube and not self.cube.wanted:
                raise ValueError(f"the prior '{prior.name}' needs a cube; add --channels")
            if self.solver.name == "bcfb" and (prior.power != 1 or not prior.kind.suits_bcfb):
                why = "has no Lipschitz gradient" if prior.power == 1 else "is not convex with a power below 1"
                raise ValueError(f"the prior '{prior.name}' {why}, which BCFB needs; use solver.name: tied")
        if self.solver.name == "bcfb" and self.model.stars:
            raise ValueError("model.stars are fitted by solver.name: tied, not by BCFB")
        if self.solver.name == "bcfb" and self.model.background and (self.start.kind != "auto" or self.start.image):
            raise ValueError("BCFB takes model.background from the search, so it needs start.kind: auto")
        if self.solver.name == "bcfb" and self.priors is None:
            raise ValueError("priors: auto needs solver.name: tied; for BCFB list the priors, or [] for none")
        return self
