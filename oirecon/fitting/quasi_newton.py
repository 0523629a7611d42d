"""x <- max(x - t H gradient, lower)

Limited-memory BFGS on a flat vector, with lower bounds, by projection onto the free variables.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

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


class _Pairs:
    """The last steps s, the changes y of the gradient over them, and those changes in the metric.

    They update the inverse Hessian in the compact form of Byrd, Nocedal & Schnabel (1994). That needs the inverse of
    the triangle of s_i . y_j with i no later than j, from which the oldest pair drops out with its row and column.
    """

    def __init__(self, like: np.ndarray, has_metric: bool) -> None:
        self._steps, self._changes = np.empty((2, _MEMORY, len(like)), like.dtype)
        self._turns = np.empty_like(self._changes) if has_metric else self._changes
        self._inverse, self._curvatures = np.zeros((_MEMORY, _MEMORY)), np.zeros(_MEMORY)
        self.count = 0

    def add(self, step: np.ndarray, change: np.ndarray, turn: np.ndarray, curvature: float) -> None:
        at, self.count = self.count % _MEMORY, self.count + 1
        self._steps[at], self._changes[at], self._turns[at], self._curvatures[at] = step, change, turn, curvature
        kept = min(self.count, _MEMORY)
        inverse = self._inverse[:kept, :kept]
        inverse[at], inverse[:, at] = 0, 0
        inverse[:, at] = inverse @ (self._steps[:kept] @ change) / -curvature
        inverse[at, at] = 1 / curvature

    def direction(
        self, gradient: np.ndarray, in_metric: np.ndarray, scale: float, free: np.ndarray | None
    ) -> np.ndarray:
        """Return minus the inverse Hessian times the gradient, among the ``free`` variables."""
        kept, real = min(self.count, _MEMORY), gradient.dtype
        steps, inverse = self._steps[:kept], self._inverse[:kept, :kept]
        alphas = inverse @ (steps @ (gradient if free is None else gradient * free))
        direction = alphas.astype(real) @ self._turns[:kept] - in_metric
        direction *= scale if free is None else scale * free
        betas = (self._curvatures[:kept] * alphas + self._changes[:kept] @ direction) @ inverse
        direction -= betas.astype(real) @ steps
        return direction if free is None else direction * free


def _difference(new: np.ndarray, old: np.ndarray, free: np.ndarray | None) -> np.ndarray:
    return new - old if free is None else (new - old) * free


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
    start at full length, and three iterations are enough to judge convergence by. With bounds it must be diagonal.
    """
    point = start if lower is None else np.maximum(start, lower)
    value, gradient = function(point)
    first_value, in_metric = value, metric(gradient) if metric else gradient
    pairs, window = _Pairs(point, metric is not None), 3 if newton else _WINDOW
    values = deque([value], maxlen=window + 1)
    scale, free = 0.0, None
    for iteration in range(max_iterations):
        if lower is not None:
            free = ((point > lower) | (gradient < 0)).astype(start.dtype)
        if not pairs.count:
            steepest = float(np.linalg.norm(pairs.direction(gradient, in_metric, 1.0, free).astype(float)))
            scale = 1.0 if newton else 0.02 * float(np.linalg.norm(point)) / max(steepest, 1e-30)
        direction = pairs.direction(gradient, in_metric, scale, free)

        length = 1.0
        for _ in range(_MOST_BACKTRACKS):
            trial = point + direction if length == 1 else point + length * direction
            if lower is not None:
                np.maximum(trial, lower, out=trial)
            step = trial - point
            slope = float(gradient @ step)
            new_value, new_gradient = function(trial)
            if new_value < value + _ARMIJO * min(slope, 0):
                break
            if 0 <= -slope < _NEGLIGIBLE * tolerance:
                return Minimum(point, value, first_value - value, gradient, iteration, True)
            curvature = new_value - value - slope
            length *= min(max(-0.5 * slope / curvature, 0.1), 0.5) if 0 < curvature < np.inf else 0.1
        else:
            if not pairs.count:
                return Minimum(point, value, first_value - value, gradient, iteration, True)
            pairs.count = 0
            continue

        new_in_metric = metric(new_gradient) if metric else new_gradient
        change = turn = _difference(new_gradient, gradient, free)
        if metric:
            turn = _difference(new_in_metric, in_metric, free)
        curvature, norm = float(step @ change), float(change @ turn)
        if curvature > 0 and 0 < norm < np.inf:
            pairs.add(step, change, turn, curvature)
            scale = curvature / norm
        else:
            scale *= 2  # the function is concave here, so longer steps do better
        point, value, gradient, in_metric = trial, new_value, new_gradient, new_in_metric
        values.append(value)
        if observe:
            observe(iteration + 1, point, value)
        if len(values) > window and values[0] - value <= tolerance:
            return Minimum(point, value, first_value - value, gradient, iteration + 1, True)
    return Minimum(point, value, first_value - value, gradient, max_iterations, False)
