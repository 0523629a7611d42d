"""g(x) = sum (r / R)^2 x^2

r is the distance from the centre, and R the radius of a uniform disc of the typical brightness.

x is (planes, rows, columns) in units of the typical brightness. Lengths and areas are in resolution elements.
"""

import numpy as np

from oirecon.core.grid import Grid
from oirecon.priors.base import Prior, Scale


class Compactness(Prior):
    usual_weight = 10.0

    def __init__(self, scale: Scale) -> None:
        radius = Grid(scale.shape[1], scale.shape[2], 1.0).radius
        self._weights = (np.pi * scale.brightness * radius**2 / scale.beam**2).astype(np.float32)
        self.lipschitz = 2 * float(self._weights.max())

    def __call__(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        weighted = self._weights * values
        return float(np.vdot(weighted, values)), 2 * weighted
