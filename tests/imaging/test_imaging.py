"""Whole reconstructions of scenes whose answers are known."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import blob, companion_of, simulated_data, stars
from scipy.signal import detrend

from oirecon import load_config, reconstruct
from oirecon.core.channels import Channels
from oirecon.core.grid import Grid, centroid
from oirecon.io.yaml_text import parse
from oirecon.model.composite import BACKGROUND, EAST, FIRST_STAR, FLUX, IMAGE, INDEX, NORTH, Composite
from oirecon.model.sky import Sky
from oirecon.model.truth import blurred_snr
from oirecon.simulation.scenes import draw_scene

SPARSE = {"coverage.exposures": 3, "spectrum.channels": 3}


def snr(result, truth):
    return blurred_snr(result.sky, truth, result.data.resolution)


def scaled(data, **factors):
    return data.transform(lambda kind, o: replace(o, value=o.value * factors.get(kind, 1)))


@pytest.fixture(scope="module")
def discs():
    return simulated_data(SPARSE | {"scene.name": "discs"})


@pytest.mark.parametrize("error_scale", [1 / 3, 3])
@pytest.mark.long
def test_no_settings_even_with_wrong_error_bars(discs, error_scale):
    data, truth = discs
    result = reconstruct(data.with_errors_times(error_scale))
    assert snr(result, truth) > 28
    assert 0.6 < result.fit.overall * error_scale**2 < 1.2


@pytest.mark.parametrize(
    ("solver", "prior"),
    [(solver, name) for solver in ("tied", "bcfb") for name in ("tv", "edge", "compactness", "[tv, smooth]")]
    + [("tied", "entropy"), ("tied", "{name: smooth, power: log}")],
)
def test_each_prior_on_each_solver_within_a_support(discs, solver, prior):
    settings = {"solver.name": solver, "priors": parse(prior), "priors.0.weight": 1}
    settings |= {"start.kind": "gaussian", "noise.model": "independent"}
    grid = {"size": 36, "pixel_size": "0.2mas", "support_radius": "3.2mas"}
    result = reconstruct(discs[0], load_config(None, settings | {"grid": grid}))
    assert snr(result, discs[1]) > 18
    assert result.image[result.sky.grid.radius > 3.2].sum() < 1e-12


def test_bcfb_with_closure_phases_but_no_triple_amplitudes():
    data, truth = simulated_data(SPARSE | {"scene.name": "spiral"}, t3amp=False)
    result = reconstruct(
        data, load_config("l1.yaml", {"start.kind": "gaussian", "priors.weight": 3, "noise.model": "independent"})
    )
    assert snr(result, truth) > 17
    assert result.chi2["t3phi"] < 2


def test_a_faint_companion_far_outside_the_first_field():
    grid = Grid.square(400, 0.1)
    data, _ = simulated_data({}, Sky((blob(grid, 0, 0, 0.6) + 0.015 * blob(grid, -9, 12, 0.2))[None], grid))
    _, companion = reconstruct(data).sources
    assert (companion["east_mas"], companion["north_mas"]) == pytest.approx((-9, 12), abs=0.05)
    assert companion["flux"] == pytest.approx(0.015, rel=0.1)


@pytest.mark.parametrize(("gain", "words"), [(0.85, "resolved background holds"), (1.08, "normalised to V(0)")])
def test_a_background_or_a_wrong_normalisation_is_found(gain, words):
    data = simulated_data({"scene.name": "binary", "coverage.kind": "vlti", "spectrum.channels": 3})[0]
    result = reconstruct(scaled(data, v2=gain**2, t3amp=gain**3))
    assert result.sky.composite.table[BACKGROUND, FLUX] == pytest.approx(1 - gain, abs=0.02)
    assert any(words in note for note in result.notes)


@pytest.mark.long
def test_triple_amplitudes_that_contradict_v2_are_left_out(discs):
    config = load_config(None, {"priors": {"name": "edge", "weight": 10}})
    assert "t3amp" in reconstruct(discs[0], config).chi2
    result = reconstruct(scaled(discs[0], t3amp=0.6), config)
    assert "t3amp" not in result.chi2
    assert any("contradicts V2" in note for note in result.notes)


@pytest.mark.long
def test_joint_sparsity_converges_and_draws_the_planes_to_one_support():
    data = simulated_data(SPARSE | {"scene.name": "discs", "scene.spectral_spread": 1}, cube=True)[0]
    joint, apart = (reconstruct(data, load_config("l21.yaml", {"priors.weight": weight})) for weight in (30, 0))
    assert joint.solution.converged
    assert joint.fit.overall < 1.5
    assert np.linalg.norm(joint.image, axis=0).sum() < np.linalg.norm(apart.image, axis=0).sum()


@pytest.mark.long
def test_a_channel_that_fits_far_worse_is_pointed_out():
    data = simulated_data({"scene.name": "discs", "coverage.exposures": 2, "spectrum.channels": 6})[0]
    noisy = data.transform(lambda _, o: replace(o, error=o.error / np.where(o.wave > 1.68e-6, 6, 1)))
    settings = {"cube.channels": 3, "priors": {"name": "edge", "weight": 30}}
    warnings = reconstruct(noisy, load_config(None, settings)).warnings
    assert any("far worse" in warning and "channel 3 (1.725 um" in warning for warning in warnings)


@pytest.mark.long
def test_sparco_recovers_the_fluxes_the_index_and_a_companions_place():
    values = np.array([[0.55, 1, 0, 0, 0], [0, 0, 0, 0, 0], [0.35, -4, 0, 0, 0], [0.1, -4, 3.0, -2.0, 0]])
    ring = draw_scene("ring", 96, np.random.default_rng(0))
    data, _ = simulated_data({}, Sky(ring, Grid.square(96, 0.12), composite=Composite.from_table(values, 1.625e-6)))
    companion = {"flux": 0.05, "east": "2.9mas", "north": "-1.9mas", "fit": ["flux", "position"]}
    result = reconstruct(data, load_config("sparco.yaml", {"model.stars.1": companion}))
    fitted = result.sky.composite.table
    np.testing.assert_allclose(fitted[FIRST_STAR:, FLUX], [0.35, 0.1], atol=0.02)
    np.testing.assert_allclose(fitted[-1, [EAST, NORTH]], [3, -2], atol=0.02)
    assert fitted[IMAGE, INDEX] == pytest.approx(1, abs=0.5)


@pytest.mark.parametrize("preset", [None, "l21.yaml"])
@pytest.mark.long
def test_differential_phases_recover_a_shift_of_the_photocentre(preset):
    grid, wave = Grid.square(64, 0.15), np.linspace(2.16e-6, 2.17e-6, 7)
    shifts = np.array([0, 0, 0.3, 0, -0.3, 0, 0])
    # The whole source moves, which leaves V2 and the closure phases as they are.
    planes = np.array([blob(grid, east, 0, 2.5) for east in shifts])
    sky = Sky(planes, grid, Channels.nearest(wave, np.gradient(wave)))
    data, _ = simulated_data({"coverage": {"kind": "vlti", "exposures": 2, "vis": "differential"}}, sky, cube=True)

    def photocentres(dataset):
        result = reconstruct(dataset, load_config(preset, {"cube.channels": "all"}))
        east = np.array([centroid(plane[None], result.sky.grid)[0] for plane in result.image])
        return detrend(east)  # a drift that is linear in wavelength has been removed from the data

    np.testing.assert_allclose(photocentres(data), detrend(shifts), atol=0.06)
    assert np.abs(photocentres(data.without("diffphi"))).max() < 0.1


@pytest.mark.long
def test_smearing_recovers_the_flux_of_a_wide_companion():
    grid = Grid.square(256, 0.25)
    sky = Sky((blob(grid, 0, 0, 0.6) + 0.2 * blob(grid, 15, 20, 0.6))[None], grid)
    data, _ = simulated_data({"coverage.kind": "vlti", "spectrum": {"smearing": True, "channels": 2}}, sky)
    config = {"priors": {"name": "curvature", "power": 0.5, "weight": 3}}
    plain, smeared = (reconstruct(data, load_config(None, config | {"grid.smearing": on})) for on in (False, True))
    assert 1 / companion_of(smeared.sky, 8, 1.2)[1] == pytest.approx(0.2, rel=0.1)
    assert 1 / companion_of(plain.sky, 8, 1.2)[1] < 0.18
    assert reconstruct(data).sources[1]["flux"] == pytest.approx(0.2 / 1.2, rel=0.03)
    assert any("bandwidth smearing" in warning for warning in plain.warnings)


@pytest.mark.long
def test_bootstrap_errors_follow_the_noise():
    def maps(level):
        noise = {"relative": 0.015 * level, "floor": 0.002 * level, "phase": f"{level}deg"}
        data, _ = simulated_data(SPARSE | {"scene.name": "discs", "noise": noise})
        settings = {"bootstrap": 8, "priors": {"name": "curvature", "power": 0.5, "weight": 3}}
        result = reconstruct(data, load_config(None, settings | {"grid": {"size": 36, "pixel_size": "0.2mas"}}))
        assert np.linalg.norm(result.errors.mean - result.sky.planes) < 0.15 * np.linalg.norm(result.image)
        assert result.errors.significance.flat[result.image.argmax()] > 5
        return np.linalg.norm(result.errors.deviation)

    # Far less than in proportion: under one weight, precise data leave finer detail free to vary.
    assert maps(16) > 1.8 * maps(1)


def test_bcfb_keeps_a_young_star_beside_the_image_and_a_warm_start_converges():
    ring = draw_scene("ring", 96, np.random.default_rng(0))
    settings = {"coverage": {"kind": "vlti", "exposures": 2}, "spectrum.channels": 4}
    data = simulated_data(settings, stars((0.4, -4, 0, 0, 0), image=ring, pixel=0.3, image_index=1))[0]
    result = reconstruct(data, load_config("l1.yaml", {"priors.weight": 3, "solver.warm_start": True}))
    assert [source["flux"] for source in result.sources] == pytest.approx([0.4], abs=0.02)
    assert result.sky.composite.table[FIRST_STAR, FLUX] == pytest.approx(0.4, abs=0.02)
    assert (result.solution.converged, result.fit.overall < 1.3) == (True, True)
    assert snr(result, Sky(ring, Grid.square(96, 0.3))) > 14


def test_l21_fits_many_channels():
    settings = {"scene.name": "discs", "scene.spectral_spread": 1, "coverage.exposures": 1, "spectrum.channels": 40}
    quick = {"start.kind": "gaussian", "noise.model": "independent", "grid": {"size": 24, "pixel_size": "0.25mas"}}
    result = reconstruct(simulated_data(settings, cube=True)[0], load_config("l21.yaml", quick | {"priors.weight": 10}))
    assert (len(result.image), result.fit.overall < 2) == (40, True)
