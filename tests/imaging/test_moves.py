"""Single steps of the search, from scenes that they have to mend."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import simulated_data, stars

from oirecon import load_config, reconstruct
from oirecon.core.grid import Grid, unit_flux
from oirecon.fitting.linear import Linear
from oirecon.fitting.posterior import fit_scene
from oirecon.likelihood.noise.model import Noise
from oirecon.likelihood.noise.prior import plain_variances
from oirecon.model.parts.diffuse import Diffuse
from oirecon.model.parts.source import Source
from oirecon.model.scene import Scene
from oirecon.run.context import Context
from oirecon.search.cubes.moves import is_far_ahead, raced
from oirecon.search.first_pass import first_pass
from oirecon.search.halving import Candidate, fit_candidate
from oirecon.search.moves.companions import without_weakest_source
from oirecon.search.moves.revisions import sizes
from oirecon.search.parametric.simple_fits import plain_model
from oirecon.search.scan import WideField
from oirecon.search.setup import Setup
from oirecon.search.starts.scenes import _around_a_star

VLTI = {"coverage.kind": "vlti", "coverage.exposures": 2, "spectrum.channels": 5}


def setup_for(sky, night=VLTI, preset=None):
    return Setup.of(simulated_data(night, sky)[0], False, Context(load_config(preset)))


def points(setup, *rows):
    return Scene(tuple(setup.part(Source.of(np.array(at, float), 0, setup.resolution), flux) for flux, *at in rows))


@pytest.mark.parametrize(("flux", "is_doubted"), [(0.05, False), (0.002, True)])
def test_a_companion_is_doubted_only_if_it_is_too_faint_for_its_penalty(flux, is_doubted):
    setup = setup_for(stars((0.8, 0, 0, 0, 0), (0.2 - flux, 0, 7, -4, 0), (flux, 0, -5, 9, 0)))
    scene, data = setup.pinned(points(setup, (0.8, 0, 0), (0.2 - flux, 7, -4), (flux, -5, 9))), setup.observed.data
    fit = fit_scene(setup.observed, scene, Noise.of(data, plain_variances(data)), 3)
    rivals = [candidate.scene for candidate in without_weakest_source(Linear(setup.observed, fit), setup)]
    assert [rival.fluxes.round(1).tolist() for rival in rivals] == ([[0.8, 0.2]] if is_doubted else [])


def test_a_fit_that_is_still_gaining_is_not_beaten_by_one_that_has_settled():
    setup = setup_for(stars((0.7, 0, 0, 0, 0), (0.27, 0, 7, -4, 0), (0.03, 0, -5, 9, 0)))
    observed, noise = setup.observed, Noise.of(setup.observed.data, plain_variances(setup.observed.data))
    pair = fit_scene(observed, setup.pinned(points(setup, (0.7, 0, 0), (0.3, 7, -4))), noise, 8)
    start = setup.pinned(points(setup, (0.6, 0, 0), (0.3, 7.4, -4.3), (0.1, -5.2, 9.2)))
    triple = fit_scene(observed, start, noise, 1, rough=False, most_steps=1)
    assert is_far_ahead(pair, triple)
    triple, pair = raced(triple, pair, observed)
    assert is_far_ahead(triple, pair)


@pytest.mark.long
def test_a_far_companion_does_not_hide_a_young_star_from_the_first_pass():
    grid = Grid.square(96, 0.25)
    ring = unit_flux(np.exp(-(((np.hypot(grid.east, grid.north[:, None] / 0.7) - 4.4) / 1.1) ** 2)))[None]
    setup = setup_for(stars((0.4, -4, 0, 0, 0), (0.06, 0, 50, 30, 0), image=ring, pixel=0.25), preset="l1.yaml")
    scene = first_pass(setup, None).scene
    assert scene.parts[scene.brightest(scene.compact)].index == pytest.approx(-4, abs=1.5)
    assert sorted(scene.fluxes[list(scene.compact)]) == pytest.approx([0.06, 0.4], abs=0.04)


@pytest.mark.parametrize(("cost_of_small", "width"), [(110, 12), (500, 40)])
def test_the_light_around_a_star_starts_from_the_smallest_body_that_fits(cost_of_small, width):
    setup = setup_for(stars((1, 0, 0, 0, 1)))

    def body(diameter, cost):
        return replace(plain_model("disc", diameter, setup.observed.data, core=0.5), cost=cost)

    (scene,) = _around_a_star([body(40, 100), body(12, cost_of_small)], setup)
    (expected,) = _around_a_star([body(width, 100)], setup)
    assert scene.parts[0].shape.grid == expected.parts[0].shape.grid


def test_a_key_tells_structures_apart_and_ignores_values():
    setup = setup_for(stars((1, 0, 0, 0, 1)))
    pair, grid = points(setup, (0.8, 0, 0), (0.2, 7, -4)), Grid.square(32, 1.0)
    assert pair.key == points(setup, (0.6, 1, 1), (0.4, -3, 2)).key
    light = setup.light(0.5 ** (grid.radius / 4) ** 2, grid)
    forms = [start(light)[0][0] for start in (Diffuse.smooth, Diffuse.hollow, Diffuse.ringed, Diffuse.with_edges)]
    others = [pair.with_shape(1, shape) for shape in (pair.compact[1].freed(), *forms)]
    assert len({scene.key for scene in (pair, pair.replacing(1), *others)}) == 7


def test_a_revision_that_simplifies_back_to_the_leader_is_no_rival():
    setup = setup_for(stars((0.8, 0, 0, 0, 0), (0.2, 0, 7, -4, 0)))
    noise = Noise.of(setup.observed.data, plain_variances(setup.observed.data))
    leader = fit_candidate(setup, noise, Candidate(points(setup, (0.8, 0, 0), (0.2, 7, -4))))
    (freed,) = sizes(Linear(setup.observed, leader), setup)
    assert fit_candidate(setup, noise, freed).scene.key == leader.scene.key
    assert fit_candidate(setup, noise, freed, leader=leader).score == np.inf


def test_a_faint_body_that_is_flatter_than_any_star_pays_as_faint_emission_does():
    setup = setup_for(stars((1, 0, 0, 0, 1)))

    def penalty(flux, ellipticity):
        pair = points(setup, (1 - flux, 0, 0), (flux, 7, -4))
        return pair.with_shape(1, pair.compact[1].freed([ellipticity, 0])).penalty

    assert penalty(0.05, 1.3) - penalty(0.05, 0.3) == pytest.approx(40)
    assert penalty(0.4, 1.3) == penalty(0.4, 0.3)


def test_a_scan_places_a_point_between_its_pixels():
    uv, place = np.random.default_rng(0).normal(0, 0.2, (400, 2)), np.array([7.23, -3.77])
    assert WideField(uv, 1.0, 20).peaks(-np.exp(-2j * np.pi * uv @ place))[0] == pytest.approx(place, abs=0.04)


@pytest.mark.long
def test_the_second_core_changes_nothing():
    grid = Grid.square(96, 0.25)
    ring = unit_flux(np.exp(-(((np.hypot(grid.east, grid.north[:, None] / 0.7) - 4.4) / 1.1) ** 2)))[None]
    data = simulated_data(VLTI | {"noise.gain": 0.03}, stars((0.4, -4, 0, 0, 0), image=ring, pixel=0.25))[0]
    one, two = (reconstruct(data, jobs=jobs) for jobs in (1, 2))
    np.testing.assert_array_equal(one.image, two.image)
    np.testing.assert_array_equal(one.std, two.std)
