"""y = V(k1) V(k2) V(k3), and its derivatives; see products.c

Visibilities are (frequencies,), or (frequencies, count) where that is said.
"""

import numpy as np
from scipy import sparse

from oirecon.kernels.library import kernels


class Products:
    """``legs`` and ``signs`` are (values, 3). The last values have ``phases``, from which theirs are measured."""

    def __init__(self, legs: np.ndarray, signs: np.ndarray, phases: np.ndarray) -> None:
        self._values, self._phases = len(legs), len(phases)
        self._legs = len(legs), len(legs) - len(phases), legs.astype(np.int32), signs.astype(float)
        self._turns = np.append(np.ones(len(legs) - len(phases)), np.exp(-1j * phases.astype(float)))

    def __call__(self, visibilities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the amplitudes, and the phase errors within half a turn. The visibilities may have columns."""
        columns = visibilities.shape[1:]
        amplitudes, phases = np.empty((self._values, *columns)), np.empty((self._phases, *columns))
        work, count = np.empty(amplitudes.shape, complex), visibilities.size // len(visibilities)
        given = np.ascontiguousarray(visibilities, complex)
        kernels.leg_products(*self._legs, self._turns, count, given, work, amplitudes, phases)
        return amplitudes, phases

    def gradient(self, visibilities: np.ndarray, of_log_amplitudes: np.ndarray, of_phases: np.ndarray) -> np.ndarray:
        """Return that of a cost with these slopes, as d/dRe + i d/dIm."""
        gradient, given = np.zeros(len(visibilities), complex), np.ascontiguousarray(visibilities, complex)
        kernels.leg_gradient(*self._legs, of_log_amplitudes, of_phases, len(given), given, gradient)
        return gradient.astype(visibilities.dtype, copy=False)


def _by_rows(jacobian: sparse.csr_array) -> tuple[int, np.ndarray, np.ndarray, np.ndarray]:
    starts, legs = (each.astype(np.int32, copy=False) for each in (jacobian.indptr, jacobian.indices))
    return jacobian.shape[0], starts, legs, jacobian.data.astype(np.complex64, copy=False)


def real_product(jacobian: sparse.csr_array, moved: np.ndarray) -> np.ndarray:
    """Return Re(J dV) in single precision. The changes dV may have columns."""
    changes = np.empty((jacobian.shape[0], *moved.shape[1:]), np.float32)
    count = moved.size // jacobian.shape[1]
    kernels.jacobian_times(*_by_rows(jacobian), count, np.ascontiguousarray(moved, np.complex64), changes)
    return changes


def adjoint_product(jacobian: sparse.csr_array, weights: np.ndarray) -> np.ndarray:
    """The adjoint of ``real_product``."""
    gradients = np.zeros((jacobian.shape[1], *weights.shape[1:]), np.complex64)
    count = weights.size // jacobian.shape[0]
    kernels.jacobian_adjoint(*_by_rows(jacobian), count, np.ascontiguousarray(weights, np.float32), gradients)
    return gradients
