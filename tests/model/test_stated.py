"""Stated shapes against their definitions, and what bounds, priors and links do to their values."""

from dataclasses import replace

import numpy as np
import pytest
from astropy import units
from astropy.modeling.physical_models import BlackBody
from helpers import blob, direct_transform, simulated_data
from scipy import special, stats

from benchmarks.random_models import KINDS
from oirecon import load_config
from oirecon.core.channels import Channels
from oirecon.core.frequencies import Frequencies
from oirecon.core.grid import Grid, centroid
from oirecon.model.quantities import key_of
from oirecon.model.shape import View
from oirecon.model.sky import Sky
from oirecon.run.context import Context
from oirecon.search.parametric.building import stated_scene

GRID = Grid.square(64, 0.1)
PICTURE = blob(GRID, 1.0, 0.4, 0.8) + 0.5 * blob(GRID, -0.5, 0, 1.2)
WAVES = np.array([1.5e-6, 1.75e-6])
FILES = {
    "grey": Sky(PICTURE[None], GRID),
    "cube": Sky(np.array([PICTURE, 3 * PICTURE.T]), GRID, Channels.nearest(WAVES, WAVES / 10)),
}


@pytest.fixture(scope="module")
def data():
    return simulated_data({"coverage.exposures": 2, "spectrum.channels": 3})[0]


def scene_of(data, parts):
    config = load_config(None, {"model.parts": parts, "model.reference_wave": "1.625um"})
    return stated_scene(config.model.stated, data, Context(config, FILES))


@pytest.mark.parametrize("kind", KINDS)
def test_visibilities_are_those_of_the_formulas(data, kind):
    case, at = kind(np.random.default_rng(1), 0.6), Frequencies.of(data)
    scene = scene_of(data, case.stated)
    wanted = {(name, p): np.array([case.truth[name][key_of(p)]]) for name, p in scene.unknowns.free}
    scene = scene.placed_at(scene.unknowns.latent(wanted)[0])
    expected = case.visibilities(*at.uv.T, at.wave)
    np.testing.assert_allclose(scene.respond(View(at)).value, expected, atol=2e-5)
    np.testing.assert_allclose(
        scene.visibilities(scene.unknowns.values(scene.latent.values[None]), View(at))[:, 0], expected, atol=1e-4
    )


PLACED = {"east": "0.3mas", "north": "-0.2mas"}
RING = {
    "shape": "ring",
    "radius": "1.5mas",
    "width": "0.5mas",
    "inclination": 50,
    "pa": 30,
    "modulation": 0.7,
    "bright_pa": 100,
}
SHAPES = {
    "disc": {"shape": "disc", "diameter": "3mas", "limb_darkening": 0.6, "axis_ratio": 1.4, "pa": 70},
    "gaussian": {"shape": "gaussian", "fwhm": "1.6mas", "axis_ratio": 2, "pa": 160},
    "ring": RING,
    "thin ring": RING | {"width": "0mas"},
    "file": {"shape": "file", "path": "grey", "scale": 1.2, "rotation": 40},
}


@pytest.mark.parametrize("name", SHAPES)
def test_the_drawn_shape_has_the_same_visibilities(data, name):
    shape, at, grid = (
        scene_of(data, {"a": SHAPES[name] | PLACED}).parts[0].shape,
        Frequencies.of(data),
        Grid.square(160, 0.05),
    )
    drawn = direct_transform(shape.draw(grid, np.zeros(2))[0], grid, at.uv[::7])
    np.testing.assert_allclose(drawn, shape.respond(View(at)).value[::7, 0], atol=0.008)


def test_a_ring_is_brightest_at_its_bright_pa(data):
    grid = Grid.square(200, 0.025)
    image = scene_of(data, {"a": RING}).parts[0].shape.draw(grid, np.zeros(2))[0]
    assert np.degrees(np.arctan2(*centroid(image[None], grid))) == pytest.approx(100, abs=0.1)


def test_a_file_turns_from_north_through_east(data):
    shape = scene_of(data, {"a": {"shape": "file", "path": "grey", "scale": 2, "rotation": 90}}).parts[0].shape
    grid = Grid.square(128, 0.1)
    image = shape.draw(grid, np.zeros(2))[0]
    row, column = np.unravel_index(image.argmax(), image.shape)
    assert (grid.east[column], grid.north[row]) == pytest.approx((0.8, -2.0), abs=0.11)


def test_a_cube_gives_each_wavelength_its_plane_and_its_flux(data):
    scene = scene_of(data, {"a": {"shape": "file", "path": "cube", "flux": 0.5}, "b": {"shape": "background"}})
    uv = np.array([[-0.2, 0.1], [0.2, -0.3]])
    found = scene.observe(Frequencies.at(uv, WAVES, 0 * WAVES), False)
    for value, plane, flux, frequency in zip(found, (PICTURE, PICTURE.T), (3**-0.5, 3**0.5), uv, strict=True):
        expected = direct_transform(plane / plane.sum(), GRID, [frequency])[0] * flux / (1 + flux)
        assert value == pytest.approx(expected, abs=1e-4)


def test_a_temperature_gives_plancks_law(data):
    scene = scene_of(data, {"a": {"shape": "point", "flux": 0.5, "temperature": "1200K"}, "b": {"shape": "background"}})
    wave = np.array([1.625, 1.2, 3.5, 10])
    planck = (BlackBody(1200 * units.K)(wave * units.um)).value / wave**2
    hot, grey = scene.shares(wave * 1e-6)
    np.testing.assert_allclose((hot / grey)[0], planck / planck[0], rtol=1e-6)


def test_a_resolved_star_is_smeared_across_each_channel(data):
    at, steps = Frequencies.of(data), (np.arange(200) + 0.5) / 200 - 0.5
    shape = scene_of(data, {"a": {"shape": "disc", "diameter": "9mas", "east": "5mas"}}).parts[0].shape
    stretch = 1 + np.outer(at.band / at.wave, steps)
    x = np.pi * 9 * np.hypot(*at.uv.T)[:, None] * stretch + 1e-12
    expected = np.mean(2 * special.j1(x) / x * np.exp(-2j * np.pi * 5 * at.uv[:, :1] * stretch), axis=1)
    np.testing.assert_allclose(shape.respond(View(at, True)).value[:, 0], expected, atol=2e-4)


TANGLED = {
    "star": {"shape": "disc", "limb_darkening": "free", "diameter": {"max": "2mas"}, "index": -4},
    "one": {"shape": "point", "east": "free", "north": "free", "flux": {"min": 0.05, "max": 0.2}},
    "twin": {"shape": "point", "east": "one.north", "north": "1mas", "flux": "one.flux"},
    "rim": {
        "shape": "ring",
        "radius": {"max": "3mas"},
        "width": "star.diameter",
        "temperature": "free",
        "modulation": "free",
    },
    "halo": {
        "shape": "gaussian",
        "flux": 0.1,
        "fwhm": {"value": "2mas", "sigma": "0.3mas"},
        "axis_ratio": 2,
        "pa": "rim.pa",
    },
    "cube": {"shape": "file", "path": "cube", "scale": "free", "rotation": "free"},
}


@pytest.mark.parametrize("smearing", [False, True])
def test_derivative_and_adjoint(data, smearing):
    random, scene = np.random.default_rng(0), replace(scene_of(data, TANGLED), smearing=smearing)
    scene, view = scene.placed_at(0.5 * random.standard_normal(len(scene.latent))), View(Frequencies.of(data), smearing)
    values, response = scene.gather("values"), scene.respond(view)
    change = random.standard_normal(len(values)) * scene.gather("scale")
    pushed = response.jvp(change[None].astype(np.float32))[:, 0]
    ahead, behind = (scene.at(values + step * change).respond(view).value for step in (1e-3, -1e-3))
    assert np.linalg.norm(pushed - (ahead - behind) / 2e-3) < 0.01 * np.linalg.norm(pushed)
    gradient = (random.standard_normal((len(pushed), 2)) @ [1, 1j]).astype(np.complex64)
    assert response.vjp(gradient[:, None])[0] @ change == pytest.approx(np.vdot(gradient, pushed).real, rel=2e-3)


def test_every_draw_keeps_to_the_bounds_the_links_and_the_total(data):
    unknowns = scene_of(data, TANGLED).unknowns
    latent = np.random.default_rng(0).standard_normal((4000, len(unknowns)))
    values = unknowns.values(latent)
    np.testing.assert_allclose(sum(values[name, "flux"] for name in TANGLED), 1)
    assert 0.05 <= values["one", "flux"].min() < 0.055 < 0.19 < values["one", "flux"].max() <= 0.2
    assert min(values[name, "flux"].min() for name in TANGLED) >= 0
    np.testing.assert_array_equal(values["halo", "flux"], 0.1)
    for follower, leader in [("twin.flux", "one.flux"), ("rim.width", "star.diameter"), ("halo.pa", "rim.pa")]:
        np.testing.assert_array_equal(values[*follower.split(".")], values[*leader.split(".")])
    for address, prior in [(("halo", "fwhm"), stats.norm(2, 0.3)), (("rim", "inclination"), stats.uniform(0, 90))]:
        own = latent[:, unknowns.addresses.index(address)]
        np.testing.assert_allclose(prior.cdf(values[address]), stats.norm.cdf(own), atol=1e-6)
    middling = np.abs(latent).max(axis=1) < 2.5
    np.testing.assert_allclose(unknowns.latent(values)[middling], latent[middling], atol=1e-6)
