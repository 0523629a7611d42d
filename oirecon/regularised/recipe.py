"""A weighted sum of priors, as settings that can be logged and sent to a worker."""

from dataclasses import dataclass, field, replace

import numpy as np

from oirecon.priors.base import Scale
from oirecon.priors.sparsity import Sparsity
from oirecon.regularised.solvers.tied import WeightedPriors
from oirecon.settings.priors import PriorConfig


@dataclass(frozen=True)
class Recipe:
    """A prior whose weight is `auto` gets its usual weight times ``factor``."""

    priors: tuple[PriorConfig, ...]
    scale: Scale
    images: dict[str, np.ndarray] = field(default_factory=dict)  # prior images, on the grid, by path
    factor: float = 1.0

    @property
    def is_tunable(self) -> bool:
        return any(prior.weight is None and prior.kind.needs_tuning for prior in self.priors)

    def times(self, factor: float) -> "Recipe":
        return replace(self, factor=self.factor * factor)

    @property
    def weights(self) -> list[float]:
        return [self.factor * p.usual_weight if p.weight is None else p.weight for p in self.priors]

    def build(self) -> WeightedPriors:
        planes = self.scale.shape[0]
        # Planes that are tied together along the spectrum act as one image, and share one image's weight.
        share = 1 / planes if any(prior.name == "spectral" for prior in self.priors) else 1
        return [
            (
                weight * (planes - 1 if p.name == "spectral" else share),
                p.build(self.scale, self.images.get(p.image or "")),
            )
            for p, weight in zip(self.priors, self.weights, strict=True)
        ]

    def reweighted(self, built: WeightedPriors, image: np.ndarray, completed: int) -> WeightedPriors:
        """Weight anew, from an image, each prior that asks for more than ``completed`` weightings."""
        values = image / self.scale.brightness
        return [
            (
                weight,
                prior.reweighted(values, completed)
                if isinstance(prior, Sparsity) and completed < p.reweightings
                else prior.renewed(values),
            )
            for p, (weight, prior) in zip(self.priors, built, strict=True)
        ]

    @property
    def stage_names(self) -> list[str]:
        """Return one for each weighting."""
        name = "+".join(prior.name for prior in self.priors) or "positivity"
        rounds = max([0, *(prior.reweightings for prior in self.priors if not prior.is_adaptive)])
        return [f"weighted-{name}-{number + 1}" for number in range(rounds)] or [name]

    def describe(self) -> str:
        def name(prior: PriorConfig) -> str:
            if prior.is_adaptive:
                return f"{prior.basis[0]} {prior.name}"
            if prior.name in ("l1", "l21"):
                return f"{prior.name} in {'+'.join(prior.basis)}"
            return prior.name + {1.0: "", 0.0: " of log(x)"}.get(prior.power, f" of x^{prior.power:g}")

        terms = [f"{name(p)}, weight {w:.3g}" for p, w in zip(self.priors, self.weights, strict=True)]
        return " + ".join(terms) or "positivity alone"
