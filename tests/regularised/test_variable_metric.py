"""BCFB in a variable metric, and the adaptive prior, against definitions and a general optimiser."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import assert_gradient, blob, companion_of, simulated_data, stars
from scipy import ndimage
from scipy.optimize import minimize

from oirecon import load_config, reconstruct
from oirecon.core.grid import Grid, unit_flux
from oirecon.core.running.listener import Listener
from oirecon.likelihood.noise.known import KnownNoise, TrackFactors
from oirecon.likelihood.noise.model import Noise
from oirecon.likelihood.noise.prior import usual_variances
from oirecon.likelihood.tied import TiedTerm
from oirecon.likelihood.trilinear import TrilinearTerm
from oirecon.likelihood.triples import Triples
from oirecon.model.sky import Sky
from oirecon.model.truth import blurred_snr
from oirecon.operators.filters import FilterBank
from oirecon.operators.fourier.nufft import NufftSampling
from oirecon.priors.adaptive import AdaptiveJointSparsity, AdaptiveSparsity, EllipticalJointSparsity, EllipticalSparsity
from oirecon.priors.base import Scale
from oirecon.priors.colour import ColourModes
from oirecon.priors.variation import TotalVariation
from oirecon.regularised.converging_stages import Converging
from oirecon.regularised.problem import Estimate, Problem
from oirecon.regularised.recipe import Recipe
from oirecon.regularised.scalar_stages import Stages
from oirecon.run.journal import Recorder
from oirecon.settings.priors import PriorConfig
from oirecon.settings.solver import SolverConfig
from oirecon.settings.unused import ignored_settings

GRID = Grid.square(24, 0.17)
TRUTH = unit_flux(blob(GRID, 0, 0, 1.3) * (GRID.east < 0.5) + 0.2 * blob(GRID, 1.0, 0.6, 0.4))[None]
NIGHT = {"coverage.exposures": 2, "spectrum.channels": 3, "noise.gain": 0.04, "noise.phase": "8deg"}
ADAPTIVE = PriorConfig(name="l1", basis="adaptive")


@pytest.fixture(scope="module")
def problem():
    data = simulated_data(NIGHT, Sky(TRUTH, GRID))[0]
    return Problem(data, GRID, noise=KnownNoise(usual_variances(data), Sky(TRUTH, GRID)))


def solved(problem, start, prior=ADAPTIVE, **solver):
    settings = SolverConfig(name="bcfb", metric="variable", **solver)
    stages, recipe = Stages(problem, settings, Recorder(), [], Listener()), Recipe((prior,), problem.scale_of(TRUTH))
    return Converging(stages, Estimate(start), recipe.scale.brightness).regularise(recipe), stages.rows


def test_the_filters_are_haar_details_and_have_their_adjoint_and_diagonal():
    random, bank = np.random.default_rng(0), FilterBank.haar_details((5, 7), 1)
    image, weights = random.random((1, 5, 7)), random.random((1, 7, 9))
    kernels = np.array([[[1, 1], [-1, -1]], [[1, -1], [1, -1]], [[1, -1], [-1, 1]]]) / 4
    literal = [ndimage.convolve(np.pad(image[0], 1), kernel, mode="constant", origin=-1) for kernel in kernels]
    np.testing.assert_allclose(bank.analyse(image)[:, 0], literal, atol=1e-7)
    matrix = np.array([bank.analyse(unit.reshape(1, 5, 7)).ravel() for unit in np.eye(35)]).T
    coefficients = random.random((3, 1, 7, 9))
    np.testing.assert_allclose(bank.synthesise(coefficients).ravel(), matrix.T @ coefficients.ravel(), atol=1e-7)
    np.testing.assert_allclose(bank.diagonal(weights).ravel(), np.tile(weights.ravel(), 3) @ matrix**2, atol=1e-7)


@pytest.mark.parametrize("kind", [AdaptiveSparsity, AdaptiveJointSparsity, EllipticalSparsity, EllipticalJointSparsity])
def test_the_gradient_of_the_adaptive_prior(kind):
    random = np.random.default_rng(0)
    values = random.random((4, 10, 12)) ** 3 + 0.01
    assert_gradient(kind(Scale(values.shape, 2.5, 1.0)).renewed(values), values, random)


def test_the_adaptive_prior_prefers_a_limb_to_speckle_and_to_scattered_light():
    random, prior = np.random.default_rng(0), AdaptiveSparsity(Scale(TRUTH.shape, 3.0, 1.0))
    disc = 1.0 * (GRID.radius < 1)[None]
    speckled, leaking = disc * random.uniform(0.8, 1.2, disc.shape), disc + 0.03 * random.random(disc.shape)
    assert prior(disc)[0] < min(prior(speckled)[0], prior(leaking)[0])


def test_the_border_of_the_field_does_not_attract_light():
    prior, disc = AdaptiveSparsity(Scale(TRUTH.shape, 3.0, 1.0)), 1.0 * (GRID.radius < 0.6)[None]
    assert prior(np.roll(disc, (8, 8), (1, 2)))[0] == pytest.approx(prior(disc)[0], rel=1e-3)


def test_a_learned_colour_is_cheaper_than_another_of_its_size():
    random, (line, ripple) = np.random.default_rng(0), np.array([[0, 0, 1, -1, 0, 0], [1, -1, 0, 0, 0, 0]])
    grey, colour = random.standard_normal((2, 3, 1, 8, 8))
    modes = ColourModes.learned(grey + 0.2 * colour * line[:, None, None])

    def square(spectrum):
        return float(spectrum @ modes.weigh(1.0 * spectrum.reshape(1, -1, 1, 1)).ravel())

    assert square(np.ones(6)) == pytest.approx(1)
    assert square(ripple) > 50 * square(line)


def test_the_gradient_of_a_saturating_term(problem):
    at, random = problem.frequencies, np.random.default_rng(0)
    sampling, soft = NufftSampling(GRID, at.uv, at.plane, 1), TiedTerm(problem.data, at, problem.amplitudes)
    tied = soft.under(problem.term.covariance).saturating(1.0)

    def of_image(image):
        cost, gradient = tied(sampling.forward(image))
        return cost, sampling.adjoint(gradient)

    assert_gradient(of_image, unit_flux(TRUTH * random.uniform(0.5, 1.5, TRUTH.shape)), random)


def test_tangent_triples_have_the_gradient_of_the_tied_term():
    data = simulated_data(NIGHT | {"coverage.vis": "differential"}, Sky(TRUTH, GRID), cube=True)[0]
    problem, random = Problem(data, GRID), np.random.default_rng(0)
    at, image = problem.frequencies, unit_flux(TRUTH * random.uniform(0.5, 1.5, TRUTH.shape))
    sampling = NufftSampling(GRID, at.uv, at.plane, 1)
    tied = TiedTerm(data, at, problem.amplitudes).under(Noise.of(data, usual_variances(data)).covariance)
    tied, visibilities = tied.saturating(1.0), sampling.forward(image)
    term = TrilinearTerm(Triples.tangent_to(tied, at, visibilities), sampling)
    legs, measured = term.transform(image), np.arange(len(at)) != at.zero[0]
    gradient = 3 * term.in_visibilities(legs, legs)(visibilities)[1]
    np.testing.assert_allclose(gradient[measured], tied(visibilities)[1][measured], rtol=1e-6, atol=1e-6)


def test_noisy_phases_do_not_shorten_the_triple_amplitudes():
    data = simulated_data({"spectrum.channels": 2, "noise.add": False}, Sky(TRUTH, GRID))[0]
    turned = data.transform(lambda kind, o: replace(o, value=o.value + 0.7 * (kind == "t3phi")))
    problem = Problem(turned, GRID)
    reference = problem.sampling.forward(TRUTH).astype(complex)
    triples = Triples.of(turned, problem.frequencies, reference)
    along_only = TrilinearTerm(replace(triples, across=0 * triples.across), problem.sampling)
    assert along_only.value([along_only.transform(TRUTH)] * 3) < 1e-3 * len(data)


def test_the_factors_of_single_tracks_find_their_tracks_in_other_data(problem):
    learned = Noise.of(problem.data, usual_variances(problem.data))
    learned = replace(learned, tracks=np.random.default_rng(0).uniform(0.5, 4, learned.tracks.shape))
    known = KnownNoise(learned.variances, tracks=TrackFactors.of(learned))
    assert known.of(problem.data).covariance.log_determinant == pytest.approx(learned.covariance.log_determinant)
    phases = known.of(problem.data.without("v2", "t3amp"))
    np.testing.assert_allclose(phases.white_variance, learned.white_variance[problem.data.slices["t3phi"]])


def test_it_reaches_the_minimum_that_a_general_optimiser_finds(problem):
    prior = PriorConfig(name="edge", weight=5)
    end, rows = solved(problem, unit_flux(blob(GRID, 0, 0, 1.5) + 3 * TRUTH), prior, warm_start=True)
    scale, at = problem.scale_of(TRUTH), problem.frequencies
    sampling, penalty = NufftSampling(GRID, at.uv, at.plane, 1), prior.build(scale)
    term = TiedTerm(problem.data, at, problem.amplitudes).under(problem.term.covariance).saturating(0.5)

    def objective(values):
        flux = values.sum()
        image = values.reshape(TRUTH.shape) / flux
        (cost, pulls), (rough, slope) = term(sampling.forward(image)), penalty(image / scale.brightness)
        gradient = sampling.adjoint(pulls) + 5 * slope / scale.brightness
        return cost + 5 * rough, (gradient - np.vdot(gradient, image)).ravel() / flux

    start, bounds = end.image.ravel() / scale.brightness, [(0, None)] * TRUTH.size
    general = minimize(objective, start, jac=True, bounds=bounds, options={"maxiter": 3000, "ftol": 1e-13})
    assert end.converged
    assert objective(start)[0] - general.fun < 2 < rows[0]["objective"] - general.fun + 2
    assert max(end.distances) < 0.01 * np.linalg.norm(end.image)


def test_sweeps_from_the_minimum_stay_there(problem):
    best = solved(problem, TRUTH, warm_start=True)[0]
    end, rows = solved(problem, best.image, max_iterations=10, tolerance=0)
    assert len(rows) == 10
    assert end.objective == pytest.approx(rows[0]["objective"], abs=2)
    assert blurred_snr(Sky(end.image, GRID), Sky(best.image, GRID), problem.data.resolution) > 40


def test_sweeps_that_barely_move_have_not_converged(problem):
    start = unit_flux(blob(GRID, 0, 0, 1.5) + 3 * TRUTH)
    end, rows = solved(problem, start, inner_iterations=1, max_iterations=3, tolerance=1)
    assert all(row["relative_change"] < 1 for row in rows)
    assert not end.converged


@pytest.mark.long
def test_the_preset_runs_no_search_and_makes_its_own_image():
    data, truth = simulated_data({"scene.name": "discs", "coverage.exposures": 3, "spectrum.channels": 3})
    result = reconstruct(data, load_config("l1.yaml"))
    stages = {row["stage"].partition(":")[0] for row in result.rows}
    assert stages <= {"stars", "search", "first image", "first pass", "easing", "tied", "l1", "result"}
    assert result.solution.converged
    assert blurred_snr(result.sky, truth, data.resolution) > 25
    other = reconstruct(data, load_config("l1.yaml", {"start.kind": "gaussian"}))
    assert blurred_snr(other.sky, result.sky, data.resolution) > 25


def test_the_keys_of_the_earlier_presets_still_apply():
    (prior,) = load_config("l1.yaml", {"priors.basis": "db8", "priors.reweightings": 1}).priors
    assert (prior.is_adaptive, prior.usual_weight, prior.options["levels"]) == (False, 3, 4)
    assert load_config("l21.yaml", {"priors.name": "l1"}).priors[0].kind is EllipticalSparsity
    assert load_config("l1.yaml", {"priors.basis": "adaptive"}).priors[0].kind is AdaptiveSparsity
    earlier = load_config(None, {"solver.name": "bcfb", "priors": {"name": "l1", "basis": "db8"}})
    assert (earlier.start.kind, earlier.solver.metric, earlier.priors[0].basis) == ("auto", "scalar", ("db8",))
    other = load_config("l21.yaml", {"priors.name": "tv"})
    assert (other.priors[0].kind, len(list(ignored_settings(other)))) == (TotalVariation, 1)


def test_a_run_that_is_cut_short_says_so(problem):
    settings = {
        "solver.warm_start": False,
        "solver.max_iterations": 1,
        "solver.tolerance": 1e-9,
        "start.kind": "gaussian",
    }
    result = reconstruct(problem.data, load_config("l1.yaml", settings | {"noise.model": "independent"}))
    assert not result.solution.converged
    assert any("had not converged" in warning for warning in result.warnings)


@pytest.mark.long
@pytest.mark.parametrize("background", [None, True])
def test_the_preset_converges_on_a_wide_pair_of_points(background):
    night = {"coverage": {"kind": "vlti", "exposures": 2}, "spectrum.channels": 3, "noise.relative": 0.003}
    data = simulated_data(night, stars((0.8, 0, 0, 0, 0), (0.2, 0, 18, -14, 0)))[0]
    result = reconstruct(data, load_config("l1.yaml", {"model.background": background}))
    offset, ratio = companion_of(result.sky, 8, 3)
    assert result.solution.converged
    assert (*offset, ratio) == pytest.approx((18, -14, 4), abs=0.4)
