"""g(x) = sum_l sum (x_{l+1}^power - x_l^power)^2

Smoothness between the neighbouring channels l of a cube.

x is (planes, rows, columns) in units of the typical brightness. Lengths and areas are in resolution elements.
"""

import numpy as np

from oirecon.priors.base import Prior, Scale


class SpectralSmoothness(Prior):
    options = ("power",)
    usual_weight = 10.0
    needs_cube = True

    def __init__(self, scale: Scale, power: float) -> None:
        self.power = power
        self._area = scale.beam**-2
        self.lipschitz = 8 * self._area

    def __call__(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        steps = values[1:] - values[:-1]
        gradient = np.zeros_like(values)
        gradient[1:] = steps
        gradient[:-1] -= steps
        return self._area * float(np.vdot(steps, steps)), 2 * self._area * gradient
