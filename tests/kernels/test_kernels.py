"""The compiled kernels against dense algebra and NumPy, at counts that take each of their paths."""

import ctypes

import numpy as np
import pytest
from helpers import direct_transform
from scipy import sparse

from oirecon.core.grid import Grid
from oirecon.kernels.library import kernels
from oirecon.kernels.polar import polar
from oirecon.kernels.ridge import Ridge, elimination_order
from oirecon.model.parts.ellipse import elliptical_radius
from oirecon.operators.fourier.pruned import PrunedSampling


@pytest.mark.parametrize("count", [None, 1, 5, 16, 37])
@pytest.mark.parametrize("seed", range(3))
def test_a_ridge_regression_is_the_dense_one(seed, count):
    random = np.random.default_rng(seed)
    dense = random.standard_normal((70, 40)) * (random.random((70, 40)) < 0.08)
    dense[3], dense[:, 7] = 0, 0  # a value that shares nothing, and a term that touches nothing
    dense = dense[:, elimination_order(sparse.csc_array(dense))]
    weight, tie = random.uniform(0.5, 20, 70), random.standard_normal(40)
    residuals = random.standard_normal(70 if count is None else (70, count))
    normal = np.eye(40) + dense.T @ (weight[:, None] * dense) + np.outer(tie, tie)
    terms = np.linalg.solve(normal, (dense.T * weight) @ residuals)
    ridge = Ridge(sparse.csc_array(dense), weight, tie)
    rest, solution = ridge.split(residuals)
    np.testing.assert_allclose(solution, np.concatenate([terms, [tie @ terms]]), atol=1e-10)
    np.testing.assert_allclose(rest, residuals - dense @ terms, atol=1e-10)
    assert ridge.log_determinant == pytest.approx(np.linalg.slogdet(normal)[1])


@pytest.mark.parametrize("count", [1, 3, 4, 23])
def test_many_images_are_sampled_as_each_is_by_definition(count):
    random, grid = np.random.default_rng(count), Grid(9, 12, 0.3)
    uv, images = random.uniform(-1.2, 1.2, (30, 2)), random.random((count, *grid.shape))
    sampling, values = PrunedSampling(grid, uv, np.zeros(30, int), 1), random.standard_normal((30, count, 2)) @ [1, 1j]
    exact = np.array([direct_transform(image, grid, uv) for image in images]).T
    np.testing.assert_allclose(sampling.forward_each(images), exact, atol=1e-4 * images[0].sum())
    products = (sampling.adjoint_each(values) * images).sum(axis=(1, 2))
    np.testing.assert_allclose(products, (values.conj() * exact).real.sum(axis=0), atol=0.03)


def test_phases_in_every_octant_and_on_the_axes():
    numbers = np.outer([1e-12, 0.3, 1e6], np.exp(1j * np.linspace(-3.14, 3.14, 999)))
    numbers = np.append(numbers, [0, 1, -1, 1j, -1j, 1 + 1j]).astype(np.complex64)
    amplitudes, phases = polar(numbers)
    np.testing.assert_allclose(amplitudes, np.abs(numbers), rtol=1e-6)
    np.testing.assert_allclose(phases, np.angle(numbers.astype(complex)), atol=5e-7)


def test_nan_stays_nan():
    assert np.isnan(polar(np.full(9, np.nan, np.complex64))).all()
    assert np.isnan(elliptical_radius(np.ones(9), np.ones(2), np.nan, 0)).all()


def test_an_elliptical_radius_keeps_areas():
    axis = np.linspace(-3, 3, 601)
    assert np.count_nonzero(elliptical_radius(axis, axis, 0.5, -0.7) < 1) * 0.01**2 == pytest.approx(np.pi, rel=2e-3)


def test_a_kernel_refuses_an_array_that_it_would_misread_or_may_not_write():
    numbers, out, locked = np.ones(8, np.complex64), np.empty(8, np.float32), np.empty(8, np.float32)
    locked.flags.writeable = False
    for arrays in ((numbers.astype(complex), out, out), (numbers[::2], out, out), (numbers, out, locked)):
        with pytest.raises(ctypes.ArgumentError, match="contiguous array"):
            kernels.polar(4, *arrays)
