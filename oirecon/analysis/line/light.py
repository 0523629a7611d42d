"""light of the line = plane x ratio - continuum

Telling a line's light from the continuum under it, in the cube and in each of its samples.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from oirecon.analysis.solution import Solution
from oirecon.core.channels import Channels
from oirecon.core.dataset import Dataset
from oirecon.core.units import LIGHT_KM_S
from oirecon.operators.blur import blur
from oirecon.search.cubes.channels import line_profile
from oirecon.search.cubes.line import LEAST_LINE, RESOLVES_LINES, WIDEST_LINE

_WING = 0.15  # of a line's peak, where it ends


@dataclass(frozen=True)
class LineLight:
    """Light is in units of the continuum's flux. Stacks hold that of the cube, and then that of each sample."""

    planes: np.ndarray  # the numbers of those in the line
    ratio: np.ndarray  # of each plane's flux to the continuum's
    is_measured: bool  # by OI_FLUX; if not, only the visibilities tell how strong the line is
    continuum: np.ndarray  # (stack, rows, columns)
    light: np.ndarray  # (stack, planes in the line, rows, columns)


def cubes_of(solution: Solution) -> Iterator[np.ndarray]:
    """Yield the planes, and then each sample of them that was kept."""
    errors, planes = solution.errors, solution.sky.planes.astype(np.float32)
    yield planes
    if errors and errors.extended is not None:
        stars = np.maximum(planes - errors.extended[0], 0)
        flux = stars.sum(axis=(1, 2), keepdims=True)
        for sample in errors.extended[1:]:  # the stars have the rest of its flux
            yield sample + stars * (1 - sample.sum(axis=(1, 2), keepdims=True)) / np.maximum(flux, 1e-4)
    elif errors and errors.draws is not None:
        yield from errors.draws


def _of_the_scene(solution: Solution, light: np.ndarray, planes: np.ndarray, profile: np.ndarray | None) -> LineLight:
    """``light`` is in shares of each plane."""
    rest = 1 - light.sum(axis=(2, 3), keepdims=True)
    continua = [(cube[planes] - own).sum(axis=0) for cube, own in zip(cubes_of(solution), light, strict=True)]
    ratio = np.ones(len(solution.sky.planes)) if profile is None else np.exp(profile)
    if len(others := np.delete(ratio, planes)):
        ratio /= np.median(others)
    ratio[planes] = 1 / rest[0].ravel()
    return LineLight(planes, ratio, profile is not None, np.array(continua) / rest.sum(axis=1), light / rest)


def _in_the_line(excess: np.ndarray, channels: Channels, rest: float | None) -> np.ndarray | None:
    narrow = channels.wave >= RESOLVES_LINES * channels.band
    allowed = narrow & (np.abs(channels.wave / rest - 1) * LIGHT_KM_S < WIDEST_LINE if rest else True)
    # Unless the line is named, it must be in emission: dips are mostly the Earth's atmosphere.
    strength = np.abs(excess) if rest else excess
    peak = int(np.argmax(strength * allowed))
    if not allowed[peak] or strength[peak] < LEAST_LINE:
        return None
    near = np.abs(channels.wave / channels.wave[peak] - 1) * LIGHT_KM_S < WIDEST_LINE
    lit = np.flatnonzero(near & narrow & (excess / excess[peak] > _WING))
    runs = np.cumsum(np.diff(lit, prepend=lit[0]) > 3)  # a double-peaked line has a dip between its peaks
    lit = lit[runs == runs[lit == peak]]
    return np.arange(lit[0], lit[-1] + 1)


def _by_subtraction(solution: Solution, excess: np.ndarray, rest: float | None, is_measured: bool) -> LineLight | None:
    """The continuum is the mean of the nearby planes outside the line."""
    channels = solution.sky.channels
    if (planes := _in_the_line(excess, channels, rest)) is None or len(planes) == len(channels):
        return None
    others = np.delete(np.arange(len(channels)), planes)
    distance = np.abs(channels.wave[others] / channels.wave[planes].mean() - 1) * LIGHT_KM_S
    nearness = 1 / (1 + (distance / WIDEST_LINE) ** 4)
    ratio, weights = np.exp(excess - np.average(excess[others], weights=nearness)), nearness * channels.band[others]
    continua, lights = [], []
    for cube in cubes_of(solution):
        continua.append(np.average(cube[others], axis=0, weights=weights + 1e-300))
        lights.append(cube[planes] * ratio[planes, None, None] - continua[-1])
    return LineLight(planes, ratio, is_measured, np.array(continua), np.array(lights))


def line_light(solution: Solution, data: Dataset, rest: float | None) -> LineLight | None:
    sky, errors = solution.sky, solution.errors
    if len(sky.channels) < 4 or (sky.channels.wave < RESOLVES_LINES * sky.channels.band).all():
        return None
    profile = line_profile(data, sky.channels)
    if errors and errors.line is not None and errors.line_planes is not None:
        return _of_the_scene(solution, errors.line, errors.line_planes, profile)
    if profile is not None:
        return _by_subtraction(solution, profile, rest, True)
    # A line adds light beside the star, so it leaves the image less peaked.
    smooth = blur(sky.planes.astype(np.float32), data.resolution / sky.grid.pixel).reshape(len(sky.planes), -1)
    peaks = smooth[:, smooth.mean(axis=0).argmax()].astype(float)
    return _by_subtraction(solution, np.log(np.average(peaks[peaks >= np.median(peaks)]) / peaks), rest, False)
