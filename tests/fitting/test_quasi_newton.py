"""The limited-memory update against the BFGS formula, written out with dense matrices."""

import numpy as np
import pytest

from oirecon.fitting.quasi_newton import minimise


@pytest.mark.parametrize("has_metric", [False, True])
def test_each_step_is_that_of_bfgs_on_the_last_ten_pairs(has_metric):
    random, identity = np.random.default_rng(0), np.eye(40)
    roots = random.standard_normal((2, 40, 40))
    hessian, metric = roots @ roots.swapaxes(1, 2) / 40 + 0.1 * identity
    metric = metric if has_metric else identity
    points = [random.standard_normal(40)]
    minimise(
        lambda x: (x @ hessian @ x / 2, hessian @ x),
        points[0],
        25,
        metric=(lambda gradient: metric @ gradient) if has_metric else None,
        observe=lambda _, point, __: points.append(point),
    )
    steps = np.diff(points, axis=0)
    assert len(steps) == 25
    for number in range(1, 25):
        last = hessian @ steps[number - 1]
        inverse = metric * (steps[number - 1] @ last) / (last @ metric @ last)
        for step in steps[max(number - 10, 0) : number]:
            curvature = step @ hessian @ step
            projection = identity - np.outer(step, hessian @ step) / curvature
            inverse = projection @ inverse @ projection.T + np.outer(step, step) / curvature
        direction = -inverse @ hessian @ points[number]
        unit = steps[number] / np.linalg.norm(steps[number])
        np.testing.assert_allclose(unit, direction / np.linalg.norm(direction), atol=1e-8)
