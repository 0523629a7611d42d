"""Putting fitted scenes on the pixels and planes of the result, and averaging them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from oirecon.analysis.coarse_pixels import with_visibilities
from oirecon.analysis.placement import drawn_parts, stars_outside
from oirecon.core.channels import Channels, grouped_channels, merge_channels
from oirecon.core.framing import SMALLEST_FIELD, enclose, light_box
from oirecon.core.grid import Grid, centroid, unit_flux
from oirecon.fitting.posterior import Posterior, descend
from oirecon.likelihood.prediction import sky_visibilities
from oirecon.model.composite import Composite
from oirecon.model.layout import (
    NEAR,
    composite_of,
    draw_parts,
    extent,
    in_image,
    likeness,
    overview,
)
from oirecon.model.scene import Scene
from oirecon.model.sky import Sky
from oirecon.operators.blur import blur
from oirecon.regularised.start import Start
from oirecon.run.context import Support
from oirecon.run.grid import SHARP_PIXELS_PER_BEAM, choose_grid
from oirecon.search.finalists import shares_of
from oirecon.search.setup import Setup

_VARIANTS = 200  # give an error to 5%
_LEARNED = 1.1  # on the errors, since the sizes of the noise are themselves learned from few tracks
_SHARP_SIZE = 128  # pixels on a side to aim for, where there are stars
_PICTURE_SIZE = 400  # the most, of an image that only shows stars
_FINEST_SIZE = 1024  # of the image that coarse pixels are fitted to
_SAME_OBJECT_DB = 6.0  # scenes that agree less than this are different answers, and their mean is none
_FEW_PLANES = 300  # more would make a file of fine pixels too large
_FINE_VOXELS = 2**23  # the most that the detail of a part may ask for
_SAME_PLANE = 0.01  # relative difference, at the resolution of the data, within which channels share a plane


@dataclass(frozen=True)
class Canvas:
    grid: Grid
    channels: Channels
    wave: np.ndarray  # the distinct wavelengths of the data
    support: Support | None = None

    @cached_property
    def averaging(self) -> sparse.csr_array:
        """Return the (planes, wavelengths) matrix of the mean over each plane."""
        plane = self.channels.assign(self.wave)
        entries = 1 / np.bincount(plane)[plane], (plane, np.arange(len(plane)))
        return sparse.csr_array(entries, (len(self.channels), len(plane)))


@dataclass(frozen=True)
class Member:
    """One of the scenes behind a result."""

    fit: Posterior
    share: float
    numbers: list[int]  # of the parts in the image
    centre: np.ndarray  # the point of the scene at the image's origin
    agrees: bool  # with the best one; if not, it is another minimum, and enters only the samples
    is_picture: bool = False  # the image only shows the stars, and the composite holds all their flux

    @property
    def in_light(self) -> list[int]:
        """Return the parts whose flux the image holds."""
        return [] if self.is_picture else self.numbers

    def departures(self, count: int) -> np.ndarray:
        """Return (count, parameters) errors of the numbers that are reported."""
        return self.fit.departures(np.random.default_rng(0), count) * _LEARNED

    @cached_property
    def variants(self) -> list[Scene]:
        """Return scenes that scatter as those errors do."""
        values = self.fit.scene.gather("values")
        return [self.fit.scene.at(values + departure) for departure in self.departures(_VARIANTS)]

    def composite(self, wave: np.ndarray) -> Composite | None:
        return composite_of(self.fit.scene, self.in_light, wave, self.centre)

    def layers(self, canvas: Canvas, scene: Scene | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Return (planes, images) weights and (images, rows, columns), whose product is the cube."""
        scene = scene or self.fit.scene
        shares = scene.shares(canvas.wave)
        weights = np.concatenate([shares[number] for number in self.numbers])
        images = draw_parts(scene, self.numbers, canvas.grid, self.centre)
        if canvas.support:
            images = unit_flux(images * canvas.support(canvas.grid))
        return canvas.averaging @ (weights / weights.sum(axis=0)).T, images

    def planes(self, canvas: Canvas) -> np.ndarray:
        return np.tensordot(*self.layers(canvas), 1)


def _sharp_pixel(scene: Scene, numbers: list[int], field: float, resolution: float) -> float:
    """Return a fine pixel size that puts the sources near the centres of pixels."""
    sizes = resolution / np.clip(_SHARP_SIZE * resolution / field, *SHARP_PIXELS_PER_BEAM) * np.linspace(1, 0.85, 30)
    sizes, blur = np.array([float(f"{size:.3g}") for size in sizes]), np.zeros(len(sizes))
    for number in set(numbers) & set(scene.compact):
        between = np.outer(1 / sizes, scene.parts[number].shape.position) % 1
        blur += scene.fluxes[number] * (between * (1 - between)).sum(axis=1)
    return float(sizes[blur.argmin()])


def brightest_point(scene: Scene, numbers: list[int]) -> np.ndarray:
    """Return the position of the brightest compact source among some parts, or the origin if there is none."""
    points = [number for number in scene.compact if number in numbers]
    if not points:
        return np.zeros(2)
    return scene.compact[scene.brightest(points)].position


def frame(
    scene: Scene, numbers: list[int], planes: int, setup: Setup, start: Start | None, sharp: bool = True
) -> tuple[Grid, np.ndarray]:
    """Return the grid of the image, and the point of the scene that lies at its origin."""
    settings, resolution = setup.config.grid, setup.resolution
    image, coarse, middle = overview(scene, resolution)
    low, high = extent(scene, numbers, resolution)
    is_pinned = setup.has_phase_centre(scene) or len(numbers) < len(scene.drawn)
    is_pinned |= settings.origin == "star" and bool(scene.stars)
    is_wide = any(np.hypot(*scene.parts[n].shape.position) > NEAR * resolution for n in scene.compact)
    stays = is_pinned or is_wide or not settings.recentre
    centre = np.zeros(2) if stays else centroid(image, coarse) + middle
    field = max(enclose(low - centre, high - centre, anchored=True)[0], SMALLEST_FIELD * resolution)
    if start and setup.config.start.image:
        grid = start.grid
    elif (
        sharp
        and planes <= _FEW_PLANES
        and not (settings.size or settings.pixel_size)
        and set(numbers) & set(scene.stars)
    ):
        grid = choose_grid(
            settings.model_copy(update={"pixel_size": _sharp_pixel(scene, numbers, field, resolution)}),
            field,
            resolution,
        )
    else:
        grid = choose_grid(settings, field, resolution, planes)
    finest = min(scene.parts[number].shape.finest for number in numbers)
    finest = max(finest, field * math.sqrt(planes / _FINE_VOXELS))
    if sharp and finest < grid.pixel and not (start or settings.size or settings.pixel_size):
        grid = choose_grid(
            settings.model_copy(update={"pixel_size": float(f"{finest:.3g}")}), field, resolution, planes
        )
    if not stays and grid.field < field:  # keep the light inside, rather than the photocentre in the middle
        low, high = (corner + middle for corner in light_box(image, coarse, 2e-3))
        room = np.maximum(np.array(grid.shape[::-1]) * grid.pixel - (high - low) - 2 * grid.pixel, 0) / 2
        centre = np.clip(centre, (low + high) / 2 - room, (low + high) / 2 + room)
    on_a_pixel = np.zeros(2)
    if sharp and not is_pinned and grid.pixel > resolution / SHARP_PIXELS_PER_BEAM[0]:
        on_a_pixel = brightest_point(scene, numbers)  # between coarse pixels it would lose its contrast
    return grid, grid.origin_near(centre, on_a_pixel)


def picture_of_stars(fit: Posterior, setup: Setup) -> tuple[Grid, Member]:
    """Return a grid that holds all the stars of a scene. It may be coarse, since nothing is computed from it."""
    scene, settings, resolution = fit.scene, setup.config.grid, setup.resolution
    field = max(enclose(*extent(scene, scene.drawn, resolution), anchored=True)[0], SMALLEST_FIELD * resolution)
    pixel = max(_sharp_pixel(scene, scene.drawn, field, resolution), float(f"{field / _PICTURE_SIZE:.3g}"))
    grid = choose_grid(settings.model_copy(update={"pixel_size": settings.pixel_size or pixel}), field, resolution)
    return grid, Member(fit, 1.0, scene.drawn, np.zeros(2), True, is_picture=True)


def members_of(fits: Sequence[Posterior], grid: Grid, centre: np.ndarray, cube: bool, setup: Setup) -> list[Member]:
    members = []
    for fit, share in zip(fits, shares_of(fits), strict=True):
        if share:
            is_best, fit = fit is fits[0], on_pixels(fit, grid.pixel, setup)
            scene = fit.scene
            snr, shift = (np.inf, 0 * centre) if is_best else likeness(scene, fits[0].scene, setup.resolution)
            has_origin = setup.observed.data.fixes_position or setup.config.model.stars or setup.config.model.parts
            own = centre if has_origin else centre + shift
            numbers = [n for n in drawn_parts(scene, cube, setup) if n not in stars_outside(scene, grid, own)]
            members.append(Member(fit, float(share), numbers, own, snr > _SAME_OBJECT_DB))
    return members


def average(members: Sequence[Member], canvas: Canvas, resolution: float) -> Sky:
    members = [member for member in members if member.agrees]
    shares, best = [member.share for member in members], members[0]
    planes = unit_flux(np.average([member.planes(canvas) for member in members], axis=0, weights=shares) + 1e-300)
    each = [member.composite(canvas.wave) for member in members]
    if composite := next(filter(None, each), None):
        alone = Composite.of(1, 0, composite.reference)
        tables = [(own or alone).table for own in each]
        tables = [own if len(own) == len(tables[0]) else tables[0] for own in tables]
        composite = (each[0] or alone).with_table(np.average(tables, axis=0, weights=shares))
    return Sky(planes, canvas.grid, canvas.channels, composite, best.fit.scene.smearing, resolution)


def sharpened(sky: Sky, members: Sequence[Member], canvas: Canvas, setup: Setup) -> Sky:
    """Keep the visibilities of stars on the coarse pixels that settings can ask for."""
    grid, stars = sky.grid, any(set(m.numbers) & set(m.fit.scene.stars) for m in members if m.agrees)
    factor = min(math.ceil(SHARP_PIXELS_PER_BEAM[1] * grid.pixel / setup.resolution), _FINEST_SIZE // max(grid.shape))
    if not stars or members[0].is_picture or len(sky.planes) > 1 or factor < 3:
        return sky
    finer = replace(canvas, grid=Grid(factor * grid.rows, factor * grid.columns, grid.pixel / factor))
    exact = replace(average(members, finer, setup.resolution), composite=None, smearing=False)
    at = setup.observed.frequencies
    return replace(
        sky, planes=with_visibilities(sky.planes, grid, at.uv, sky_visibilities(exact, at.uv, at.wave, at.band))
    )


def distinct_channels(scene: Scene, native: Channels, resolution: float) -> Channels:
    """Give neighbouring channels one plane for as long as the scene looks the same in them."""
    numbers = in_image(scene, resolution, True)
    _, grid, centre = overview(scene, resolution)
    images = blur(draw_parts(scene, numbers, grid, centre), resolution / grid.pixel)
    values, vectors = np.linalg.eigh(np.tensordot(images, images, ((1, 2), (1, 2))))
    shares = scene.shares(native.wave)
    looks = np.concatenate([shares[number] for number in numbers]).T @ (vectors * np.sqrt(np.maximum(values, 0)))
    looks /= np.linalg.norm(looks, axis=1, keepdims=True)
    labels, first = np.zeros(len(native), int), 0
    # A barely resolved line looks the same in every channel, but each has a photocentre of its own.
    in_line = scene.line_share(native.wave) > 0
    for index in range(1, len(native)):
        group = looks[first : index + 1]
        is_new = np.linalg.norm(group - group.mean(axis=0), axis=1).max() > _SAME_PLANE
        is_new |= native.wave[index] - native.wave[index - 1] > 3 * max(native.band[index], 0.02 * native.wave[index])
        is_new |= in_line[index] | in_line[index - 1]
        labels[index] = labels[index - 1]
        if is_new:
            first = index
            labels[index] += 1
    # Other programs give a wavelength the plane with the nearest centre, so a wide plane sheds ends that suffer.
    while True:
        means = np.add.reduceat(looks, np.flatnonzero(np.diff(labels, prepend=-1))) / np.bincount(labels)[:, None]
        nearest = merge_channels(native.wave, native.band, labels).assign(native.wave)
        strays = (nearest != labels) & (np.linalg.norm(looks - means[nearest], axis=1) > 2 * _SAME_PLANE)
        finer = np.cumsum(np.diff(2 * labels + strays, prepend=int(strays[0])) != 0)
        if finer[-1] == labels[-1]:
            return grouped_channels(native, labels)
        labels = finer


def on_pixels(fit: Posterior, pixel: float, setup: Setup) -> Posterior:
    """Fit the scene again, if its parts need other pixels to be drawn as they were fitted."""
    parts = tuple(replace(part, shape=part.shape.on_pixels(pixel)) for part in fit.scene.parts)
    if all(new.shape is old.shape for new, old in zip(parts, fit.scene.parts, strict=True)):
        return fit
    scene = replace(fit.scene, parts=parts)
    term = setup.observed.term.under(fit.noise.covariance)
    return replace(fit, scene=descend(setup.observed, scene, term, fit.laplace, tolerance=0.05)[0])
