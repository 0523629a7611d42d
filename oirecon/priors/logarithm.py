"""g(x) = inner(log(1 + x / floor))

The limit of small powers, for any other prior.

x is (planes, rows, columns) in units of the typical brightness. Lengths and areas are in resolution elements.
"""

import numpy as np

from oirecon.priors.base import Prior

_FLOOR = 1e-3  # about the dynamic range of a good image


class OfLogarithm(Prior):
    """Another prior applied to log(1 + x / floor), where the floor is 0.1% of the typical brightness."""

    def __init__(self, inner: Prior) -> None:
        self._inner = inner

    def __call__(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = self._inner(np.log1p(values / _FLOOR))
        return value, gradient / (values + _FLOOR)
