"""Entropy relative to a prior image."""

import numpy as np

from oirecon.priors.base import Prior, Scale

_FLOOR = 1e-8


class Entropy(Prior):
    """sum x log(x / m) - x + m, which is zero where the image equals the prior image m (of unit flux)."""

    def __init__(self, scale: Scale, default: np.ndarray) -> None:
        self._default = (default / scale.brightness + _FLOOR).astype(np.float32)
        self._area = scale.beam**-2

    def __call__(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        values = values + _FLOOR
        log_ratio = np.log(values / self._default)
        return self._area * float((values * (log_ratio - 1) + self._default).sum()), self._area * log_ratio
