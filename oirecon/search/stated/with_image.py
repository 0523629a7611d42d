"""Fitting a stated model of which one part is a free image.

Simple shapes stand in for the image while the other parts are found. Then emission takes its place, drawn from those
shapes and from a search on coarse pixels, and its forms compete as on the automatic route.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from oirecon.core.grid import Grid
from oirecon.fitting.posterior import Posterior
from oirecon.model.layout import composite_of
from oirecon.model.light import Light
from oirecon.model.parts.diffuse import Diffuse
from oirecon.model.quantities import PLACE, SHAPES
from oirecon.model.scene import Scene
from oirecon.model.sky import Sky
from oirecon.model.specification import Address, Free, Specification
from oirecon.model.stated import StatedScene
from oirecon.search import tuning
from oirecon.search.halving import successive_halving
from oirecon.search.moves.hypotheses import SINGLE_FORMS, candidates
from oirecon.search.parametric.building import stated_scene
from oirecon.search.parametric.simple_fits import fit_shapes
from oirecon.search.setup import Setup
from oirecon.search.starts.coarse_images import search
from oirecon.search.starts.scenes import first_fits
from oirecon.search.stated.fitting import rough_scenes, settled

_STAND_INS = {"gaussian": (), "ring": (), "disc": ("limb_darkening",)}  # each with the parameters that are held at 0
_SIZE = 64  # pixels on a side on which a stand-in is drawn


def _standing_in(shape: str, name: str, parts: Specification) -> Specification:
    own = {parameter: 0.0 if parameter in (*PLACE, *_STAND_INS[shape]) else Free() for parameter in SHAPES[shape]}
    return {**parts, name: replace(parts[name], shape=shape, settings={**parts[name].settings, **own})}


def _with_emission(scene: StatedScene, values: Mapping[Address, float], light: Light, smearing: bool) -> StatedScene:
    scene = replace(scene, smearing=smearing).near(values)
    assert scene.image is not None
    return scene.replacing(scene.image, replace(scene.parts[scene.image], shape=Diffuse.smooth(light)[0][0]))


def _like_stand_in(scene: StatedScene, stand_in: StatedScene, number: int, setup: Setup) -> StatedScene:
    shape = stand_in.parts[number].shape
    field = min(np.ptp(shape.bounds(setup.resolution)[:, 0]), 2 * tuning.WIDEST_BODY * setup.resolution)
    grid = Grid.square(_SIZE, field / _SIZE)
    light = setup.light(shape.draw(grid, np.zeros(2))[0], grid)
    values = stand_in.values
    return _with_emission(scene, values, replace(light, image=light.blurred(2)), stand_in.smearing)


def _like_coarse_images(scene: StatedScene, stand_in: StatedScene, number: int, setup: Setup) -> list[Scene]:
    """Search on pixels, with the other parts held beside them."""
    data, values = setup.observed.data, stand_in.values
    beside = composite_of(stand_in, [number], np.unique(data.column("wave")), np.zeros(2))
    beside = beside and beside.with_free_background()
    models = fit_shapes(data)
    found = search(data, [model.without_stars() for model in models] if beside else models, beside, setup.context)
    scenes = []
    for estimate in found.rivals:
        sky = Sky(estimate.image, found.grid, composite=estimate.composite, smearing=stand_in.smearing)
        like = _with_emission(scene, values, setup.light(estimate.image[0], found.grid), stand_in.smearing)
        scenes.append(setup.resembling_sky(like, sky))
    return scenes


def fits_with_image(parts: Specification, setup: Setup) -> list[Posterior]:
    """Return the plausible forms of the image, each fitted together with the other parts. The best is first."""
    random, listener = np.random.default_rng([setup.config.seed, 6]), setup.context.journal.listener
    scene = stated_scene(parts, setup.given, setup.context)
    number = scene.image
    assert number is not None
    listener.begin("searching the model's parameters", len(_STAND_INS))
    rough = []
    for shape in _STAND_INS:
        stand_in, guesses = rough_scenes(_standing_in(shape, scene.names[number], parts), setup, random)
        rough.append((guesses[0].cost, stand_in.placed_at(guesses[0].latent)))
        listener.tick()
    best = min(rough, key=lambda pair: pair[0])[1]
    starts = [_like_stand_in(scene, best, number, setup), *_like_coarse_images(scene, best, number, setup)]
    listener.begin("choosing the image's form", 1)
    (first,) = settled(first_fits("first image", [*starts], setup)[0], [], setup, random)
    forms = candidates(SINGLE_FORMS, first.scene, setup)
    return successive_halving("forms", list(forms), first, setup, tuning.MOST_RIVALS)
