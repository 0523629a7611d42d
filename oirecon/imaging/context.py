"""What every step of one reconstruction may need."""

from dataclasses import dataclass, field

import numpy as np

from oirecon.core.errors import OireconError
from oirecon.core.executor import Executor
from oirecon.core.grid import Grid, regrid
from oirecon.core.sky import Sky
from oirecon.imaging.journal import Journal
from oirecon.settings.config import Config


@dataclass(frozen=True)
class Context:
    config: Config
    images: dict[str, Sky] = field(default_factory=dict)  # those that the settings name, by path
    executor: Executor = field(default_factory=Executor)
    journal: Journal = field(default_factory=Journal)

    def image_on(self, path: str, grid: Grid) -> np.ndarray:
        """Return a named image, averaged over its channels, on a grid."""
        sky = self.images[path]
        image = regrid(sky.planes.mean(axis=0, keepdims=True), sky.grid, grid)
        if not image.sum() > 0:
            raise OireconError(f"{path}: no flux inside the {grid.field:.3g} mas field")
        return image

    def prior_images(self, grid: Grid) -> dict[str, np.ndarray]:
        return {p.image: self.image_on(p.image, grid) for p in self.config.priors or () if p.image}

    def support(self, grid: Grid) -> np.ndarray | None:
        settings = self.config.grid
        if not (settings.support_radius or settings.support_image):
            return None
        allowed = grid.radius <= (settings.support_radius or np.inf)
        if settings.support_image:
            mask = self.images[settings.support_image]
            inside = regrid(1.0 * (mask.planes.sum(axis=0) > 0), mask.grid, grid)
            allowed &= inside > 0.5 * min((grid.pixel / mask.grid.pixel) ** 2, inside.max())
        if not allowed.any():
            raise OireconError("the support leaves no pixel of the field")
        return allowed
