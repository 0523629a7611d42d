"""Priors on derivatives that grow only linearly, and so let edges and peaks stay sharp."""

from oirecon.operators.differences import GRADIENT, HESSIAN, Differences
from oirecon.priors.base import NormPrior, Scale

_SLIGHT = 0.02


class TotalVariation(NormPrior):
    """sum |gradient(x^power)|, which favours flat regions with sharp edges."""

    def __init__(self, scale: Scale, power: float, threshold: float = _SLIGHT) -> None:
        super().__init__(Differences(GRADIENT, scale.shape, scale.beam), 0, scale.beam**-2, threshold)
        self.power = power


class EdgePreserving(TotalVariation):
    """sum sqrt(|gradient(x^power)|^2 + threshold^2): quadratic for gentle slopes, linear for edges."""

    def __init__(self, scale: Scale, power: float, threshold: float) -> None:
        super().__init__(scale, power, threshold)
        self.lipschitz = self.transform.norm_squared * scale.beam**-2 / threshold


class Curvature(NormPrior):
    """sum sqrt(|Hessian(x^power)|^2 + threshold^2), which favours slopes over steps but allows a few kinks."""

    def __init__(self, scale: Scale, power: float, threshold: float) -> None:
        super().__init__(Differences(HESSIAN, scale.shape, scale.beam**2), 0, scale.beam**-2, threshold)
        self.power = power
        self.lipschitz = self.transform.norm_squared * scale.beam**-2 / threshold
