"""step = -(J^T J + damping diag(J^T J))^-1 J^T r

Levenberg-Marquardt for a few parameters with no unit, with all trial points evaluated in one batch.
"""

from collections.abc import Callable

import numpy as np

_STEP = 1e-3  # of the finite differences: well above single-precision rounding
_DAMPINGS = np.array([1e-4, 1e-2, 0.1, 1.0, 10.0, 100.0])  # from a Newton step to a short gradient step


Residuals = Callable[[np.ndarray], np.ndarray]


def least_squares_from_each(
    residuals: Residuals, starts: np.ndarray, iterations: int, dampings: np.ndarray = _DAMPINGS
) -> tuple[np.ndarray, np.ndarray]:
    """Descend from (count, parameters) starts side by side. Return where they end, and their sums of squares.

    ``residuals`` maps (trials, parameters) to (trials, values). Parameters should have a natural scale near 1.
    """
    points, size = np.array(starts, float), starts.shape[1]
    costs, active, identity = np.full(len(points), np.inf), np.arange(len(points)), np.eye(size)

    def of_each(trials: np.ndarray) -> np.ndarray:
        return residuals(trials.reshape(-1, size)).astype(float).reshape(*trials.shape[:2], -1)

    for _ in range(iterations):
        batch = of_each(points[active, None] + _STEP * np.eye(size + 1, size, -1))
        here, jacobian = batch[:, 0], (batch[:, 1:] - batch[:, :1]) / _STEP
        cost, normal = (here**2).sum(axis=1), jacobian @ jacobian.swapaxes(1, 2)
        curvature = normal.diagonal(axis1=1, axis2=2)
        damping = (curvature + 1e-3 * curvature.mean(axis=1, keepdims=True) + 1e-12)[:, None, None] * identity
        gradient = (jacobian @ here[..., None])[:, None]
        steps = -np.linalg.solve(normal[:, None] + dampings[:, None, None] * damping, gradient)[..., 0]
        trials = points[active, None] + steps / np.maximum(np.abs(steps).max(axis=2, keepdims=True), 1)
        of_trials = np.nan_to_num((of_each(trials) ** 2).sum(axis=2), nan=np.inf)
        lowest, best = of_trials.min(axis=1), trials[np.arange(len(active)), of_trials.argmin(axis=1)]
        points[active], costs[active] = np.where((lowest < cost)[:, None], best, points[active]), np.fmin(cost, lowest)
        if not len(active := active[lowest < 0.995 * cost]):
            break
    return points, costs


def least_squares(residuals: Residuals, start: np.ndarray, iterations: int) -> tuple[np.ndarray, float]:
    points, costs = least_squares_from_each(residuals, start[None], iterations)
    return points[0], float(costs[0])
