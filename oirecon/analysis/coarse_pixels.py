"""minimise |F x - guide|^2 / (2 sigma^2) + |sqrt(x) - sqrt(start)|^2 / 2

Putting a sharp image on coarse pixels. Sharing a star's light among its neighbours would lower its contrast on the
long baselines, so the pixels are fitted to the visibilities instead. Images are (1, rows, columns), of unit flux.
"""

import numpy as np

from oirecon.core.grid import Grid, unit_flux
from oirecon.fitting.quasi_newton import minimise
from oirecon.operators.fourier.nufft import NufftSampling

_ERROR = 0.01  # sigma, for the root of the mean square over all frequencies; smaller values bring speckle
_FLOOR = 1e-7  # share of the flux in a dark pixel at the start, so that it can respond
_STEPS = 150


def with_visibilities(start: np.ndarray, grid: Grid, uv: np.ndarray, guide: np.ndarray) -> np.ndarray:
    """``uv`` are (n, 2) cycles per mas, and ``guide`` the visibilities that the image should have there."""
    sampling, first = NufftSampling(grid, uv, np.zeros(len(uv), int), 1), np.sqrt(start + _FLOOR).ravel()
    weight = 1 / (len(uv) * _ERROR**2 * (np.abs(guide) + 0.05) ** 2)

    def objective(root: np.ndarray) -> tuple[float, np.ndarray]:
        error = sampling.forward((root**2).reshape(start.shape)) - guide
        cost = np.vdot(error, weight * error).real + (root - first) @ (root - first)
        return 0.5 * float(cost), 2 * root * sampling.adjoint(weight * error).ravel() + root - first

    return unit_flux(minimise(objective, first, _STEPS, 0).point.reshape(start.shape) ** 2)
