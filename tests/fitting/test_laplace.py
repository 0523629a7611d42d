"""For a linear model the approximation is exact, so dense algebra gives its answers."""

import numpy as np
import pytest
from scipy import sparse

from oirecon.fitting.laplace import Laplace
from oirecon.likelihood.noise.covariance import Covariance

VALUES, PARAMETERS = 60, 80


@pytest.fixture(scope="module", params=["as many probes as parameters", "fewer, but more than the rank"])
def linear(request):
    random = np.random.default_rng(0)
    jacobian = random.standard_normal((VALUES, 12)) @ random.standard_normal((12, PARAMETERS)) / 4
    weight, shared = random.uniform(0.5, 2, VALUES), random.standard_normal((VALUES, 5))
    rank = PARAMETERS if request.param.startswith("as many") else 20
    covariance = Covariance(weight, sparse.csc_array(shared))
    laplace = Laplace(lambda z: jacobian @ z.T, lambda r: r.T @ jacobian, PARAMETERS, covariance, rank)
    dense = np.diag(1 / weight) + shared @ shared.T
    return laplace, jacobian, dense, np.eye(PARAMETERS) + jacobian.T @ np.linalg.solve(dense, jacobian)


def test_the_hessian_and_its_determinant(linear):
    laplace, _, _, hessian = linear
    gradient = np.random.default_rng(1).standard_normal(PARAMETERS)
    np.testing.assert_allclose(laplace.solve(gradient), np.linalg.solve(hessian, gradient), atol=1e-3)
    assert laplace.log_determinant == pytest.approx(np.linalg.slogdet(hessian)[1], rel=1e-4)


def test_the_precision_of_the_data_with_the_parameters_marginalised(linear):
    laplace, jacobian, dense, _ = linear
    np.testing.assert_allclose(
        laplace.precision(np.eye(VALUES)), np.linalg.inv(dense + jacobian @ jacobian.T), atol=1e-3
    )


def test_draws_have_the_covariance_of_the_posterior(linear):
    laplace, _, _, hessian = linear
    whitened = laplace.draw(np.random.default_rng(2), 20_000) @ np.linalg.cholesky(hessian)
    np.testing.assert_allclose(np.cov(whitened.T), np.eye(PARAMETERS), atol=0.05)


def test_a_damped_metric_under_wider_priors(linear):
    laplace, _, _, hessian = linear
    random = np.random.default_rng(3)
    gradient, (damping, factors) = random.standard_normal(PARAMETERS), random.uniform(1, 5, (2, PARAMETERS))
    dense = np.diag(damping) + (hessian - np.eye(PARAMETERS)) * np.outer(factors, factors)
    np.testing.assert_allclose(laplace.metric(damping, factors)(gradient), np.linalg.solve(dense, gradient), atol=1e-3)


@pytest.mark.parametrize("noise_changes", [False, True])
def test_old_probes_serve_a_model_that_changes_the_same_data(linear, noise_changes):
    laplace, jacobian, dense, _ = linear
    random, covariance = np.random.default_rng(4), laplace.noise
    other = jacobian * random.uniform(0.5, 2, PARAMETERS)
    if noise_changes:
        weight = random.uniform(1, 9, VALUES)
        covariance, dense = Covariance(weight), np.diag(1 / weight)
    hessian = np.eye(PARAMETERS) + other.T @ np.linalg.solve(dense, other)
    renewed = laplace.renewed(lambda r: r.T @ other, covariance)
    assert renewed.log_determinant == pytest.approx(np.linalg.slogdet(hessian)[1], rel=1e-4)


def test_wider_priors_and_the_effective_number_of_parameters(linear):
    laplace, _, _, hessian = linear
    random, identity = np.random.default_rng(5), np.eye(PARAMETERS)
    factors, gradient = random.uniform(0.5, 2, PARAMETERS), random.standard_normal(PARAMETERS)
    inverse = np.linalg.inv(identity + (hessian - identity) * np.outer(factors, factors))
    assert laplace.constrained.sum() == pytest.approx(laplace.effective_parameters)
    other = laplace.rescaled(factors)
    np.testing.assert_allclose(other.solve(gradient), inverse @ gradient, atol=1e-3)
    np.testing.assert_allclose(other.constrained, 1 - inverse.diagonal(), atol=1e-3)
    assert other.effective_parameters == pytest.approx(PARAMETERS - np.trace(inverse), abs=1e-3)
