"""What every step of one reconstruction may need."""

from dataclasses import dataclass, field

import numpy as np

from oirecon.core.dataset import Dataset
from oirecon.core.errors import OireconError
from oirecon.core.grid import Grid, regrid
from oirecon.core.running.executor import Executor
from oirecon.model.sky import Sky
from oirecon.run.journal import Journal
from oirecon.settings.config import Config


@dataclass(frozen=True)
class Context:
    config: Config
    images: dict[str, Sky] = field(default_factory=dict)  # those that the settings name, by path
    executor: Executor = field(default_factory=Executor)
    journal: Journal = field(default_factory=Journal)
    is_epoch: bool = False  # the data are one epoch of `batch --by-epoch`

    def image_on(self, path: str, grid: Grid) -> np.ndarray:
        """Return a named image, averaged over its channels, on a grid."""
        sky = self.images[path]
        image = regrid(sky.planes.mean(axis=0, keepdims=True), sky.grid, grid)
        if not image.sum() > 0:
            raise OireconError(f"{path}: no flux inside the {grid.field:.3g} mas field")
        return image

    def prior_images(self, grid: Grid) -> dict[str, np.ndarray]:
        return {p.image: self.image_on(p.image, grid) for p in self.config.priors or () if p.image}

    @property
    def fixed_field(self) -> float | None:
        """Return the width in mas that the settings give the image, if they do."""
        grid, start = self.config.grid, self.config.start.image
        if start and not (grid.size or grid.pixel_size):
            return min(self.images[start].grid.shape) * self.images[start].grid.pixel
        return grid.size * grid.pixel_size if grid.size and grid.pixel_size else None

    @property
    def support(self) -> "Support | None":
        settings = self.config.grid
        if not (settings.support_radius or settings.support_image):
            return None
        return Support(settings.support_radius or np.inf, self.images.get(settings.support_image or ""))

    def is_anchored(self, data: Dataset) -> bool:
        """Tell whether the origin has a meaning for the data or the settings."""
        config = self.config
        has_map = self.support is not None or any(prior.image for prior in config.priors or ())
        return has_map or data.fixes_position or bool(config.grid.smearing or config.model.stars or config.model.parts)


@dataclass(frozen=True)
class Support:
    """Where light is allowed."""

    radius: float
    mask: Sky | None

    def __call__(self, grid: Grid, centre: np.ndarray | tuple[float, float] = (0, 0)) -> np.ndarray:
        allowed = np.hypot(grid.east + centre[0], grid.north[:, None] + centre[1]) <= self.radius
        if self.mask:
            inside = regrid(1.0 * (self.mask.planes.sum(axis=0) > 0), self.mask.grid, grid, centre)
            allowed &= inside > 0.5 * min((grid.pixel / self.mask.grid.pixel) ** 2, inside.max())
        if not allowed.any():
            raise OireconError("the support leaves no pixel of the field")
        return allowed
