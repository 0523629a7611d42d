"""The sky of a written result, fitted to its data again. No search runs, so it is that result which is tested."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from oirecon.analysis.measurement.measure import is_small_star
from oirecon.analysis.measurement.record import Record
from oirecon.analysis.trust.features import Appearance
from oirecon.core.grid import unit_flux
from oirecon.core.motion import Motion
from oirecon.fitting.posterior import Posterior, fit_scene
from oirecon.model.composite import Composite
from oirecon.model.parts.diffuse import Diffuse
from oirecon.model.parts.moving import Moving
from oirecon.model.parts.source import FWHM_PER_DIAMETER, Source
from oirecon.model.scene import Part, Scene
from oirecon.model.shape import POSITION
from oirecon.model.spectrum import Spectrum
from oirecon.search.halving import successive_halving
from oirecon.search.moves.hypotheses import SINGLE_FORMS, candidates
from oirecon.search.setup import Setup
from oirecon.search.starts.scenes import first_fits, starting_noise
from oirecon.search.tuning import FINAL_ROUNDS

_MOSTLY = 0.65  # of the light
_FAINTEST = 1e-4  # keeps the logarithm of a flux finite


def _star(source: Mapping[str, Any], is_primary: bool, resolution: float) -> Source:
    position = np.array([source["east_mas"], source["north_mas"]])
    diameter = source["diameter_mas"] or (source.get("fwhm_mas") or 0) / FWHM_PER_DIAMETER
    star = Source.of(position, diameter, resolution)
    if not diameter:
        star = replace(star, parameters=Source.uniform(position, 0, resolution).parameters)
    if is_primary:  # it marks the origin
        return replace(star, parameters=star.parameters.reset(POSITION, position))
    if "epochs" in source:
        motion = Motion.of_source(source)
        return Moving.along(star.shifted(motion.track(motion.mjd)[0]), motion, 0 * motion.values)
    return star


def _like_the_result(record: Record, shown: Appearance | None, setup: Setup) -> Scene:
    """Return the small stars, the background, and emission like the rest of the light."""
    composite = record.sky.composite or Composite.of(1, 0, setup.reference)
    reference, index, background = composite.reference, composite.image.index, composite.background

    def spectra(flux: float, own_index: float) -> tuple[Spectrum]:
        return (Spectrum.of(max(abs(flux), _FAINTEST), reference, own_index, setup.has_colour and own_index != index),)

    parts, light = [], np.maximum(shown.light, 0) if shown else np.zeros(0)
    for number, source in enumerate(record.stars):
        is_small = is_small_star(source, setup.resolution)
        if number == 0 and shown and not is_small:  # its surface is what the features are on
            continue
        star = _star(source, number == 0, setup.resolution)
        parts.append(Part(star, spectra(source["flux"], source["index"])))
        if shown and not is_small:
            east, north = star.position
            light = light * (np.hypot(shown.grid.east - east, shown.grid.north[:, None] - north) > star.diameter / 2)
    if shown:
        emission = Diffuse.smooth(setup.light(light + 1e-30, shown.grid))[0][0]
        parts.insert(0, Part(emission, spectra(np.sum(light), index)))
    if background.flux:
        parts.append(replace(background, spectra=spectra(background.flux, background.index)))
    return Scene(tuple(parts), record.sky.smearing)


def _peaks_as_stars(shown: Appearance, smearing: bool, setup: Setup) -> list[Scene]:
    """Return the sky of a result that lists no stars, in case that is only stars which were drawn on its pixels."""
    peaks = Source.from_peaks(setup.light(unit_flux(np.maximum(shown.light, 0)), shown.grid))
    if sum(light.sum() for _, light in peaks) < _MOSTLY:
        return []
    return [Scene(tuple(setup.part(star, light.sum()) for star, light in peaks), smearing)]


def refitted(record: Record, shown: Appearance | None, setup: Setup) -> Posterior:
    """A cube is tested as a grey image. A stated model would only find its own features again, so it is set free."""
    if record.scene and not (record.config.model.parts or record.config.cube.wanted):
        return fit_scene(setup.observed, record.scene, starting_noise(record.scene, setup), FINAL_ROUNDS, rough=False)
    scenes = [setup.resembling_sky(_like_the_result(record, shown, setup), record.sky)]
    if shown and not record.stars:
        scenes += _peaks_as_stars(shown, record.sky.smearing, setup)
    fit = first_fits("the result", scenes, setup)[0]
    return successive_halving("forms", list(candidates(SINGLE_FORMS, fit.scene, setup)), fit, setup)[0]
