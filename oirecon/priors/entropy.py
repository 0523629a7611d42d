"""g(x) = sum x log(x / m) - x + m

Zero where x equals the prior image m, by default a Gaussian a third of the field wide.

x is (planes, rows, columns) in units of the typical brightness. Lengths and areas are in resolution elements.
"""

import numpy as np

from oirecon.core.grid import Grid, unit_flux
from oirecon.priors.base import Prior, Scale

_FLOOR = 1e-8  # keeps the logarithm of an empty pixel finite


class Entropy(Prior):
    options = ("image",)
    usual_weight = 3.0
    suits_bcfb = False

    def __init__(self, scale: Scale, image: np.ndarray | None) -> None:
        grid = Grid(scale.shape[1], scale.shape[2], 1.0)
        default = unit_flux(0.5 ** ((6 * grid.radius / grid.field) ** 2) if image is None else image)
        self._default = (default / scale.brightness + _FLOOR).astype(np.float32)
        self._area = scale.beam**-2

    def __call__(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        values = values + _FLOOR
        log_ratio = np.log(values / self._default)
        return self._area * float((values * (log_ratio - 1) + self._default).sum()), self._area * log_ratio
