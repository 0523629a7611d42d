"""Scenes for a cube: the stars of the grey scene, and diffuse emission in a few images, each with a free spectrum."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from oirecon.core.channels import Channels, native_channels
from oirecon.core.dataset import AMPLITUDE_KINDS, KINDS, Dataset
from oirecon.core.frequencies import Frequencies
from oirecon.core.grid import regrid
from oirecon.core.sky import Sky
from oirecon.fitting.initial_fit import Guide, fitted_to_guide
from oirecon.fitting.posterior import Observed, Posterior, fit_scene
from oirecon.likelihood.noise.model import Noise
from oirecon.likelihood.noise.prior import usual_variances
from oirecon.likelihood.noise.sharing import OF_ROW_MEAN
from oirecon.likelihood.prediction import sky_visibilities
from oirecon.model.layout import is_formless, is_near
from oirecon.model.parts.diffuse import Diffuse
from oirecon.model.parts.limb import Limb
from oirecon.model.parts.source import Source
from oirecon.model.scene import Part, Scene
from oirecon.model.spectrum import LOG_FLUX, Spectrum, free_spectrum
from oirecon.operators.blur import blur
from oirecon.run.context import Context
from oirecon.search import tuning
from oirecon.search.cubes.channels import line_profile, spectral_patterns, working_channels
from oirecon.search.cubes.sketch import fewest_planes, registered, sketch
from oirecon.search.finalists import carried_noise, kept_rows
from oirecon.search.setup import Setup
from oirecon.selection.reduction import binned

_CHANNELS = 48, 96  # the most that the model tells apart, with many rows and with few
_INDEPENDENT_CHANNELS = 6  # in one bin: a spectrograph has ripples that no averaging removes
# The ripples of hundreds of channels would outvote the one mean of their row, and trade it for faint wide light.
_LEAST_GAIN_SHARE = 0.3  # so gains shrink with the root of the number of channels, down to this share of the grey fit's
_MOST_PIXELS = 24_000  # of all the images of diffuse emission together; it bounds the time
_MOST_IMAGES = 12  # enough for a line whose light turns with a disc
_IMAGES_PER_PATTERN = 3  # positive images need more freedom than the signed patterns of the residuals
_STEPS = 70  # linearising so many data is dear, so each round descends further than in a grey fit
_ABOVE_NOISE = 1.25  # times the largest singular value of pure noise
_LEAST_SHARE = 0.03  # of an image in any channel at the start, so that it can still respond there
_NO_WORSE = 1.5  # times the errors of the grey fit, which saw only the steadiest channels
_GUIDE_FREQUENCIES = 400  # for each image


def _coloured(scene: Scene, channels: Channels, profile: np.ndarray | None, resolution: float) -> Scene:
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


def _with_coloured_surfaces(scene: Scene, channels: Channels, profile: np.ndarray | None, setup: Setup) -> Scene:
    """Give each resolved star one surface for each end of the band, in place of any emission that mimics colour."""
    ramp, parts = np.linspace(_LEAST_SHARE, 1, len(channels)), []
    for part, flux in zip(scene.parts, scene.fluxes, strict=True):
        star = part.shape
        if isinstance(star, Limb):
            grey = Spectrum.of(flux, setup.reference)
            spectra = tuple(free_spectrum(grey, channels, profile, np.log(r)) for r in (ramp, ramp[::-1]))
            parts.append(Part(star.split(np.repeat(star.picture, 2, axis=0), setup.resolution), spectra))
        elif not isinstance(star, Diffuse):
            parts.append(part)
    return replace(scene, parts=tuple(parts))


def _like_sketch(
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
    most = min(most, max(_MOST_PIXELS // math.prod(emission.grid.shape), 2))
    chosen, shares = fewest_planes(cube, rest, setup.observed.data, most)
    rest = blur(rest, softening) + 1e-30
    shares *= rest[chosen].sum(axis=(1, 2))[:, None]
    logs = np.log(shares + _LEAST_SHARE * shares.sum(axis=0))
    images = regrid(rest[chosen], grid, emission.grid, np.array(emission.origin) - origin) + 1e-30
    spectra = tuple(free_spectrum(Spectrum.of(1, setup.reference), channels, profile, log[plane]) for log in logs)
    scene = replace(stars, parts=(Part(emission.split(images, setup.resolution), spectra), *kept))

    def model(few: Frequencies) -> np.ndarray:
        return sky_visibilities(cube, few.uv, few.wave, few.band) * np.exp(-2j * np.pi * few.uv @ origin)

    return fitted_to_guide(scene, Guide(setup.observed.frequencies, model, _GUIDE_FREQUENCIES * len(chosen)))


def _with_gains_of(noise: Noise, setup: Setup, share: float) -> Setup:
    """More channels say nothing new about errors that a row shares, so those must not grow to hide a misfit."""
    rules = setup.observed.rules
    if not (noise.is_usual and (constrain := rules.constrain)):
        return setup
    most = np.full(noise.variances.shape, np.inf)
    for kind in noise.sharing.data.observables:
        most[:, KINDS.index(kind), OF_ROW_MEAN] = noise.variances[:, KINDS.index(kind), OF_ROW_MEAN] * (
            share**2 if kind in AMPLITUDE_KINDS else 1
        )
    most[np.setdiff1d(np.arange(len(most)), noise.sharing.data.column("instrument"))] = np.inf
    rules = replace(rules, constrain=partial(_capped, constrain, most))
    return replace(setup, observed=replace(setup.observed, rules=rules))


def _capped(constrain: Callable[[np.ndarray], np.ndarray], most: np.ndarray, variances: np.ndarray) -> np.ndarray:
    return constrain(np.minimum(variances, most))


def cube_setup(grey: Posterior, setup: Setup, data: Dataset) -> tuple[Setup, Channels, np.ndarray | None]:
    """Return the data that a cube is fitted to, the channels that it tells apart, and any line in their spectrum."""
    journal = setup.context.journal
    rows = max(len(np.unique(o.row)) for o in data.observables.values())
    errors = Observed(data, setup.observed.rules).errors(grey.scene)
    channels = working_channels(data, errors, int(np.clip(tuning.CUBE_VALUES // rows, *_CHANNELS)))
    native = native_channels(data.column("wave"), data.column("band"))
    if len(channels) < len(native):
        journal.note(f"the model tells {len(channels)} bins of wavelength apart; within one, the data look alike")
        if data.correlation is not None:
            journal.note(f"the bins do without OI_CORR: each counts as at most {_INDEPENDENT_CHANNELS} channels")
        data = binned(data, channels, _INDEPENDENT_CHANNELS)
    if "v2" in data and "t3amp" in data and len(data) > 2 * tuning.CUBE_VALUES:
        journal.note("fitted the cube without T3AMP, which adds little to so many V2; its chi-square is still given")
        data = data.without("t3amp")
    gain_share = max((_CHANNELS[1] / max(len(native), _CHANNELS[1])) ** 0.5, _LEAST_GAIN_SHARE)
    setup = _with_gains_of(grey.noise, setup.on(kept_rows(data, tuning.CUBE_VALUES, setup.context)), gain_share)
    setup = replace(setup, observed=replace(setup.observed, noise_slack=tuning.FINAL_NOISE_TOLERANCE))
    return setup, channels, line_profile(data, channels)


def cube_scenes(greys: list[Posterior], setup: Setup, data: Dataset, context: Context) -> tuple[list[Posterior], Setup]:
    """Fit all the data with scenes whose parts have spectra of their own. Return the best."""
    journal, grey = context.journal, greys[0]
    setup, channels, profile = cube_setup(grey, setup, data)
    data = setup.observed.data

    def fitted(scene: Scene, number: int) -> Posterior:
        effective_parameters = (
            grey.laplace.effective_parameters + 30 * sum(part.shape.count for part in scene.parts) + len(channels)
        )
        # What the grey scene took for calibration errors may have been colour.
        variances = (
            grey.noise.variances if grey.noise.is_usual or not setup.observed.rules.constrain else usual_variances(data)
        )
        noise = carried_noise(replace(grey, scene=scene, noise=replace(grey.noise, variances=variances)), setup)
        fit = fit_scene(
            setup.observed, scene, noise, tuning.ROUNDS, effective_parameters=effective_parameters, round_steps=_STEPS
        )
        if fit.noise.is_usual and not (number or fit.converged):
            fit = fit_scene(
                setup.observed,
                fit.scene,
                fit.noise,
                tuning.ROUNDS,
                rough=False,
                effective_parameters=fit.laplace.effective_parameters,
                round_steps=_STEPS,
            )
        setup.log("cube", number, fit)
        journal.listener.tick()
        return fit

    journal.listener.begin("fitting the cube", 2)
    # Colour can show that a resolved star lies in diffuse emission, where a few channels could not.
    starry = [fit for fit in greys[1:] if len(fit.scene.limbs) > len(grey.scene.limbs)]
    starts = [grey, *sorted(starry, key=lambda fit: fit.laplace.effective_parameters)[:1]]
    scenes = [_coloured(fit.scene, channels, profile, setup.resolution) for fit in starts]
    simple = max(context.executor.on_threads(lambda scene: fitted(scene, 0), scenes), key=lambda fit: fit.evidence)
    patterns = np.count_nonzero(
        spectral_patterns(data, setup.observed.errors(simple.scene), channels)[0] > _ABOVE_NOISE
    )
    if not patterns:
        return [simple], setup
    rivals, is_lone_star = [simple], len(grey.scene.parts) == len(grey.scene.limbs) == 1
    # Diffuse emission would take the light of a surface that has colours.
    if is_lone_star or (grey.scene.limbs and not grey.noise.is_usual):
        surfaces = fitted(_with_coloured_surfaces(scenes[0], channels, profile, setup), 1)
        if is_lone_star and surfaces.noise.is_usual and surfaces.noise.strain < _NO_WORSE * grey.noise.strain:
            return [max(simple, surfaces, key=lambda fit: fit.evidence)], setup
        rivals.append(surfaces)
    cube, origin = sketch(grey, setup, channels)
    stars = scenes[-1]
    if not grey.noise.is_usual:  # stars that were found in a poor fit may be anything
        far = (p for p in stars.parts if p.spectra[0].functions is None)
        stars = replace(
            stars, parts=tuple(p for p in far if isinstance(p.shape, Source) or setup.config.model.background)
        )
    scene = _like_sketch(
        stars, cube, origin, min(_IMAGES_PER_PATTERN * int(patterns), _MOST_IMAGES), channels, profile, setup
    )
    return [max(*rivals, fitted(scene, 1), key=lambda fit: fit.evidence)], setup
