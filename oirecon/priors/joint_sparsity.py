"""g(X) = sum_j (sum_l [Psi^T x_l]_j^2)^(1/2)    (paper, eq. 41)

The l2,1 norm, which gives the channels l of a cube one support.

x is (planes, rows, columns) in units of the typical brightness. Lengths and areas are in resolution elements.
"""

from collections.abc import Sequence

import numpy as np

from oirecon.priors.base import Scale, Transform
from oirecon.priors.sparsity import Sparsity


class _Departures:
    """A transform of what each plane has beyond the mean of all."""

    def __init__(self, transform: Transform) -> None:
        self._transform, self.norm_squared = transform, transform.norm_squared

    def analyse(self, image: np.ndarray) -> np.ndarray:
        return self._transform.analyse(image - image.mean(axis=0))

    def synthesise(self, coefficients: np.ndarray) -> np.ndarray:
        image = self._transform.synthesise(coefficients)
        return image - image.mean(axis=0)


class JointSparsity(Sparsity):
    options = (*Sparsity.options, "departures")
    usual_weight = 10.0
    joint = True

    def __init__(
        self, scale: Scale, basis: Sequence[str], levels: int, reweightings: int = 0, departures: bool = False
    ) -> None:
        super().__init__(scale, basis, levels, reweightings)
        self.transform = _Departures(self.transform) if departures else self.transform
