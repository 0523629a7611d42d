"""A mixture: the stars of the grey scene, and diffuse emission in a few images, each with a free spectrum."""

import math
from dataclasses import replace

import numpy as np

from oirecon.core.channels import Channels
from oirecon.core.frequencies import Frequencies
from oirecon.core.grid import regrid
from oirecon.fitting.initial_fit import Guide, fitted_to_guide
from oirecon.likelihood.prediction import sky_visibilities
from oirecon.model.layout import is_formless
from oirecon.model.parts.diffuse import Diffuse
from oirecon.model.scene import Part, Scene
from oirecon.model.sky import Sky
from oirecon.model.spectrum import LOG_FLUX, Spectrum, free_spectrum
from oirecon.operators.blur import blur
from oirecon.search import tuning
from oirecon.search.cubes.sketch import fewest_planes, registered
from oirecon.search.setup import Setup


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
            cube,
            max(near, key=lambda part: part.spectra[0].parameters.values[LOG_FLUX]).shape.draw(grid, origin)[0],
            beam,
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
