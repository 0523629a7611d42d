"""The compiled kernels against dense algebra and NumPy, at counts that take each of their paths."""

import ctypes

import numpy as np
import pytest
from helpers import direct_transform
from scipy import sparse, special

from oirecon.core.frequencies import Frequencies
from oirecon.core.grid import Grid
from oirecon.kernels.library import kernels
from oirecon.kernels.products import Products, adjoint_product, real_product
from oirecon.kernels.ridge import Ridge, elimination_order
from oirecon.model.parameters import Parameters
from oirecon.model.parts.ellipse import elliptical_radius
from oirecon.model.parts.envelope import Envelope
from oirecon.model.parts.source import Source
from oirecon.model.shape import View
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


def single_legs(count):
    """Return products that are each one visibility."""
    return Products(np.tile(np.arange(count)[:, None], 3), np.tile([1, 0, 0], (count, 1)), np.zeros(count))


def test_phases_in_every_octant_and_on_the_axes():
    numbers = np.outer([0.01, 0.3, 1e6], np.exp(1j * np.linspace(-3.14, 3.14, 999)))
    numbers = np.append(numbers, [1, -1, 1j, -1j, 1 + 1j])
    amplitudes, phases = single_legs(len(numbers))(numbers)
    np.testing.assert_allclose(amplitudes, np.abs(numbers), rtol=1e-9)
    np.testing.assert_allclose(phases, np.angle(numbers), atol=1e-9)


@pytest.mark.parametrize("columns", [(), (1,), (7,)])
def test_products_are_those_of_their_legs(columns):
    random = np.random.default_rng(0)
    visibilities = random.standard_normal((9, *columns, 2)) @ [1, 1j]
    legs, signs = random.integers(9, size=(20, 3)), random.choice([-1, 1], (20, 3))
    signs[:5, 2], signs[3:8, 1:], measured = 0, 0, random.uniform(-3, 3, 14)
    choices = {1: visibilities, -1: visibilities.conj(), 0: np.ones_like(visibilities)}
    products = np.array(
        [np.prod([choices[s][k] for k, s in zip(*row, strict=True)], axis=0) for row in zip(legs, signs, strict=True)]
    )
    amplitudes, phases = Products(legs, signs, measured)(visibilities)
    np.testing.assert_allclose(amplitudes, np.abs(products), rtol=1e-9)
    np.testing.assert_allclose(phases.T, np.angle(products[6:].T * np.exp(-1j * measured)), atol=1e-9)


@pytest.mark.parametrize("columns", [(), (3,), (19,)])
def test_a_sparse_jacobian_acts_as_the_dense_one(columns):
    random = np.random.default_rng(0)
    dense = (random.standard_normal((12, 9, 2)) @ [1, 1j]) * (random.random((12, 9)) < 0.2)
    moved, weights = random.standard_normal((9, *columns, 2)) @ [1, 1j], random.standard_normal((12, *columns))
    np.testing.assert_allclose(real_product(sparse.csr_array(dense), moved), (dense @ moved).real, atol=1e-5)
    np.testing.assert_allclose(adjoint_product(sparse.csr_array(dense), weights), dense.conj().T @ weights, atol=1e-5)


@pytest.mark.parametrize("diameter", [0.3, 0.9, 1.0, 7.5])
def test_a_source_has_the_visibility_of_its_formula(diameter):
    uv = np.outer(np.linspace(1e-4, 1, 203), [-0.6, 0.8])
    wave, band, position, softness = np.full(203, 2e-6), np.full(203, 4e-8), np.array([31.7, -12.4]), 0.3
    source = Source(Parameters.of([*position, np.log(diameter), softness, 0, 0], 1))
    found = source.respond(View(Frequencies.at(uv, wave, band, np.full(203, 1e-3)), smearing=True)).value[:, 0]
    x, cycles = np.pi * diameter * np.hypot(*uv.T), uv @ position
    profile = (1 - softness) * 2 * special.j1(x) / x + softness * np.exp(-(x**2) / 8)
    seen = np.sinc(cycles * band / wave) * np.exp(-1e-3 * position @ position)
    np.testing.assert_allclose(found, profile * seen * np.exp(-2j * np.pi * cycles), atol=2e-7)


def test_an_envelope_has_the_profile_of_its_formula():
    envelope, east = Envelope(width=20.0, resolution=1.0, hollow=True), np.linspace(0, 12, 97)
    level, index, taper, core, hole, rim = 0.4, 2.2, 1.5, 1.3, 3.0, 0.2
    values = np.array([0, 0, 0, 0, 0, 0, level, index, taper, *np.log([core, hole, rim])])
    lit = special.expit((east - hole) / np.sqrt((rim * hole) ** 2 + 0.3**2 / 6))
    falling = index * np.log1p(east**2 / (core**2 + 0.3**2)) / 2 + taper * (east / 10) ** 2
    expected = level - falling + np.log(lit + 0.01)
    np.testing.assert_allclose(envelope.paint(values, east, np.zeros(1))[0][0], expected, atol=1e-3)


def test_nan_stays_nan():
    assert np.isnan(single_legs(9)(np.full(9, np.nan, complex))).all()
    assert np.isnan(Envelope(20.0, 1.0).paint(np.full(12, np.nan), np.ones(9), np.ones(2))[0]).all()
    assert np.isnan(elliptical_radius(np.ones(9), np.ones(2), np.nan, 0)).all()


def test_an_elliptical_radius_keeps_areas():
    axis = np.linspace(-3, 3, 601)
    assert np.count_nonzero(elliptical_radius(axis, axis, 0.5, -0.7) < 1) * 0.01**2 == pytest.approx(np.pi, rel=2e-3)


def test_a_kernel_refuses_an_array_that_it_would_misread_or_may_not_write():
    axis, out, locked = np.ones(8, np.float32), np.empty(16, np.float32), np.empty(16, np.float32)
    locked.flags.writeable = False
    for east, radii in ((axis.astype(float), out), (axis[::2], out), (axis, locked)):
        with pytest.raises(ctypes.ArgumentError, match="contiguous array"):
            kernels.elliptical_radii(4, 4, east, axis, 0.0, 0.0, radii)
