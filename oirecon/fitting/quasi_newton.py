"""x <- max(x - t H gradient, lower)

Limited-memory BFGS on a flat vector, with lower bounds, by projection onto the free variables.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import get_blas_funcs

_MEMORY = 10  # more pairs cost more than the iterations that they save
_ARMIJO = 1e-4  # the usual share of the promised fall that a step must deliver
_MOST_BACKTRACKS = 12  # by then the step is lost in rounding
_NEGLIGIBLE = 0.01  # of the tolerance: a refused step that promised less is not worth shortening
_WINDOW = 20  # single iterations gain too unevenly to judge convergence by


@dataclass(frozen=True)
class Minimum:
    point: np.ndarray
    value: float
    gain: float  # from the start
    gradient: np.ndarray
    iterations: int
    converged: bool


def minimise(
    function: Callable[[np.ndarray], tuple[float, np.ndarray]],
    start: np.ndarray,
    max_iterations: int,
    tolerance: float = 0.0,
    lower: np.ndarray | None = None,
    metric: Callable[[np.ndarray], np.ndarray] | None = None,
    observe: Callable[[int, np.ndarray, float], None] | None = None,
    newton: bool = False,
) -> Minimum:
    """Minimise a function that returns its value and gradient.

    Stops when 20 iterations together lower the value by less than ``tolerance``, or when no step lowers it.
    ``metric`` applies a guess of the inverse Hessian, up to a factor. With ``newton`` the guess is a good one: steps
    start at full length, and three iterations are enough to judge convergence by.
    """
    dot, axpy = get_blas_funcs(("dot", "axpy"), (start,))
    point = start if lower is None else np.maximum(start, lower)
    value, gradient = function(point)
    first_value = value
    pairs: deque[tuple[np.ndarray, np.ndarray, float]] = deque(maxlen=_MEMORY)
    window = 3 if newton else _WINDOW
    values = deque([value], maxlen=window + 1)
    scale, free = 0.0, None
    for iteration in range(max_iterations):
        if lower is not None:
            free = ((point > lower) | (gradient < 0)).astype(start.dtype)
        direction = -gradient if free is None else -gradient * free
        alphas = []
        for step, change, inverse in reversed(pairs):
            alphas.append(inverse * dot(step, direction))
            axpy(change, direction, a=-alphas[-1])
        if free is not None:
            direction *= free
        if metric is not None:
            direction = metric(direction)
        if newton and not pairs:
            scale = 1.0
        elif not pairs:
            scale = 0.02 * np.sqrt(dot(point, point)) / max(float(np.linalg.norm(direction.astype(float))), 1e-30)
        direction *= scale
        for step, change, inverse in pairs:
            axpy(step, direction, a=alphas.pop() - inverse * dot(change, direction))
        if free is not None:
            direction *= free

        length = 1.0
        for _ in range(_MOST_BACKTRACKS):
            trial = point + direction if length == 1 else point + length * direction
            if lower is not None:
                np.maximum(trial, lower, out=trial)
            step = trial - point
            slope = dot(gradient, step)
            new_value, new_gradient = function(trial)
            if new_value < value + _ARMIJO * min(slope, 0):
                break
            if 0 <= -slope < _NEGLIGIBLE * tolerance:
                return Minimum(point, value, first_value - value, gradient, iteration, True)
            curvature = new_value - value - slope
            length *= min(max(-0.5 * slope / curvature, 0.1), 0.5) if 0 < curvature < np.inf else 0.1
        else:
            if not pairs:
                return Minimum(point, value, first_value - value, gradient, iteration, True)
            pairs.clear()
            continue

        change = new_gradient - gradient if free is None else (new_gradient - gradient) * free
        curvature = dot(step, change)
        if curvature > 0 and 0 < (norm := dot(change, change if metric is None else metric(change))) < np.inf:
            pairs.append((step, change, 1 / curvature))
            scale = curvature / norm
        else:
            scale *= 2  # the function is concave here, so longer steps do better
        point, value, gradient = trial, new_value, new_gradient
        values.append(value)
        if observe:
            observe(iteration + 1, point, value)
        if len(values) > window and values[0] - value <= tolerance:
            return Minimum(point, value, first_value - value, gradient, iteration + 1, True)
    return Minimum(point, value, first_value - value, gradient, max_iterations, False)
