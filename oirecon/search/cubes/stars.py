"""Scenes with more stars than the grey one. A few channels can hide a star that its colour gives away."""

from dataclasses import replace

from oirecon.model.layout import is_near
from oirecon.model.parts.diffuse import Diffuse
from oirecon.model.parts.source import Source
from oirecon.model.scene import Scene
from oirecon.search import tuning
from oirecon.search.moves.hypotheses import light_of
from oirecon.search.setup import Setup


def with_peaks_as_stars(scene: Scene, setup: Setup) -> Scene | None:
    """Take every narrow peak of the emission for a star, if there are any. What is left becomes a smooth nebula."""
    if not scene.diffuse:
        return None
    scene, number = scene.rebased(), next(iter(scene.diffuse))
    light, flux = replace(light_of(scene, number, setup), star=None), scene.fluxes[number]
    if not (peaks := Source.from_peaks(light)):
        return None
    rest = replace(light, image=light.without(peaks).blurred(tuning.NEBULA_BLUR))
    nebula = setup.part(Diffuse.smooth(rest)[0][0], flux * rest.image.sum())
    return scene.replacing(number, nebula, *(setup.part(star, flux * own.sum()) for star, own in peaks))


def with_envelopes(scene: Scene, setup: Setup) -> Scene:
    """Put a Gaussian around each bright star, since the lines of a star come from beyond it."""
    scene, resolution = scene.rebased(), setup.resolution
    envelopes = [
        setup.part(Source.gaussian(star.position, tuning.ENVELOPE_WIDTH * resolution, resolution), scene.fluxes[n] / 2)
        for n, star in scene.compact.items()
        if is_near(scene, n, resolution) and scene.fluxes[n] > tuning.FAINT
    ]
    return scene.adding(*envelopes)
