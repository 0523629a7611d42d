"""Giving the parts of a grey scene spectra, and shapes that change with wavelength."""

from dataclasses import dataclass, replace

import numpy as np

from oirecon.core.channels import Channels
from oirecon.model.layout import is_near
from oirecon.model.parts.evolution import Evolution
from oirecon.model.parts.source import Source
from oirecon.model.scene import Scene
from oirecon.model.shape import Shape
from oirecon.model.spectrum import free_spectrum
from oirecon.search import tuning


@dataclass(frozen=True)
class Colouring:
    channels: Channels
    profile: np.ndarray | None  # of the lines in OI_FLUX
    resolution: float

    @property
    def evolution(self) -> Evolution | None:
        if self.channels.are_narrow_band:
            return None
        wave = self.channels.wave
        span = np.log(wave[-1] / wave[0])
        orders = min(tuning.ORDERS[1] if span > tuning.WIDE_BAND else tuning.ORDERS[0], len(wave) - 1)
        return Evolution(np.geomspace(wave[0], wave[-1], orders + 1), orders)

    def __call__(self, scene: Scene) -> Scene:
        return self.evolving(self.with_spectra(scene))

    def with_spectra(self, scene: Scene) -> Scene:
        parts, flat = [], np.zeros(len(self.channels))
        for number, part in enumerate(scene.rebased().parts):
            spectrum = part.spectra[0]
            if spectrum.functions is None and is_near(scene, number, self.resolution):
                spectrum = free_spectrum(spectrum, self.channels, self.profile, flat)
                part = replace(part, shape=_with_free_size(part.shape), spectra=(spectrum,))
            elif not (spectrum.is_coloured or part.is_line or number in scene.given):
                part = replace(part, spectra=(spectrum.with_colour(True),))  # COMPONENTS can hold only a power law
            parts.append(part)
        return replace(scene, parts=tuple(parts))

    def evolving(self, scene: Scene) -> Scene:
        for number, shape in scene.textured.items():
            if (evolution := self.evolution) and shape.count == 1:
                scene = scene.with_shape(number, shape.evolving(evolution, self.resolution))
        return scene


def _with_free_size(shape: Shape) -> Shape:
    """All the channels may resolve a star that a few did not. If they do not, its size belongs in the errors."""
    if isinstance(shape, Source) and not shape.is_given:
        return shape.freed() if shape.ellipticity is not None else shape.freed().rounded()
    return shape


def steady(scene: Scene) -> Scene:
    """Return the scene with no shape of its continuum changing, so that only the spectra give it colour."""
    for number, shape in scene.textured.items():
        scene = scene.with_shape(number, shape.steady)
    return scene
