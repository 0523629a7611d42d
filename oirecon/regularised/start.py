"""Where the pixels start."""

from dataclasses import dataclass, replace

import numpy as np

from oirecon.core.grid import Grid, unit_flux
from oirecon.regularised.problem import Estimate


@dataclass(frozen=True)
class Start:
    grid: Grid
    estimate: Estimate
    count: int = 1  # with ``seed`` set, the starts are random and ``estimate`` gives only their shape
    seed: int | None = None
    is_guess: bool = False  # a plain shape, which does not fit the data
    is_fitted: bool = False  # the automatic model, which does

    def number(self, number: int) -> Estimate:
        if self.seed is None:
            return self.estimate
        image = np.random.default_rng([self.seed, 2, number]).random(self.estimate.image.shape)
        return replace(self.estimate, image=unit_flux(image))
