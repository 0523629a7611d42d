"""Where a companion is expected, and where bandwidth smearing has to be modelled for it."""

import numpy as np

from oirecon.model.layout import NEAR
from oirecon.model.parts.source import Source
from oirecon.model.scene import Scene
from oirecon.operators.fourier.smearing import smearing_cycles
from oirecon.search import tuning
from oirecon.search.scan import search_radius
from oirecon.search.setup import Setup


def source_at(position: np.ndarray, diameter: float, setup: Setup) -> Source:
    """Return a companion under the prior that separations are spread evenly in their logarithm."""
    trials = 2 * np.pi * np.log(search_radius(setup.observed.data)) * (1 + position @ position / setup.resolution**2)
    return Source.of(position, diameter, setup.resolution, trials)


def fades(setup: Setup, separation: float) -> bool:
    """Tell whether smearing may be modelled, and would matter for a source this far from the centre."""
    at = setup.observed.frequencies
    return setup.may_smear and smearing_cycles(at.uv, at.wave, at.band, separation) > tuning.FADING


def is_erased(offset: np.ndarray, smearing: bool, setup: Setup) -> bool:
    """Tell whether the channels are too wide to hold the fringes of a source this far from the brightest light.

    The field of an image is exempt, since files often overstate their widths, and chance aliases lie further out.
    """
    if np.hypot(*offset) < NEAR * setup.resolution:
        return False
    at = setup.observed.frequencies
    return bool(np.sinc(at.uv @ offset * at.band / at.wave).mean() < tuning.LEAST_CONTRAST[smearing])


def erased_sources(scene: Scene, setup: Setup) -> list[int]:
    """A scene that leaves smearing out could otherwise use fringes that no instrument would have seen."""
    centre = scene.parts[scene.brightest(scene.drawn)].shape.position
    return [n for n, source in scene.compact.items() if is_erased(source.position - centre, scene.smearing, setup)]
