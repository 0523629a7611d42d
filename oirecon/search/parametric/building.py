"""From the parts that the settings state to a scene, with the ranges that the data give to what is free."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from oirecon.core.channels import GREY, Channels
from oirecon.core.dataset import Dataset
from oirecon.core.errors import OireconError
from oirecon.core.grid import unit_flux
from oirecon.model.parameters import Parameters
from oirecon.model.parts.background import Background
from oirecon.model.parts.closed_form import UniformDisc
from oirecon.model.parts.geometric import DarkenedDisc, Gaussian, GaussianRing
from oirecon.model.parts.keplerian import Keplerian
from oirecon.model.parts.template import Template
from oirecon.model.quantities import LINES, SHAPES
from oirecon.model.scene import Part
from oirecon.model.shape import Shape
from oirecon.model.sky import Sky
from oirecon.model.specification import Specification, StatedPart
from oirecon.model.spectrum import COLOUR, LOG_FLUX, Blackbody, LineRatio, Spectrum, free_spectrum
from oirecon.model.stated import StatedScene
from oirecon.model.unknowns import Scales, Unknowns
from oirecon.run.context import Context
from oirecon.search.scan import search_radius
from oirecon.settings.config import Config

_LARGEST, _LARGEST_BEAMS = 1.2, (12.0, 150.0)  # size, in fringes of the shortest baseline and in resolution elements
_NO_SETTINGS = Context(Config())
_UNSEEN = -60.0  # log flux of a cube's plane at the wavelengths of the others
_GEOMETRIC: dict[str, Callable[[Parameters, float], Shape]] = {
    "disc": DarkenedDisc,
    "gaussian": Gaussian,
    "ring": GaussianRing,
}


def scales_of(data: Dataset) -> Scales:
    resolution = data.resolution
    largest = np.clip(_LARGEST / (data.column("longest_leg").min() * resolution + 1e-30), *_LARGEST_BEAMS)
    return Scales(resolution, float(largest) * resolution, search_radius(data) * resolution)


def _shape(part: StatedPart, resolution: float, config: Config) -> Shape:
    """The image is a background until it is given a form."""
    if part.shape in ("background", "image"):
        return Background()
    is_uniform = part.shape == "disc" and (part.settings["limb_darkening"], part.settings["axis_ratio"]) == (0, 1)
    if part.shape == "point" or is_uniform:
        # COMPONENTS holds only power laws, so in a cube a star of another spectrum goes on the pixels. A line
        # leaves no star's share a power law.
        has_power_law = "index" in part.settings and not (part.has_free_spectrum or config.model.has_line)
        return replace(UniformDisc.uniform(np.zeros(2), 0), is_given=has_power_law or not config.cube.wanted)
    return _GEOMETRIC[part.shape](Parameters.of(np.zeros(len(SHAPES[part.shape])), 0), resolution)


def _from_file(sky: Sky, spectrum: Spectrum, wave: np.ndarray, resolution: float) -> Part:
    """Keep the planes that the data see. Their sums give the part a spectrum, which its own law multiplies."""
    wave = np.union1d(wave, spectrum.reference)
    used = np.unique(sky.channels.assign(wave))
    planes = Channels.nearest(sky.channels.wave[used], sky.channels.band[used])
    shape = Template(Parameters.of(np.zeros(4), 0), resolution, unit_flux(sky.planes[used]), sky.grid, planes)
    if len(sky.planes) == 1:
        return Part(shape, (spectrum,))
    logs = np.interp(wave, sky.channels.wave, np.log(sky.planes.sum(axis=(1, 2))))
    logs -= logs[np.searchsorted(wave, spectrum.reference)]
    spectrum = replace(spectrum, parameters=Parameters.of([0, 0, 1], 0), channels=Channels.nearest(wave, 0 * wave))
    of_planes = (np.where(planes.assign(wave) == number, logs, _UNSEEN) for number in range(len(used)))
    return Part(shape, tuple(replace(spectrum, functions=own[:, None]) for own in of_planes))


def _checked_image(name: str, part: StatedPart, sky: Sky) -> Sky:
    if part.has_free_spectrum and len(sky.planes) > 1:
        raise OireconError(f"model.parts: {name}.spectrum: the cube {part.path} has a spectrum of its own")
    if sky.composite:
        raise OireconError(
            f"model.parts: {name}.path: {part.path} has stars or a background beside its pixels, which a part "
            "cannot hold; give that result to --model instead"
        )
    return sky


def stated_scene(
    parts: Specification, data: Dataset, context: Context = _NO_SETTINGS, scales: Scales | None = None
) -> StatedScene:
    """Return the scene in the middle of its priors. Unless they are given, the data set the ``scales`` of those."""
    config, unknowns, wave = context.config, Unknowns(parts, scales or scales_of(data)), data.column("wave")
    reference, resolution = config.model.reference_wave or data.middle_wave, unknowns.scales.resolution
    built = []
    for name, part in parts.items():
        spectrum = (Blackbody if "temperature" in part.settings else Spectrum)(Parameters.of([0, 0], 0), reference)
        if part.shape in LINES:  # it has no light until the continuum has been fitted
            disc = Keplerian(Parameters.of(np.zeros(len(SHAPES[part.shape])), 0), resolution, np.zeros(0))
            built.append(Part(disc, (LineRatio.within(np.zeros(0, int), GREY, reference),)))
        elif part.path is None:
            built.append(Part(_shape(part, resolution, config), (spectrum,)))
        else:
            built.append(_from_file(_checked_image(name, part, context.images[part.path]), spectrum, wave, resolution))
    scene = StatedScene(tuple(built), bool(config.grid.smearing), unknowns=unknowns, latent=Parameters.of([], []))
    return scene.placed_at(np.zeros(len(unknowns)))


def with_free_spectra(scene: StatedScene, channels: Channels, profile: np.ndarray | None) -> StatedScene:
    """Let the parts that have ``spectrum: free`` depart from their power laws, except at the reference wavelength."""
    parts = []
    for stated, part in zip(scene.unknowns.parts.values(), scene.parts, strict=True):
        if stated.has_free_spectrum and len(channels) > 1:
            own = free_spectrum(part.spectra[0], channels, profile, np.zeros(len(channels)))
            assert own.functions is not None
            functions = own.functions - own.functions[channels.assign(np.array(own.reference))]
            held = own.parameters.reset([LOG_FLUX, COLOUR], part.spectra[0].parameters.values)
            part = replace(part, spectra=(replace(own, parameters=held, functions=functions),))
        parts.append(part)
    return replace(scene, parts=tuple(parts))
