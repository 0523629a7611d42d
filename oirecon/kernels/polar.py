"""z = amplitude exp(i phase)"""

import numpy as np

from oirecon.kernels.library import kernels


def polar(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the amplitudes, and the phases in radians, in the precision of the numbers."""
    if numbers.dtype != np.complex64:
        return np.abs(numbers), np.angle(numbers)
    amplitudes, phases = np.empty((2, *numbers.shape), np.float32)
    kernels.polar(numbers.size, np.ascontiguousarray(numbers), amplitudes, phases)
    return amplitudes, phases
