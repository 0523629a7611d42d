"""Smoothness: the squared Laplacian of a power of the intensity."""

import numpy as np

from oirecon.operators.differences import LAPLACIAN, Differences
from oirecon.priors.base import Prior, Scale


class Smoothness(Prior):
    """sum |Laplacian(x^power)|^2. A power of 1/4 smooths faint light far more than bright peaks."""

    def __init__(self, scale: Scale, power: float) -> None:
        self.power = power
        self._laplacian = Differences(LAPLACIAN, scale.shape, scale.beam)
        self.lipschitz = 2 * self._laplacian.norm_squared

    def __call__(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        curvature = self._laplacian.analyse(values)
        return float(np.vdot(curvature, curvature)), 2 * self._laplacian.synthesise(curvature)
