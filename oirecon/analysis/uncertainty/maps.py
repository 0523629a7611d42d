"""Error maps, however they were made."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

_FEWEST_DRAWS, _MOST_DRAWS, _DRAWN_VOXELS = 8, 32, 2**23


def draws_for(image: np.ndarray) -> int:
    """Return how many samples to keep for the verdict and the measurements."""
    return int(np.clip(_DRAWN_VOXELS // image.size, _FEWEST_DRAWS, _MOST_DRAWS))


@dataclass(frozen=True)
class ErrorMaps:
    mean: np.ndarray  # shaped like the planes of the result
    deviation: np.ndarray
    resamplings: int = 0  # of the bootstrap; 0 for the posterior
    samples: np.ndarray | None = None  # (count, planes, rows, columns), if they were asked for
    component_deviations: np.ndarray | None = None
    draws: np.ndarray | None = None  # a few of the bootstrap, whether or not samples were asked for
    extended: np.ndarray | None = None  # the image and then a few of the posterior, without compact stars
    line: np.ndarray | None = None  # the same of the light of lines alone, in the planes that have any
    line_planes: np.ndarray | None = None

    @property
    def significance(self) -> np.ndarray:
        # The floor keeps pixels that are empty in every sample from looking certain.
        return self.mean / np.maximum(self.deviation, 1e-4 * self.mean.max(axis=(1, 2), keepdims=True))

    def mapped(self, change: Callable[[np.ndarray], np.ndarray]) -> "ErrorMaps":
        """Follow a shift by whole pixels, or a scaling of the planes."""
        stacks: dict[str, Any] = {
            name: np.array([change(cube).astype(np.float32) for cube in stack])
            for name in ("samples", "draws", "extended")
            if (stack := getattr(self, name)) is not None
        }
        return replace(self, mean=change(self.mean), deviation=change(self.deviation), **stacks)
