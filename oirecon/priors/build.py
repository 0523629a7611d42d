"""Making priors from their settings."""

import numpy as np

from oirecon.config import PriorConfig
from oirecon.grid import Grid, unit_flux
from oirecon.priors.base import Prior, Scale
from oirecon.priors.compactness import Compactness
from oirecon.priors.entropy import Entropy
from oirecon.priors.logarithm import OfLogarithm
from oirecon.priors.smoothness import Smoothness
from oirecon.priors.sparsity import Sparsity
from oirecon.priors.spectral import SpectralSmoothness
from oirecon.priors.variation import Curvature, EdgePreserving, TotalVariation

# Near the best weight for most scenes, when the error bars are right.
_USUAL_WEIGHTS = {
    "l1": 3.0,
    "l21": 10.0,
    "tv": 10.0,
    "edge": 30.0,
    "smooth": 3.0,
    "curvature": 3.0,
    "compactness": 10.0,
    "entropy": 3.0,
    "spectral": 10.0,
}


def usual_weight(config: PriorConfig) -> float:
    if config.name == "l21" and config.basis == ("pixel",):
        return 100.0  # most of this norm is the flux, which is fixed
    return _USUAL_WEIGHTS[config.name] * (0.03 if config.power == 0 else 1)


def build_prior(config: PriorConfig, scale: Scale, prior_image: np.ndarray | None = None) -> Prior:
    if config.power == 0:
        return OfLogarithm(build_prior(config.model_copy(update={"power": 1.0}), scale))
    match config.name:
        case "l1" | "l21":
            return Sparsity(scale, config.basis, config.levels, joint=config.name == "l21")
        case "tv":
            return TotalVariation(scale, config.power)
        case "edge":
            return EdgePreserving(scale, config.power, config.threshold)
        case "smooth":
            return Smoothness(scale, config.power)
        case "curvature":
            return Curvature(scale, config.power, config.threshold)
        case "compactness":
            return Compactness(scale)
        case "spectral":
            return SpectralSmoothness(scale, config.power)
    if prior_image is None:  # a Gaussian a third of the field wide
        grid = Grid(scale.shape[1], scale.shape[2], 1.0)
        prior_image = 0.5 ** ((6 * grid.radius / grid.field) ** 2)
    return Entropy(scale, unit_flux(prior_image))
