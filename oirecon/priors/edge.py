"""g(x) = sum sqrt(|gradient(x^power)|^2 + threshold^2)

Quadratic for gentle slopes, linear for edges.

x is (planes, rows, columns) in units of the typical brightness. Lengths and areas are in resolution elements.
"""

from oirecon.priors.base import Scale
from oirecon.priors.variation import TotalVariation


class EdgePreserving(TotalVariation):
    options = ("power", "threshold")
    usual_weight = 30.0

    def __init__(self, scale: Scale, power: float, threshold: float) -> None:
        super().__init__(scale, power, threshold)
        self.lipschitz = self.transform.norm_squared * scale.beam**-2 / threshold
