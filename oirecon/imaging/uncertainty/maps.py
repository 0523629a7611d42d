"""Error maps, however they were made."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True)
class ErrorMaps:
    mean: np.ndarray  # shaped like the planes of the result
    deviation: np.ndarray
    resamplings: int = 0  # of the bootstrap; 0 for the posterior
    samples: np.ndarray | None = None  # (count, planes, rows, columns), if they were asked for
    component_deviations: np.ndarray | None = None

    @property
    def significance(self) -> np.ndarray:
        # The floor keeps pixels that are empty in every sample from looking certain.
        return self.mean / np.maximum(self.deviation, 1e-4 * self.mean.max(axis=(1, 2), keepdims=True))

    def mapped(self, change: Callable[[np.ndarray], np.ndarray]) -> "ErrorMaps":
        """Follow a shift by whole pixels, or a scaling of the planes."""
        samples = None if self.samples is None else change(self.samples).astype(np.float32)
        return replace(self, mean=change(self.mean), deviation=change(self.deviation), samples=samples)
