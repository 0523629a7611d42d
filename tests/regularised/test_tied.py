"""The tied data term, the priors and the quasi-Newton solver."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from helpers import assert_gradient, direct_transform, simulated_data
from scipy.optimize import nnls
from scipy.special import j1

from oirecon import load_config
from oirecon.core.channels import native_channels
from oirecon.core.grid import Grid, unit_flux
from oirecon.fitting.quasi_newton import minimise
from oirecon.likelihood.prediction import sky_visibilities
from oirecon.likelihood.tied import TiedTerm
from oirecon.model.composite import BACKGROUND, EAST, FIRST_STAR, FLUX, IMAGE, INDEX
from oirecon.operators.fourier import choice
from oirecon.operators.fourier.nufft import NufftSampling
from oirecon.priors.base import Scale
from oirecon.priors.registry import PRIORS as REGISTERED
from oirecon.regularised.problem import Estimate, Problem
from oirecon.regularised.recipe import Recipe
from oirecon.regularised.solvers.tied import TiedObjective
from oirecon.run.given_stars import given_composite

GRID = Grid(10, 13, 0.4)
SMALL = {"coverage.exposures": 1, "spectrum.channels": 4}
PRIORS = [{"name": name} for name in REGISTERED] + [
    {"name": "smooth", "power": 0.25},
    {"name": "smooth", "power": "log"},
    {"name": "curvature", "power": 0.5},
    {"name": "l21", "basis": ["db2", "pixel"]},
]


@pytest.fixture(autouse=True)
def double_precision(monkeypatch):
    monkeypatch.setattr(choice, "PrunedSampling", partial(NufftSampling, accuracy=1e-9))


def test_the_cost_is_half_the_chi_square_by_its_definition():
    data, _ = simulated_data(SMALL | {"coverage.vis": "absolute"}, visamp="use")
    problem, image = Problem(data, GRID), unit_flux(np.random.default_rng(0).random((1, *GRID.shape)) ** 6)
    total = 0
    for kind, o in data.observables.items():
        product = np.prod([direct_transform(image[0], GRID, legs) for legs in o.uv.transpose(1, 0, 2)], axis=0)
        residual = np.abs(product) ** (2 if kind == "v2" else 1) - o.value
        total += (((np.angle(product * np.exp(-1j * o.value)) if "phi" in kind else residual) / o.error) ** 2).sum()
    assert set(data.observables) == {"v2", "t3amp", "t3phi", "visamp", "visphi"}
    visibilities = problem.sampling.forward(image)
    assert problem.term(visibilities)[0] == pytest.approx(total / 2, rel=1e-3)
    for term in (problem.term, problem.soft_term):
        assert (term.residuals(visibilities) ** 2).sum() == pytest.approx(2 * term(visibilities)[0])


@pytest.mark.parametrize("soft", [False, True])
@pytest.mark.parametrize("vis", ["absolute", "differential"])
def test_gradient_of_the_data_term(vis, soft):
    data, _ = simulated_data(SMALL | {"coverage.vis": vis}, visamp=vis, visphi=vis)
    problem, random = Problem(data, GRID), np.random.default_rng(0)
    term = problem.soft_term if soft else problem.term

    def function(pairs):
        cost, gradient = term(pairs.view(complex))
        return cost, gradient.view(float)

    assert_gradient(function, random.normal(0.3, 0.1, 2 * len(problem.frequencies)), random)


def test_differential_phases_ignore_an_offset_and_a_delay_in_each_row():
    data, truth = simulated_data(SMALL | {"coverage.vis": "differential"}, cube=True)
    o, frequencies = data["diffphi"], Problem(data, GRID).frequencies
    visibilities = sky_visibilities(truth, frequencies.uv, frequencies.wave, frequencies.band)

    def cost(phase):
        changed = replace(data, observables=data.observables | {"diffphi": replace(o, value=o.value + phase)})
        return TiedTerm(changed, frequencies)(visibilities)[0]

    assert cost(o.row + np.sin(o.row) * 5e-6 / o.wave) == pytest.approx(cost(0))
    assert cost(0.3 * (o.cell % 2)) > cost(0) + 10


@pytest.mark.parametrize("prior", PRIORS, ids=str)
def test_gradient_of_the_objective_with_each_prior(prior):
    data, _ = simulated_data(SMALL)
    problem = Problem(data.with_errors_times(1e3), GRID, native_channels(data.column("wave"), data.column("band")))
    random = np.random.default_rng(0)
    start = Estimate(unit_flux(random.random((4, *GRID.shape)) + 0.1))
    recipe = Recipe(load_config(None, {"priors": [prior], "cube.channels": 4}).priors, problem.scale_of(start.image))
    objective = TiedObjective(problem, problem.term, recipe.build(), recipe.scale)
    assert_gradient(objective, objective.pack(start)[0], random, tolerance=1e-3)


def sparco_visibilities(table, reference, of_image, at, smearing):
    """The sum of Kluska et al. (2014), in double precision."""
    fluxes = table[:, [FLUX]] * (at.wave / reference) ** table[:, [INDEX]]
    total = fluxes[IMAGE] * of_image
    for (east, north, diameter), flux in zip(table[FIRST_STAR:, EAST:], fluxes[FIRST_STAR:], strict=True):
        cycles, x = at.uv @ [east, north], np.pi * diameter * np.hypot(*at.uv.T) + 1e-9
        fade = np.sinc(cycles * at.band / at.wave) if smearing else 1
        total += flux * 2 * j1(x) / x * np.exp(-2j * np.pi * cycles) * fade
    return total / fluxes.sum(axis=0)


@pytest.mark.parametrize("smearing", [False, True])
@pytest.mark.parametrize("background", [-0.05, 0, 0.05])
def test_gradient_in_the_stars_and_the_background(smearing, background):
    data, _ = simulated_data(SMALL)
    star = {"flux": 0.2, "east": "1mas", "north": "-2mas", "diameter": "0.4mas", "fit": ["flux", "position", "index"]}
    given = given_composite(load_config(None, {"model.stars": [{}, star], "model.background": True}).model, data)
    table = given.table + 0.05 * given.free
    table[BACKGROUND, FLUX] = background
    values = table[given.free]
    assert len(values) == 8
    problem = Problem(data, GRID, choice=choice.SamplingChoice(smearing=smearing))
    image = unit_flux(np.random.default_rng(0).random((1, *GRID.shape)))

    def cost(values):
        moved = table.copy()
        moved[given.free] = values
        moved[IMAGE, FLUX] = 1 - moved[BACKGROUND:, FLUX].sum()
        of_image = problem.sampling.forward(image)
        return problem.term(sparco_visibilities(moved, given.reference, of_image, problem.frequencies, smearing))[0]

    composite = given.with_free_values(values)
    objective = TiedObjective(problem, problem.term, [], problem.scale_of(image), composite)
    value, gradient, slopes = objective.misfit(image, composite)
    assert value == pytest.approx(cost(values), rel=1e-5)
    expected = [(cost(values + step) - cost(values - step)) / 2e-6 for step in 1e-6 * np.eye(len(values))]
    np.testing.assert_allclose(slopes, expected, rtol=1e-3, atol=1e-9 * np.abs(expected).max())
    cost_before = cost(values)
    image[0, 3, 4] += 1e-7
    assert gradient[0, 3, 4] == pytest.approx((cost(values) - cost_before) / 1e-7, rel=1e-3)


@pytest.mark.parametrize("free_noise", [False, True])
def test_gradient_in_the_scaled_parameters_of_a_star(free_noise):
    data, _ = simulated_data(SMALL)
    star = {"flux": 0.2, "east": "1mas", "north": "-2mas", "fit": ["flux", "position", "index"]}
    given = given_composite(load_config(None, {"model.stars": [star]}).model, data)
    problem, count = Problem(data, GRID), np.count_nonzero(given.free)
    start = Estimate(unit_flux(np.random.default_rng(0).random((1, *GRID.shape))), given)
    objective = TiedObjective(problem, problem.term, [], problem.scale_of(start.image), given, free_noise)
    point = objective.pack(start)[0]
    np.testing.assert_allclose(objective.unpack(point).composite.table, given.table, atol=1e-12)
    steps = 1e-4 * np.eye(len(point))[-count:]  # parts are evaluated in single precision
    expected = [(objective(point + step)[0] - objective(point - step)[0]) / 2e-4 for step in steps]
    assert count >= 4
    np.testing.assert_allclose(objective(point)[1][-count:], expected, rtol=1e-3, atol=1e-3 * np.abs(expected).max())


@pytest.mark.parametrize("prior", [p for p in PRIORS if p["name"] not in ("l21", "spectral")], ids=str)
def test_a_priors_value_does_not_depend_on_the_pixel_size(prior):
    values = []
    for size in (64, 128):
        grid = Grid.square(size, 32 / size)
        image = unit_flux(np.exp(-((grid.radius[None] / 3) ** 2)))
        scale = Scale(image.shape, size / 32, float((image**2).sum()))
        settings = prior | ({"basis": "db8", "levels": size // 64 + 2} if prior["name"] == "l1" else {})
        built = Recipe(load_config(None, {"priors": [settings]}).priors, scale).build()[0][1]
        # Wavelet coefficients depend on where the source falls, so several places are averaged.
        shifted = [np.roll(image, (i * size // 64, j * size // 64), (1, 2)) for i in range(-4, 4) for j in range(-4, 4)]
        values.append(np.mean([built((x / scale.brightness) ** built.power)[0] for x in shifted]))
    assert values[0] == pytest.approx(values[1], rel=0.2)


@pytest.mark.parametrize("seed", range(5))
def test_bounded_quasi_newton_solves_non_negative_least_squares(seed):
    random = np.random.default_rng(seed)
    matrix, target = random.standard_normal((40, 25)) * random.uniform(0.2, 3, 25), random.standard_normal(40)

    def function(x):
        return 0.5 * np.sum((matrix @ x - target) ** 2), matrix.T @ (matrix @ x - target)

    found = minimise(function, np.ones(25), 2000, 1e-14, np.zeros(25))
    assert found.converged
    np.testing.assert_allclose(found.point, nnls(matrix, target)[0], atol=1e-5)
