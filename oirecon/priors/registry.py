"""The priors that settings can name. A new prior is its own file, and one entry in ``PRIORS``."""

from collections.abc import Mapping
from typing import Any

from oirecon.priors.adaptive import AdaptiveJointSparsity, AdaptiveSparsity, EllipticalJointSparsity, EllipticalSparsity
from oirecon.priors.base import Prior, Scale
from oirecon.priors.compactness import Compactness
from oirecon.priors.curvature import Curvature
from oirecon.priors.edge import EdgePreserving
from oirecon.priors.entropy import Entropy
from oirecon.priors.joint_sparsity import JointSparsity
from oirecon.priors.logarithm import OfLogarithm
from oirecon.priors.smoothness import Smoothness
from oirecon.priors.sparsity import Sparsity
from oirecon.priors.spectral import SpectralSmoothness
from oirecon.priors.variation import TotalVariation

PRIORS: dict[str, type[Prior]] = {
    "l1": Sparsity,
    "l21": JointSparsity,
    "tv": TotalVariation,
    "edge": EdgePreserving,
    "smooth": Smoothness,
    "curvature": Curvature,
    "compactness": Compactness,
    "entropy": Entropy,
    "spectral": SpectralSmoothness,
}
ADAPTIVE_BASES: dict[str, dict[str, type[Prior]]] = {  # in place of a wavelet's name, each selects these
    "adaptive": {"l1": AdaptiveSparsity, "l21": AdaptiveJointSparsity},
    "elliptical": {"l1": EllipticalSparsity, "l21": EllipticalJointSparsity},
}
_LOG_WEIGHT = 0.03  # a logarithm spans far more than a root does, so its penalty needs less weight


def usual_weight(kind: type[Prior], options: Mapping[str, Any]) -> float:
    return kind.usual_weight * (_LOG_WEIGHT if options.get("power") == 0 else 1)


def build_prior(kind: type[Prior], scale: Scale, options: Mapping[str, Any]) -> Prior:
    if options.get("power") == 0:
        return OfLogarithm(build_prior(kind, scale, {**options, "power": 1.0}))
    return kind(scale, **options)  # type: ignore[call-arg]
