"""g(x) = sum Laplacian(x^power)^2

A power of 1/4 smooths faint light far more than bright peaks.

x is (planes, rows, columns) in units of the typical brightness. Lengths and areas are in resolution elements.
"""

import numpy as np

from oirecon.operators.differences import LAPLACIAN, Differences
from oirecon.priors.base import Prior, Scale


class Smoothness(Prior):
    options = ("power",)
    usual_weight = 3.0

    def __init__(self, scale: Scale, power: float) -> None:
        self.power = power
        self._laplacian = Differences(LAPLACIAN, scale.shape, scale.beam)
        self.lipschitz = 2 * self._laplacian.norm_squared

    def __call__(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        curvature = self._laplacian.analyse(values)
        return float(np.vdot(curvature, curvature)), 2 * self._laplacian.synthesise(curvature)
