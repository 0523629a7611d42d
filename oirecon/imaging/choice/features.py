"""Proposals that turn the peaks of a cloud into sources, and its discs into stars with a limb."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from scipy import ndimage

from oirecon.core.grid import moments, regrid, unit_flux
from oirecon.imaging.choice.adjustments import may_add_background
from oirecon.imaging.choice.survey import EVIDENT, Proposal, Survey, doubt, rebased
from oirecon.operators.blur import blur
from oirecon.scene.cloud import Cloud
from oirecon.scene.limb import Limb
from oirecon.scene.scene import Part, Scene
from oirecon.scene.shape import Background
from oirecon.scene.source import Source
from oirecon.scene.textured import elliptical_radius
from oirecon.solvers.evidence import Posterior

_LEVELS = (0.2, 0.35, 0.5, 0.65)  # of a peak, at which its outline is tried
_COMPACT, _KNOT = 1.5, 2.2  # resolution elements: radii at half maximum up to which a peak is a source, or may be one
_FILLED = 0.88  # share of its ellipse that an outline must fill
_SHARP = 0.25  # most that a limb's area may change between levels of 0.8 and 1.25; a Gaussian's changes more
_FAINTEST = 0.015  # share of the cloud's flux; fainter sources are left to the scan
_SPECKLE = 0.03  # of the peak
_MOST_PEAKS = 7  # more belong to an extended object
_ALL = 0.7  # with this share of the flux in features, the rest may be no more than their wings
_NO_REST = 0.93  # and with less than this, the rest may be a background
_RESOLVED = 2.6  # resolution elements across, from which the data pass the first null and can see a limb
_DECISIVE = 8.0  # log evidence; a field's is less accurate than that of a few parameters


@dataclass(frozen=True)
class _Feature:
    shape: Source | Limb
    light: np.ndarray


def _outline(image: np.ndarray, peak: tuple[int, ...], level: float) -> np.ndarray:
    labels = ndimage.label(image >= level * image[peak])[0]
    return labels == labels[peak]


def _feature(
    image: np.ndarray, smooth: np.ndarray, peak: tuple[int, ...], cloud: Cloud, resolution: float
) -> _Feature | None:
    grid, origin = cloud.grid, np.array(cloud.origin)
    outline = _outline(smooth, peak, 0.5)
    centre, stretch, deviation = moments(smooth * outline, grid)
    is_round = np.hypot(*stretch) < 0.75
    is_compact = is_round and 2 * deviation < _COMPACT * resolution
    if not is_compact:
        changes = [
            np.log(_outline(smooth, peak, 0.8 * v).sum() / _outline(smooth, peak, 1.25 * v).sum()) for v in _LEVELS
        ]
        edge = _outline(smooth, peak, _LEVELS[np.argmin(changes)])
        disc = moments(1.0 * edge, grid)
        if min(changes) < _SHARP and edge.sum() * grid.pixel**2 > _FILLED * 4 * np.pi * disc[2] ** 2:
            outline, (centre, stretch, deviation) = edge, disc
        elif not (is_compact := is_round and 2 * deviation < _KNOT * resolution):
            return None
    if smooth[outline].max() > smooth[peak]:
        return None
    radius = elliptical_radius(grid.east - centre[0], grid.north - centre[1], *stretch * (not is_compact))[0]
    reach = (3.2 if is_compact else 2) * deviation + 0.6 * resolution
    around = image[(radius > reach) & (radius < reach + resolution)]
    light = np.maximum(image - (np.median(around) if len(around) else 0), 0) * (radius <= reach)
    if light.sum() < _FAINTEST:
        return None
    if is_compact:
        place, _, deviation = moments(light, grid)
        diameter = 4 * np.sqrt(max(deviation**2 - (0.25 * resolution) ** 2, 0))
        return _Feature(Source.of(place + origin, diameter, resolution, np.log(grid.field / resolution)), light)
    limb = Limb.of(centre + origin, stretch, 2 * deviation, resolution)
    seen, plain = regrid(unit_flux(light), grid, limb.grid, centre), limb.picture[0]
    inside = elliptical_radius(limb.grid.east, limb.grid.north, *stretch)[0] < 2 * deviation - 0.6 * resolution
    contrast = np.log(np.clip(seen / (plain + 1e-30), 0.3, 3))
    return _Feature(limb.with_spots((contrast - contrast[inside].mean()) * inside) if inside.any() else limb, light)


def _features(cloud: Cloud, resolution: float) -> list[_Feature]:
    """Return the features of a cloud, brightest first."""
    image = cloud.picture[0]
    smooth = blur(image, 0.7 * resolution / cloud.grid.pixel)
    maxima = np.argwhere(smooth == ndimage.maximum_filter(smooth, 3))
    found: list[_Feature] = []
    for peak in map(tuple, maxima[np.argsort(-smooth[tuple(maxima.T)])][:_MOST_PEAKS]):
        if not any(other.light[peak] for other in found) and (
            feature := _feature(image, smooth, peak, cloud, resolution)
        ):
            found.append(feature)
    # Speckle has a lower surface brightness than the star that causes it.
    found = [feature for feature in found if feature.light.max() > _SPECKLE * image.max()]
    return sorted(found, key=lambda feature: -feature.light.sum())


def _extracted(scene: Scene, number: int, found: list[_Feature], survey: Survey, alone: bool = False) -> Scene:
    """Replace a cloud by its features, and unless they are ``alone``, by a cloud of what is left."""
    cloud: Any = scene.parts[number].shape
    flux = scene.fluxes[number]
    parts = [survey.part(f.shape, flux * f.light.sum(), isinstance(f.shape, Source) and not alone) for f in found]
    if not alone:
        rest = blur(np.maximum(cloud.picture[0] - sum(f.light for f in found), 0), survey.resolution / cloud.grid.pixel)
        parts.insert(
            0,
            survey.part(
                survey.cloud(rest, cloud.grid, cloud.origin, cloud.grid.field, cloud.origin), flux * rest.sum()
            ),
        )
    return scene.replacing(number, *parts)


def features(fit: Posterior, survey: Survey) -> Iterator[Proposal]:
    scene = rebased(fit.scene)
    for number in scene.having(Cloud) if survey.finds_sources else ():
        found = _features(cast(Cloud, scene.parts[number].shape), survey.resolution)
        share = sum(feature.light.sum() for feature in found)
        if share > _ALL:
            alone = _extracted(scene, number, found, survey, alone=True)
            yield Proposal(alone, "stars alone", -doubt(fit), guided=True)
            if share < _NO_REST and may_add_background(scene, survey):
                rest = survey.part(Background(), scene.fluxes[number] * (1 - share))
                yield Proposal(alone.adding(rest), "stars and a background", -doubt(fit), guided=True)
            if isinstance(star := found[0].shape, Limb):  # spots taken from a cloud can hold a star in a false minimum
                plain = [replace(found[0], shape=star.with_spots(np.zeros(star.grid.shape))), *found[1:]]
                yield Proposal(
                    _extracted(scene, number, plain, survey, alone=True), "a plain star", -doubt(fit), rough=True
                )
        if found and share < 0.98:
            yield Proposal(_extracted(scene, number, found, survey), "stars in a cloud", _DECISIVE, guided=True)


def peaks(fit: Posterior, survey: Survey) -> Iterator[Proposal]:
    """Where the largest feature turned out to be no star, try the others beside it."""
    scene = rebased(fit.scene)
    if survey.finds_sources and len(scene.parts) == 1 and scene.having(Cloud):
        others = [
            f
            for f in _features(cast(Cloud, scene.parts[0].shape), survey.resolution)[1:]
            if isinstance(f.shape, Source)
        ]
        if others:
            yield Proposal(_extracted(scene, 0, others, survey), "stars beside a cloud", _DECISIVE, guided=True)


def limbs(fit: Posterior, survey: Survey) -> Iterator[Proposal]:
    """Give a resolved source a limb and a surface."""
    for number in fit.scene.having(Source) if survey.finds_sources else ():
        part = fit.scene.parts[number]
        source = part.shape
        assert isinstance(source, Source)
        if source.diameter > _RESOLVED * survey.resolution and not source.is_knot and fit.scene.fluxes[number] > 0.15:
            limb = Limb.of(source.place, np.zeros(2), 0.51 * source.diameter, survey.resolution)
            scene = fit.scene.replacing(number, Part(limb, (part.spectra[0].with_colour(False),)))
            yield Proposal(
                scene, "a limb", -EVIDENT - doubt(fit), rough=True
            )  # a real star has one, unless the data object
