"""g(x) = sum sqrt(|Hessian(x^power)|^2 + threshold^2)

Favours slopes over steps, but allows a few kinks.

x is (planes, rows, columns) in units of the typical brightness. Lengths and areas are in resolution elements.
"""

from oirecon.operators.differences import HESSIAN, Differences
from oirecon.priors.base import NormPrior, Scale


class Curvature(NormPrior):
    options = ("power", "threshold")
    usual_weight = 3.0

    def __init__(self, scale: Scale, power: float, threshold: float) -> None:
        super().__init__(Differences(HESSIAN, scale.shape, scale.beam**2), 0, scale.beam**-2, threshold)
        self.power = power
        self.lipschitz = self.transform.norm_squared * scale.beam**-2 / threshold
