"""The fast solver against the paper's algorithms written out literally."""

from dataclasses import replace
from itertools import islice, pairwise

import numpy as np
import pytest
from helpers import simulated_data
from scipy.optimize import minimize

from benchmarks import literal
from benchmarks.paper_setup import Trial, load_image, paper_data
from oirecon import load_config
from oirecon.core.grid import Grid, unit_flux
from oirecon.likelihood.trilinear import TrilinearTerm
from oirecon.likelihood.triples import Triples
from oirecon.model.sky import Sky
from oirecon.operators.fourier.choice import SamplingChoice
from oirecon.operators.fourier.nufft import NufftSampling
from oirecon.priors.base import Scale
from oirecon.priors.sparsity import Sparsity
from oirecon.regularised.position import best_shift
from oirecon.regularised.problem import Problem
from oirecon.regularised.solvers import bcfb
from oirecon.regularised.solvers.dual_fb import DualProx
from oirecon.simulation.coverage import gaussian_cells
from oirecon.simulation.scenes import draw_scene

GRID = Grid.square(8, 0.5)
SCALE = Scale((1, 8, 8), 1.0, 1.0)
PAPER = bcfb.Settings(inner_iterations=4, dual_iterations=1500, step=1.9, accelerate=False)


def tiny_problem(seed=0):
    random = np.random.default_rng(seed)
    data = paper_data(Sky(draw_scene("ring", 8, random), GRID), gaussian_cells(8, 0.2, random), 0.3, random)
    problem, sigma = Problem(data, GRID, choice=SamplingChoice(snapped=True)), data["v2"].error[0]
    term = TrilinearTerm(Triples.of(data, problem.frequencies, flux_error=sigma), problem.sampling)
    return problem, term, sigma, unit_flux(random.random((1, 8, 8)))


def matrix_of(apply, size=64):
    return np.array([apply(unit).ravel() for unit in np.eye(size)]).T


@pytest.mark.parametrize("basis", [None, "pixel", "db2"])
def test_iterates_equal_those_of_the_literal_algorithm(basis):
    problem, term, sigma, start = tiny_problem()
    prior, mu = Sparsity(SCALE, [basis or "pixel"], 2).reweighted(start, 0), 0.02 if basis else 0
    analysis = prior.weights.reshape(-1, 1) * matrix_of(lambda x: prior.transform.analyse(x.reshape(1, 8, 8)))
    frequencies, y = literal.symmetrised(*literal.measurements(problem.data))
    matrices = [literal.dense_operator(uv, GRID) for uv in frequencies]
    assert matrices[0].shape == (6 * (13 + 19 + 1), 64)
    theirs = literal.algorithm_1(
        matrices,
        y,
        start,
        PAPER.inner_iterations,
        prox=lambda z, step: literal.algorithm_2(z, step * mu, analysis, 3000 if basis else 0),
        spectral_norm=lambda normal, size: np.linalg.norm(matrix_of(normal), 2),
    )
    # Our data term is the paper's over sigma^2.
    ours = bcfb.sweeps(term, start, [(mu / sigma**2, prior)], PAPER)
    for sweep, (images, misfit) in islice(zip(ours, theirs, strict=False), 3):
        np.testing.assert_allclose(np.reshape(sweep.images, (3, -1)), images, atol=1e-6 if basis else 1e-11)
        penalty = mu * sum(np.abs(analysis @ image).sum() for image in images)
        assert sweep.objective * sigma**2 == pytest.approx(misfit + penalty, rel=1e-4)
    assert np.abs(sweep.mean - start).max() > 5e-3


def test_the_timed_literal_operator_is_the_dense_one():
    uv = literal.measurements(tiny_problem()[0].data)[0].reshape(-1, 2)
    dense, fast = literal.dense_operator(uv, GRID), literal.fft_operator(uv, GRID)
    np.testing.assert_allclose(fast @ np.eye(64), dense, atol=1e-12)
    np.testing.assert_allclose(fast.H @ np.eye(len(uv)), dense.conj().T, atol=1e-12)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("mu", [0, 300])
def test_the_objective_falls_at_every_sweep_with_the_papers_settings(seed, mu):
    _, term, _, start = tiny_problem(seed)
    settings = replace(PAPER, inner_iterations=20, dual_iterations=10)
    steps = bcfb.sweeps(term, start, [(mu, Sparsity(SCALE, ["db2"], 2))], settings)
    objectives = [sweep.objective for sweep in islice(steps, 12)]
    assert all(later < earlier for earlier, later in pairwise(objectives))


def test_a_block_is_the_weighted_data_term_off_the_grid():
    data, _ = simulated_data({"coverage.exposures": 1, "spectrum.channels": 2})
    problem, random = Problem(data, Grid(10, 13, 0.4)), np.random.default_rng(0)
    frequencies = problem.frequencies
    sampling = NufftSampling(problem.grid, frequencies.uv, frequencies.plane, 1)
    term = TrilinearTerm(Triples.of(data, frequencies), sampling)
    a, b, c, d = unit_flux(random.random((4, 1, 10, 13)) ** 8)
    block = term.block(term.transform(a), term.transform(b))
    quadratic = [np.vdot(x, 0.5 * block.apply(x) - block.linear) for x in (c, d)]
    values = [term.value([term.transform(x) for x in (a, y, b)]) for y in (c, d)]
    assert quadratic[0] - quadratic[1] == pytest.approx(values[0] - values[1], rel=1e-5)


@pytest.mark.parametrize("name", ["l1", "l21", "tv"])
def test_the_prox_is_the_minimum_that_a_general_optimiser_finds(name):
    shape, step = (2, 4, 4), np.array([0.2, 0.3])[:, None, None]
    settings = {"name": name} | ({} if name == "tv" else {"basis": "haar"})
    prior = load_config(None, {"priors": [settings]}).priors[0].build(Scale(shape, 1.0, 1.0))
    z = np.random.default_rng(0).normal(0.5, 1, shape)

    def objective(u):
        return 0.7 * prior.exact(u) + ((u - z) ** 2 / (2 * step)).sum()

    prior.rounding = 1e-5
    rounded = lambda u: 0.7 * prior(u.reshape(shape))[0] + ((u.reshape(shape) - z) ** 2 / (2 * step)).sum()  # noqa: E731
    general = minimize(rounded, np.ones(32), bounds=[(0, None)] * 32, method="SLSQP", tol=1e-12).x.reshape(shape)
    ours = DualProx([(0.7, prior)])(z, step, 2000, None)
    assert ours.min() >= 0
    assert objective(ours) <= objective(general) + 1e-6
    np.testing.assert_allclose(ours, general, atol=0.02)


def test_one_dual_iteration_in_the_pixel_basis_is_the_positive_soft_threshold():
    prox, random = DualProx([(0.5, Sparsity(SCALE, ["pixel"], 1))]), np.random.default_rng(0)
    for z in random.standard_normal((3, 1, 8, 8)):
        np.testing.assert_allclose(prox(z, np.full((1, 1, 1), 0.4), 1, None), np.maximum(z - 0.2, 0), atol=1e-12)


def test_a_displaced_image_is_put_back():
    problem, *_ = tiny_problem()
    truth = draw_scene("ring", 8, np.random.default_rng(0))
    assert best_shift(problem, np.roll(truth, (2, -3), axis=(1, 2))) == (-2, 3)


@pytest.mark.long
def test_sparsity_beats_positivity_in_the_papers_setting():
    trial = Trial.grey(load_image(None), 0.05, 0.1, seed=0)
    start = trial.positivity(3)
    assert trial.snr(start) > 11
    for rounds in (0, 2):
        sparse = trial.regularised(start, name="l1", basis="db8", weight=15, reweightings=rounds)
        assert trial.snr(sparse) > trial.snr(start) + 0.8
        assert max(sparse.distances) < 0.2 * np.linalg.norm(sparse.image)
