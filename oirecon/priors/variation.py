"""g(x) = sum |gradient(x^power)|

Favours flat regions with sharp edges.

x is (planes, rows, columns) in units of the typical brightness. Lengths and areas are in resolution elements.
"""

from typing import ClassVar

from oirecon.operators.differences import GRADIENT, Differences
from oirecon.priors.base import NormPrior, Scale

_SLIGHT = 0.02  # rounds the corner for quasi-Newton steps, too little to show in an image


class TotalVariation(NormPrior):
    options: ClassVar[tuple[str, ...]] = ("power",)
    usual_weight = 10.0

    def __init__(self, scale: Scale, power: float, threshold: float = _SLIGHT) -> None:
        super().__init__(Differences(GRADIENT, scale.shape, scale.beam), 0, scale.beam**-2, threshold)
        self.power = power
