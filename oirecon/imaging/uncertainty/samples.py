"""sample = image + (dx/dz) dz, with dz drawn from the Laplace posterior of one of the scenes

Scenes are drawn by their shares, so the samples hold the spread between priors and between minima too.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from oirecon.core.grid import unit_flux
from oirecon.core.limits import MAX_SAMPLE_VOXELS, check_limit
from oirecon.core.sky import Sky
from oirecon.imaging.choice.setup import Setup
from oirecon.imaging.picture import Canvas, Member
from oirecon.imaging.uncertainty.maps import ErrorMaps
from oirecon.operators.blur import blur

_FOR_THE_MAPS = 48  # samples, which give a deviation to 10%
_STEP = 1e-2  # of the finite difference, in posterior deviations
_GOLDEN = (5**0.5 - 1) / 2  # its multiples share out any number of samples evenly among the scenes


def _draws(
    member: Member, canvas: Canvas, resolution: float, anchored: bool, departures: np.ndarray
) -> Iterator[np.ndarray]:
    scene = member.fit.scene
    weights, images = member.layers(canvas)
    values, slides = scene.gather("values"), None
    if not anchored and not scene.stars:
        # The data leave the position free, and that is no uncertainty of the image.
        slides = np.array(np.gradient(images, axis=(1, 2)))
        smooth = blur(np.tensordot(slides, weights.mean(axis=0), (1, 0)), 2**0.5 * resolution / canvas.grid.pixel)
        measure = np.linalg.pinv(
            np.tensordot(smooth, np.tensordot(slides, weights.mean(axis=0), (1, 0)), ((1, 2), (1, 2)))
        ) @ smooth.reshape(2, -1)
    for departure in departures:
        other_weights, others = member.layers(canvas, scene.at(values + _STEP * departure))
        change, reweighting = (others - images) / _STEP, (other_weights - weights) / _STEP
        if slides is not None:
            change -= np.tensordot(measure @ np.tensordot(weights.mean(axis=0), change, 1).ravel(), slides, 1)
        mixing, layers = np.hstack([weights + reweighting, weights]), np.concatenate([images, change])
        yield unit_flux(
            np.maximum(np.tensordot(mixing.astype(np.float32), layers.astype(np.float32), 1), np.float32(1e-30))
        )


def posterior_maps(members: Sequence[Member], canvas: Canvas, sky: Sky, setup: Setup) -> ErrorMaps:
    wanted, seed = setup.config.samples, setup.config.seed
    check_limit("pixels in the samples", wanted * sky.planes.size, MAX_SAMPLE_VOXELS)
    count = max(wanted, _FOR_THE_MAPS)
    owner = np.searchsorted(np.cumsum([member.share for member in members])[:-1], np.arange(count) * _GOLDEN % 1)
    squares, kept = np.zeros(sky.planes.shape, np.float32), np.empty((wanted, *sky.planes.shape), np.float32)
    image = sky.planes.astype(np.float32)
    for number, member in enumerate(members):
        places = np.flatnonzero(owner == number)
        departures = member.fit.departures(np.random.default_rng([seed, 4, number]), len(places))
        for place, sample in zip(
            places, _draws(member, canvas, setup.resolution, setup.anchored, departures), strict=True
        ):
            squares += (sample - image) ** 2
            if place < wanted:
                kept[place] = sample
    return ErrorMaps(sky.planes, np.sqrt(squares / count, dtype=float), samples=kept if wanted else None)
