"""Scenes for a cube: the stars of the grey scene, and diffuse emission in a few images, each with a free spectrum."""

import math
from dataclasses import replace

import numpy as np

from oirecon.core.channels import Channels
from oirecon.core.frequencies import Frequencies
from oirecon.core.grid import regrid
from oirecon.fitting.initial_fit import Guide, fitted_to_guide
from oirecon.likelihood.prediction import sky_visibilities
from oirecon.model.layout import is_formless, is_near
from oirecon.model.parts.diffuse import Diffuse
from oirecon.model.parts.limb import Limb
from oirecon.model.scene import Part, Scene
from oirecon.model.sky import Sky
from oirecon.model.spectrum import LOG_FLUX, Spectrum, free_spectrum
from oirecon.operators.blur import blur
from oirecon.search import tuning
from oirecon.search.cubes.sketch import fewest_planes, registered
from oirecon.search.setup import Setup


def coloured(scene: Scene, channels: Channels, profile: np.ndarray | None, resolution: float) -> Scene:
    """Give every part a spectrum of its own."""
    parts = []
    for number, part in enumerate(scene.rebased().parts):
        shape, (spectrum,) = part.shape, part.spectra
        if is_near(scene, number, resolution):
            part = Part(shape, (free_spectrum(spectrum, channels, profile, np.zeros(len(channels))),))
        elif number not in scene.given:  # the file can hold only a power law for these
            part = replace(part, spectra=(spectrum if spectrum.is_coloured else spectrum.with_colour(True),))
        parts.append(part)
    return replace(scene, parts=tuple(parts))


def with_coloured_surfaces(scene: Scene, channels: Channels, profile: np.ndarray | None, setup: Setup) -> Scene:
    """Give each resolved star one surface for each end of the band, in place of any emission that mimics colour."""
    ramp, parts = np.linspace(tuning.LEAST_IMAGE_SHARE, 1, len(channels)), []
    for part, flux in zip(scene.parts, scene.fluxes, strict=True):
        star = part.shape
        if isinstance(star, Limb):
            grey = Spectrum.of(flux, setup.reference)
            spectra = tuple(free_spectrum(grey, channels, profile, np.log(r)) for r in (ramp, ramp[::-1]))
            parts.append(Part(star.split(np.repeat(star.picture, 2, axis=0), setup.resolution), spectra))
        elif not isinstance(star, Diffuse):
            parts.append(part)
    return replace(scene, parts=tuple(parts))


def like_sketch(
    stars: Scene,
    cube: Sky,
    origin: np.ndarray,
    most: int,
    channels: Channels,
    profile: np.ndarray | None,
    setup: Setup,
) -> Scene:
    """Add to the stars as diffuse emission what they leave of a sketch, and make the whole resemble that."""
    grid, plane, beam = cube.grid, cube.channels.assign(channels.wave), setup.resolution / cube.grid.pixel
    kept = [part for part in stars.parts if not is_formless(part.shape, setup.resolution)]
    near = [part for part in kept if part.spectra[0].functions is not None]
    if near and "diffphi" not in setup.observed.data:  # differential phases tell where each plane lies
        cube = registered(
            cube, max(near, key=lambda part: part.spectra[0].parameters.values[LOG_FLUX]).shape.draw(grid, origin), beam
        )
    rest = cube.planes
    for part in near:
        # A star is given all the light that the sketch has under it.
        light = blur(part.shape.draw(grid, origin), 0.5 * beam)
        flux = np.minimum((rest * light).sum(axis=(1, 2)) / (light**2).sum(), 0.95).clip(0.005)
        rest = np.maximum(rest - flux[:, None, None] * light, 0.02 * rest)
        spectrum = free_spectrum(Spectrum.of(1, setup.reference), channels, profile, np.log(flux[plane]))
        kept = [replace(other, spectra=(spectrum,)) if other is part else other for other in kept]
    softening = 1e-3 + (0.6 * beam if near else 0)
    emission = Diffuse.like(
        setup.light(blur(rest.mean(axis=0), softening).clip(1e-30), grid, origin).framed(2.5),
        hollow=bool(stars.limbs),  # or it would take the light of the star's own surface
        ringed=not stars.limbs,
    )
    most = min(most, max(tuning.MOST_CUBE_PIXELS // math.prod(emission.grid.shape), 2))
    chosen, shares = fewest_planes(cube, rest, setup.observed.data, most)
    rest = blur(rest, softening) + 1e-30
    shares *= rest[chosen].sum(axis=(1, 2))[:, None]
    logs = np.log(shares + tuning.LEAST_IMAGE_SHARE * shares.sum(axis=0))
    images = regrid(rest[chosen], grid, emission.grid, np.array(emission.origin) - origin) + 1e-30
    spectra = tuple(free_spectrum(Spectrum.of(1, setup.reference), channels, profile, log[plane]) for log in logs)
    scene = replace(stars, parts=(Part(emission.split(images, setup.resolution), spectra), *kept))

    def model(few: Frequencies) -> np.ndarray:
        return sky_visibilities(cube, few.uv, few.wave, few.band) * np.exp(-2j * np.pi * few.uv @ origin)

    return fitted_to_guide(scene, Guide(setup.observed.frequencies, model, tuning.GUIDE_FREQUENCIES * len(chosen)))
