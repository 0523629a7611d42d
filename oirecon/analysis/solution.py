"""What a route gives."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from oirecon.analysis.parts.describe import Parts
from oirecon.analysis.uncertainty.maps import ErrorMaps
from oirecon.model.scene import Scene
from oirecon.model.sky import Sky


@dataclass(frozen=True)
class Solution:
    sky: Sky  # each plane has unit flux
    priors: tuple[tuple[float, str], ...]  # each share of the image, and the prior that gave it
    iterations: int
    converged: bool
    errors: ErrorMaps | None = None
    weights: tuple[float, ...] = ()  # of the priors that the settings name
    sources: tuple[dict[str, Any], ...] = ()
    contrast_limits: tuple[tuple[float, float], ...] = ()  # separations in mas, and the flux that would be found there
    draws: np.ndarray | None = None  # samples that the image can be held against, on its grid
    share_draws: np.ndarray | None = None  # (samples, planes) of the share of the light that the pixels hold
    distances: tuple[float, ...] = ()  # between BCFB's u1 and u2, u1 and u3, u2 and u3
    parts: Parts | None = None
    scene: Scene | None = None  # the best of those that the image is drawn from, about the image's origin
    log_evidence: float | None = None
