"""sample = image + (dx/dz) dz, with dz drawn from the Laplace posterior of one of the scenes

Scenes are drawn by their shares, so the samples hold the spread between priors and between minima too. No prior
is the sky's own. Where several scenes share the odds their spread shows that. Where one takes most of them the learned
priors are widened instead, up to twice for a scene that stands alone.
Each sample also has a wavelength scale of its own.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from oirecon.analysis.rendering import Canvas, Member
from oirecon.analysis.uncertainty.agreement import agreement, enlargement
from oirecon.analysis.uncertainty.maps import ErrorMaps, draws_for
from oirecon.analysis.uncertainty.sources import extended_parts
from oirecon.core.channels import GREY
from oirecon.core.grid import centroid, regrid, unit_flux
from oirecon.core.limits import MAX_SAMPLE_VOXELS, check_limit
from oirecon.model.layout import overview
from oirecon.model.sky import Sky
from oirecon.operators.alignment import Aligner
from oirecon.operators.blur import blur
from oirecon.search.setup import Setup

_FOR_THE_MAPS = 48  # samples, which give a deviation to 10%; a very large cube gets fewer
_ALONE = (0.75, 1.0), (1.0, 2.0)  # shares of the best scene, and the widening of its priors at those
_LOOSE = (17.0, 22.0), (1.2, 0.95)  # agreements of a few samples in dB, and the factors on the errors at those
_OF_PLAIN_SHAPES = 1.15  # that factor where no field can take up what discs and ellipses lack
_PILOTS = 6
_STEP = 1e-2  # of the finite difference, in posterior deviations
_GOLDEN = (5**0.5 - 1) / 2  # its multiples share out any number of samples evenly among the scenes


def _layers_of(member: Member, parts: Sequence[int]) -> np.ndarray:
    """Tell for each of the member's layers whether it belongs to one of some parts."""
    return np.repeat(np.isin(member.numbers, parts), [member.fit.scene.parts[n].shape.count for n in member.numbers])


def _light(mixing: np.ndarray, layers: np.ndarray, chosen: np.ndarray, planes: np.ndarray | slice) -> np.ndarray:
    """Return the light of some layers in some planes. The layers may be followed by their changes."""
    chosen = np.resize(chosen, len(layers))
    return np.tensordot(mixing[planes][:, chosen], layers[chosen], 1)


def _draws(
    member: Member, canvas: Canvas, setup: Setup, departures: np.ndarray
) -> Iterator[tuple[np.ndarray, Callable[[np.ndarray, np.ndarray | slice], np.ndarray]]]:
    """Yield samples, each with a way to get the light of some of its layers."""
    scene, resolution = member.fit.scene, setup.resolution
    weights, images = member.layers(canvas)
    mean = np.tensordot(weights.mean(axis=0), images, 1)
    growth = setup.config.wavelength_error * enlargement(images, canvas.grid, centroid(mean[None], canvas.grid))
    scales = np.random.default_rng([setup.config.seed, 6])
    values, slides = scene.gather("values"), None
    if not setup.anchored and not scene.stars:
        # The data leave the position free, and that is no uncertainty of the image.
        slides = np.array(np.gradient(images, axis=(1, 2)))
        smooth = blur(np.tensordot(slides, weights.mean(axis=0), (1, 0)), 2**0.5 * resolution / canvas.grid.pixel)
        measure = np.linalg.pinv(
            np.tensordot(smooth, np.tensordot(slides, weights.mean(axis=0), (1, 0)), ((1, 2), (1, 2)))
        ) @ smooth.reshape(2, -1)
    for departure in departures:
        other_weights, others = member.layers(canvas, scene.at(values + _STEP * departure))
        change, reweighting = (others - images) / _STEP, (other_weights - weights) / _STEP
        change += scales.standard_normal() * growth
        if slides is not None:
            change -= np.tensordot(measure @ np.tensordot(weights.mean(axis=0), change, 1).ravel(), slides, 1)
        mixing, layers = np.hstack([weights + reweighting, weights]), np.concatenate([images, change])
        mixing, layers = mixing.astype(np.float32), layers.astype(np.float32)
        yield unit_flux(np.maximum(np.tensordot(mixing, layers, 1), np.float32(1e-30))), partial(_light, mixing, layers)


def _for_the_prior(member: Member, canvas: Canvas, setup: Setup, prior_widening: float) -> float:
    """Return a factor on the errors. The more an image owes to its prior, the more a wrong prior matters."""
    if not member.fit.scene.has_pixels:
        return _OF_PLAIN_SHAPES
    canvas = replace(canvas, channels=GREY)
    departures = member.fit.departures(np.random.default_rng(0), _PILOTS, prior_widening)
    pilots = np.array([sample for sample, _ in _draws(member, canvas, setup, departures)])
    own = Sky(unit_flux(member.planes(canvas)), canvas.grid)
    return float(np.interp(agreement(own, pilots, setup.resolution), *_LOOSE))


def posterior_maps(members: Sequence[Member], canvas: Canvas, sky: Sky, setup: Setup) -> tuple[ErrorMaps, np.ndarray]:
    """Return the maps, and the mean over the planes of a few samples."""
    wanted, seed = setup.config.samples, setup.config.seed
    check_limit("pixels in the samples", wanted * sky.planes.size, MAX_SAMPLE_VOXELS)
    few = draws_for(sky.planes)
    count = max(wanted, min(_FOR_THE_MAPS, 2 * few))
    owner = np.searchsorted(np.cumsum([member.share for member in members])[:-1], np.arange(count) * _GOLDEN % 1)
    squares, kept = np.zeros(sky.planes.shape, np.float32), np.empty((wanted, *sky.planes.shape), np.float32)
    greys = np.empty((few, 1, *sky.grid.shape), np.float32)
    image, extended = sky.planes.astype(np.float32), np.empty((1 + few, *sky.planes.shape), np.float32)
    line_planes = np.flatnonzero(canvas.averaging @ members[0].fit.scene.line_share(canvas.wave))
    line = np.zeros((1 + few, len(line_planes), *sky.grid.shape), np.float32)

    def apart(member: Member) -> tuple[np.ndarray, np.ndarray]:
        scene = member.fit.scene
        return _layers_of(member, extended_parts(scene, setup.resolution)), _layers_of(member, scene.lines)

    extended[0], agreeing = 0, [member for member in members if member.agrees]
    for member in agreeing:
        layers, (is_extended, is_line) = member.layers(canvas), apart(member)
        share = member.share / sum(each.share for each in agreeing)
        extended[0] += share * _light(*layers, is_extended, slice(None))
        line[0] += share * _light(*layers, is_line, line_planes)
    prior_widening = float(np.interp(max(member.share for member in members), *_ALONE))
    widening = _for_the_prior(members[0], canvas, setup, prior_widening)
    for number, member in enumerate(members):
        positions, (is_extended, is_line) = np.flatnonzero(owner == number), apart(member)
        departures = member.fit.departures(np.random.default_rng([seed, 4, number]), len(positions), prior_widening)
        for position, (sample, light) in zip(
            positions, _draws(member, canvas, setup, widening * departures), strict=True
        ):
            squares += (sample - image) ** 2
            kept[position : position + 1] = sample
            if position < few:
                greys[position], extended[1 + position] = sample.mean(axis=0), light(is_extended, slice(None))
                line[1 + position] = light(is_line, line_planes)
    deviation = np.sqrt(squares / count, dtype=float)
    maps = ErrorMaps(sky.planes, deviation, 0, kept if wanted else None, extended=extended)
    # Scenes that make a line of a mixture cannot tell its light from the continuum's.
    if len(line_planes) and all(member.fit.scene.lines for member in members):
        maps = replace(maps, line=line, line_planes=line_planes)
    return maps, greys


def share_samples(member: Member, wave: np.ndarray) -> np.ndarray:
    """Return (samples, wavelengths) of the share of the light that lies in the image."""
    scene, samples = member.fit.scene, []
    for departure in member.fit.departures(np.random.default_rng(0), _FOR_THE_MAPS):
        shares = np.array([share.sum(axis=0) for share in scene.at(scene.gather("values") + departure).shares(wave)])
        samples.append(shares[member.numbers].sum(axis=0) / shares.clip(0).sum(axis=0))
    return np.array(samples)


def scene_samples(member: Member, setup: Setup) -> tuple[Sky, np.ndarray]:
    """Return one scene's mean image on coarse pixels, with a few samples of it."""
    _, grid, centre = overview(member.fit.scene, setup.resolution)
    member, canvas = replace(member, centre=centre), Canvas(grid, GREY, np.unique(setup.observed.data.column("wave")))
    departures = member.fit.departures(np.random.default_rng([setup.config.seed, 4]), _FOR_THE_MAPS // 3)
    draws = [sample for sample, _ in _draws(member, canvas, setup, departures)]
    return Sky(unit_flux(member.planes(canvas)), grid), np.array(draws)


def samples_beside(sky: Sky, member: Member, setup: Setup) -> np.ndarray:
    """Return samples of a scene, moved onto an image of the same object that was made in another way."""
    own, draws = scene_samples(member, setup)
    shift = Aligner(sky.planes, sky.grid, setup.resolution, own.grid.field).match(own.planes, own.grid)[1]
    return regrid(draws, own.grid, sky.grid, shift) + 1e-30
