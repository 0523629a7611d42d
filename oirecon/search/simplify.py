"""Taking from a fitted scene whatever the data do not favour."""

from dataclasses import replace
from itertools import islice

import numpy as np

from oirecon.fitting.posterior import Posterior
from oirecon.model.layout import image_part, in_image, is_near
from oirecon.model.parameters import MEASURED, SavageDickey
from oirecon.model.parts.limb import RESOLVED
from oirecon.model.parts.source import Source
from oirecon.model.scene import Scene
from oirecon.model.spectrum import COLOUR, COLOUR_PENALTY
from oirecon.search import tuning
from oirecon.search.companion_prior import erased_sources
from oirecon.search.setup import Setup


def _is_beside(scene: Scene, number: int, is_coloured: bool, resolution: float) -> bool:
    """Tell whether a source will be written beside the image. Among stars alone, a round one joins those that are."""
    if number != image_part(scene):
        return is_coloured or not is_near(scene, number, resolution)
    source = scene.compact[number]
    is_round = source.ellipticity is None and not source.is_gaussian and source.diameter < RESOLVED * resolution
    return is_round and len(in_image(scene, resolution, False)) < len(scene.drawn)


def _is_optional(scene: Scene, number: int, setup: Setup) -> bool:
    if number not in scene.drawn:
        return not setup.config.model.background
    if scene.parts[number].spectra[0].functions is not None and scene.stars and number == scene.brightest(scene.stars):
        return False  # in a cube, light that changes with wavelength can mimic the star that its colour gave away
    return number in scene.compact and number != image_part(scene)


def needless_parts(fit: Posterior, setup: Setup) -> list[int]:
    """Return those whose flux is not measured. Sources in one place trade their flux, so the brightest one stays."""
    scene, errors = fit.scene, fit.flux_errors()
    doubtful = [n for n, error in enumerate(errors) if _is_optional(scene, n, setup) and error > 1 / MEASURED]
    places = {number: scene.compact[number].position for number in doubtful if number in scene.compact}

    def stands_for_others(number: int) -> bool:
        near = [n for n in places if np.hypot(*(places[n] - places[number])) < tuning.SAME_PLACE * setup.resolution]
        return len(near) > 1 and number == scene.brightest(near)

    return [number for number in doubtful if not (number in places and stands_for_others(number))]


def simplified(fit: Posterior, setup: Setup) -> Scene:
    """Return the scene without the sources, sizes, shapes and colours that the data do not favour."""
    scene, parts = fit.scene, []
    if not setup.finds_sources:
        return scene
    tests = (SavageDickey(*pair, fit.noise.temperature) for pair in zip(scene.blocks, fit.deviations, strict=True))
    needless = needless_parts(fit, setup) + erased_sources(scene, setup)
    for number, part in enumerate(scene.parts):
        of_shape, of_spectrum, *_ = islice(tests, 1 + len(part.spectra))
        if number in needless:
            continue
        shape, spectrum = part.shape, part.spectra[0]
        is_free = spectrum.functions is not None  # such a part is on the planes of a cube, whatever its colour
        if spectrum.is_coloured and not is_free and not of_spectrum(COLOUR, COLOUR_PENALTY):
            spectrum = spectrum.with_colour(False)
        if isinstance(shape, Source):
            is_beside = not is_free and _is_beside(scene, number, spectrum.is_coloured, setup.resolution)
            # Within diffuse emission, a source that lost its size would leave that to make up for it.
            is_embedded = scene.diffuse and not is_beside and shape.ellipticity is None
            if not is_embedded:
                shape = shape.simplified(of_shape, is_beside)
        is_same = shape is part.shape and spectrum is part.spectra[0]
        parts.append(part if is_same else replace(part, shape=shape, spectra=(spectrum, *part.spectra[1:])))
    is_same = len(parts) == len(scene.parts) and all(a is b for a, b in zip(parts, scene.parts, strict=True))
    return scene if is_same else replace(scene, parts=tuple(parts))
