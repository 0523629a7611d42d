"""step = -(J^T J + damping diag(J^T J))^-1 J^T r

Levenberg-Marquardt for a few parameters with no unit, with all trial points evaluated in one batch.
"""

from collections.abc import Callable

import numpy as np

_STEP = 1e-3  # of the finite differences: well above single-precision rounding
_DAMPINGS = np.array([1e-4, 1e-2, 0.1, 1.0, 10.0, 100.0])  # from a Newton step to a short gradient step


def least_squares(
    residuals: Callable[[np.ndarray], np.ndarray], start: np.ndarray, iterations: int
) -> tuple[np.ndarray, float]:
    """Return the best parameters and their sum of squares.

    ``residuals`` maps (trials, parameters) to (trials, values). Parameters should have a natural scale near 1.
    """
    point, identity = start, np.eye(len(start))
    for _ in range(iterations):
        batch = residuals(np.vstack([point, point + _STEP * identity])).astype(float)
        cost, jacobian = float(batch[0] @ batch[0]), (batch[1:] - batch[0]) / _STEP
        normal = jacobian @ jacobian.T
        damping = np.diag(np.diag(normal) + 1e-3 * np.diag(normal).mean() + 1e-12)
        steps = np.linalg.solve(normal + _DAMPINGS[:, None, None] * damping, -jacobian @ batch[0])
        trials = point + steps / np.maximum(np.abs(steps).max(axis=1, keepdims=True), 1)
        costs = np.nan_to_num((residuals(trials).astype(float) ** 2).sum(axis=1), nan=np.inf)
        if costs.min() < cost:
            point = trials[costs.argmin()]
        if not costs.min() < 0.995 * cost:
            return point, min(cost, float(costs.min()))
    return point, float(costs.min())
