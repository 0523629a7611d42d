"""Proposals that add or change one thing in a scene, and the pruning of what the data do not measure."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from oirecon.core.components import LOWEST_BACKGROUND
from oirecon.core.dataset import AMPLITUDE_KINDS
from oirecon.core.grid import Grid
from oirecon.imaging.choice.survey import EVIDENT, Proposal, Survey, cloud_doubt, doubt, rebased
from oirecon.imaging.search.geometry import SMALLEST_FIELD, edge_flux
from oirecon.operators.blur import blur
from oirecon.scene.cloud import Cloud
from oirecon.scene.layout import image_part, is_clumpy, is_near
from oirecon.scene.scene import Part, Scene
from oirecon.scene.shape import Background
from oirecon.scene.source import LOG_DIAMETER, POINT, SOFTNESS, Source
from oirecon.scene.spectrum import COLOUR
from oirecon.scene.textured import Textured
from oirecon.solvers.evidence import Posterior

_WORTH_A_FIT = 4.0  # deviations by which a linear test must favour a change
_CROWDED = 0.02  # share of a cloud's flux in the outer tenth of its field
_GROWTH, _WIDEST = 1.4, 40  # of a crowded field, and the resolution elements beyond which it grows no more
_FAINT, _OUTER_FLUX = 0.04, 0.04  # of the peak, and the share of the flux below it that may be a background
_SMEARED = 0.002  # change of the visibilities below which smearing is not worth its cost
_MEASURED = 3.0  # deviations at which a colour, a softness, a size or a flux counts as measured
_DARKENED = 0.12  # the softness that limb darkening can give a star
_KNOT, _KNOT_SPREAD = 0.8, 0.3  # the softness to expect of the clumps of a cloud
_STANDS_OUT = 2.0  # times the brightness of a cloud; a star outshines its surroundings by far more
_HALO_FLUX = 0.03  # first guess
_HALO_WIDTH = 2.0  # first guess of its FWHM, in diameters of the stars


def background(fit: Posterior, survey: Survey) -> Iterator[Proposal]:
    scene = rebased(fit.scene)
    if not may_add_background(scene, survey):
        return
    (flux,), (error,) = survey.significance(fit, -survey.observed.respond(scene).value[:, None])
    if abs(flux) > _WORTH_A_FIT * error and flux > LOWEST_BACKGROUND and (flux > 0 or not survey.config.model.stars):
        part = replace(survey.part(Background(), min(abs(flux), 0.5)), sign=1 if flux > 0 else -1)
        yield Proposal(scene.adding(part), "a background", EVIDENT + doubt(fit) * (2 if flux < 0 else 0.5))


def colours(fit: Posterior, survey: Survey) -> Iterator[Proposal]:
    """Let sources and the background differ in colour from the image."""
    scene, view = fit.scene, survey.observed.views[fit.scene.smearing]
    if not (survey.has_colour and survey.finds_sources):
        return
    total, colour = scene.respond(view).value, np.log(view.frequencies.wave / scene.reference)
    for number in scene.having(Source, Background):
        part = scene.parts[number]
        if part.spectra[0].is_coloured or number == image_part(scene) or part.sign < 0:
            continue
        change = scene.fluxes[number] * (part.shape.respond(view).value[:, 0] - total) * colour
        (index,), (error,) = survey.significance(fit, change[:, None])
        if abs(index) > _WORTH_A_FIT * error:
            scene = scene.replacing(number, replace(part, spectra=(part.spectra[0].with_colour(True),)))
    if scene is not fit.scene:
        yield Proposal(scene, "colours", EVIDENT + doubt(fit))


def smearing(fit: Posterior, survey: Survey) -> Iterator[Proposal]:
    if survey.may_smear and not fit.scene.smearing:
        smeared = replace(fit.scene, smearing=True)
        change = survey.observed.respond(smeared).value - survey.observed.respond(fit.scene).value
        if np.sqrt(np.mean(np.abs(change) ** 2)) > _SMEARED:
            yield Proposal(smeared, "smearing", 0)


def outskirts(fit: Posterior, survey: Survey) -> Iterator[Proposal]:
    """Take a cloud's faint outer light for a background, or give it more room."""
    scene = rebased(fit.scene)
    for number in scene.having(Cloud):
        part, flux = scene.parts[number], scene.fluxes[number]
        cloud: Any = part.shape
        image, grid = cloud.picture, cloud.grid
        smooth = blur(image, 2 * survey.resolution / grid.pixel)
        bright = image * (smooth > _FAINT * smooth.max())
        outer = flux * (1 - bright.sum())
        if outer > _OUTER_FLUX and may_add_background(scene, survey):
            inner = survey.part(
                survey.cloud_around(bright[0] + 0.05 * image[0], grid, cloud.origin, 0.01), flux - outer
            )
            yield Proposal(
                scene.replacing(number, inner, survey.part(Background(), outer)), "a background", 0, guided=True
            )
        has_room = grid.field < 0.95 * (survey.fixed_field or np.inf) and grid.field < _WIDEST * survey.resolution
        if has_room and edge_flux(image) * flux > _CROWDED:
            wider = survey.cloud(image[0], grid, cloud.origin, _GROWTH * grid.field, cloud.origin)
            yield Proposal(
                scene.replacing(number, replace(part, shape=wider)), "a wider field", EVIDENT + doubt(fit), guided=True
            )


def may_add_background(scene: Scene, survey: Survey) -> bool:
    # With no calibrated amplitudes, a background is the same as a fainter total.
    data = survey.observed.data
    is_measurable = any(kind in data and data[kind].order.min() < 0 for kind in AMPLITUDE_KINDS)
    return is_measurable and survey.config.model.background is None and not scene.having(Background)


def with_halo(scene: Scene, survey: Survey) -> Scene:
    """Add faint smooth light around the brightest star."""
    scene = rebased(scene)
    star: Any = scene.parts[image_part(scene)].shape
    width = max(_HALO_WIDTH * star.diameter, 4 * survey.resolution)
    grid = Grid.square(48, max(1.5 * width, SMALLEST_FIELD * survey.resolution) / 48)
    halo = survey.cloud(0.5 ** ((2 * grid.radius / width) ** 2), grid, star.place, grid.field, star.place)
    return scene.adding(survey.part(halo, _HALO_FLUX))


def has_surroundings(fit: Posterior, survey: Survey) -> bool:
    """Tell whether smooth light of any shape around the brightest star would improve the fit."""
    star: Any = fit.scene.parts[image_part(fit.scene)].shape
    uv, spacing = survey.observed.frequencies.uv, max(star.diameter / 2, 1.2 * survey.resolution)
    places = spacing * (np.indices((7, 7)).reshape(2, -1) - 3) + star.place[:, None]
    blobs = np.exp(-2j * np.pi * uv @ places - 5 * spacing**2 * (uv**2).sum(axis=1, keepdims=True))
    changes = blobs - survey.observed.respond(fit.scene).value[:, None]
    return survey.gain_from(fit, _HALO_FLUX / 10 * changes) > EVIDENT + cloud_doubt(fit)


def halo(fit: Posterior, survey: Survey) -> Iterator[Proposal]:
    if not fit.scene.having(Cloud) and has_surroundings(fit, survey):
        yield Proposal(with_halo(fit.scene, survey), "a halo", EVIDENT + cloud_doubt(fit))


def _is_clump(scene: Scene, number: int, resolution: float) -> bool:
    """Tell whether a part is a resolved source that hardly stands out from the cloud around it."""
    source = scene.parts[number].shape
    if not isinstance(source, Source) or source.diameter < resolution:
        return False
    around = 0.0
    for other in scene.having(Cloud):
        cloud: Any = scene.parts[other].shape
        grid, (east, north) = cloud.grid, source.place - cloud.origin
        near = np.hypot(grid.east - east, grid.north[:, None] - north) < (source.diameter + resolution) / 2
        brightness = blur(cloud.picture[0], resolution / grid.pixel) * scene.fluxes[other] / grid.pixel**2
        around += brightness[near].max(initial=0)
    return bool(scene.fluxes[number] / (np.pi * source.diameter**2 / 4) < _STANDS_OUT * around)


def pruned(fit: Posterior, survey: Survey) -> Scene | None:
    """Return the scene without the sources, sizes and colours that the data do not measure, if it has any."""
    deviations, parts, changed = iter(fit.deviations), [], False
    flux_errors = np.std([np.log(np.abs(s.fluxes)) for s in fit.variants(np.random.default_rng(0), 24)], axis=0)
    for number, part in enumerate(fit.scene.parts):
        shape, spectrum = part.shape, part.spectra[0]
        of_shape, of_spectrum, *_ = islice(deviations, 1 + len(part.spectra))
        if not survey.finds_sources or isinstance(shape, Textured):
            parts.append(part)
            continue
        is_main = number == image_part(fit.scene)
        is_doubtful = flux_errors[number] > 1 / _MEASURED or _is_clump(fit.scene, number, survey.resolution)
        if not is_main and isinstance(shape, Source) and is_doubtful:
            changed = True
            continue
        if spectrum.is_coloured and abs(spectrum.index) < _WORTH_A_FIT * of_spectrum[COLOUR]:
            spectrum = spectrum.with_colour(False)
        if isinstance(shape, Source) and shape.diameter:
            if 2 * of_shape[LOG_DIAMETER] > 1 / _MEASURED:
                shape = replace(shape, parameters=shape.parameters.reset([LOG_DIAMETER, SOFTNESS], [POINT, 0]))
            elif spectrum.is_coloured or not is_near(fit.scene, number, survey.resolution):  # it is written as a disc
                shape = replace(shape, parameters=shape.parameters.reset(SOFTNESS, 0)) if of_shape[SOFTNESS] else shape
            elif is_clumpy(fit.scene):
                if shape.parameters.mean[SOFTNESS] != _KNOT:
                    shape = replace(shape, parameters=shape.parameters.reset(SOFTNESS, _KNOT, _KNOT_SPREAD))
            elif shape.parameters.spread[SOFTNESS] > _DARKENED and shape.softness < 2 * of_shape[SOFTNESS]:
                shape = replace(shape, parameters=shape.parameters.reset(SOFTNESS, _DARKENED / 2, _DARKENED))
        changed |= shape is not part.shape or spectrum is not part.spectra[0]
        parts.append(Part(shape, (spectrum,), part.sign))
    return replace(fit.scene, parts=tuple(parts)) if changed else None
