"""V = (V_continuum + r G) / (1 + r), with G a round Gaussian whose position follows the velocity

The first guess of the gas that emits a line. This crude model gives its size, and the axis of its velocities.
"""

from dataclasses import dataclass

import numpy as np

from oirecon.core.channels import Channels
from oirecon.core.grid import Grid
from oirecon.fitting.least_squares import least_squares_from_each
from oirecon.fitting.posterior import Observed
from oirecon.likelihood.lenient import robust
from oirecon.likelihood.noise.model import Noise
from oirecon.model.layout import image_part
from oirecon.model.parts.evolution import Evolution
from oirecon.model.parts.gas import Gas
from oirecon.model.scene import Part, Scene
from oirecon.model.spectrum import LineRatio
from oirecon.search import tuning
from oirecon.search.cubes.line import LineProfile
from oirecon.search.setup import Setup
from oirecon.selection.reduction import fewer_rows

_WIDTHS = (0.3, 1.5)  # beams: the deviations from which the Gaussian descends
_NARROWEST, _WIDEST = 0.15, 8.0  # beams
_LEVEL_ERROR, _GUESSED_LEVEL_ERROR = 0.03, 1.0  # of the log of a line's height
_FAINTEST_NODE = 0.04  # of the peak; a fainter wing looks like its neighbour
_CHANNEL_ERROR = 0.03  # of each channel's ratio, which varies between nights


@dataclass(frozen=True)
class GasGuess:
    ratio: LineRatio
    centre: np.ndarray  # east and north, in mas
    shift: np.ndarray  # of that, for each deviation of the line's profile
    width: float  # the deviation of each channel's light, in mas


def guess_gas(scene: Scene, line: LineProfile, channels: Channels, noise: Noise, setup: Setup) -> GasGuess:
    """The ``scene`` is the continuum."""
    ratios = line.in_channels(channels, np.unique(setup.given.column("wave")))
    level_error = _LEVEL_ERROR if line.is_measured else _GUESSED_LEVEL_ERROR
    ratio = LineRatio.near(
        ratios, np.hypot(line.error, _CHANNEL_ERROR * ratios), level_error, channels, scene.reference
    )
    observed = Observed(fewer_rows(setup.observed.data.without("t3amp"), tuning.COMPETING_VALUES), setup.observed.rules)
    at, continuum = observed.frequencies, observed.respond(scene).value
    covariance = Noise.of(observed.data, noise.variances).covariance
    lit = np.flatnonzero((at.wave > line.wave[0] - line.width) & (at.wave < line.wave[-1] + line.width))
    uv, ratios = (2 * np.pi * setup.resolution * at.uv[lit]).astype(np.float32), np.exp(ratio.log_flux(at.wave[lit]))
    levers = np.hstack([uv, uv * ((at.wave[lit] - line.centre) / line.width)[:, None]]).astype(np.float32)

    def residuals(trials: np.ndarray) -> np.ndarray:
        """Trials hold the centre and the shift in beams, the log of the width, and the height in its errors."""
        own = trials.T.astype(np.float32)
        angle, size = levers @ own[:4], np.exp(-np.outer((uv**2).sum(axis=1), np.exp(2 * own[4])).clip(max=60) / 2)
        height = np.outer(ratios, np.exp(level_error * own[5]))
        visibilities = continuum[:, None].repeat(len(trials), axis=1)
        visibilities[lit] = (visibilities[lit] + height * size * (np.cos(angle) - 1j * np.sin(angle))) / (1 + height)
        return np.hstack([robust(covariance.whitened(observed.term.errors(visibilities))), trials[:, 5:]])

    centre = scene.parts[scene.brightest(scene.stars) if scene.stars else image_part(scene)].shape.position
    starts = np.array([[*centre / setup.resolution, 0, 0, np.log(width), 0] for width in _WIDTHS])
    ends, costs = least_squares_from_each(residuals, starts, tuning.DESCENT_STEPS, np.array([1e-3, 1.0]))
    *position, log_width, height = ends[costs.argmin()]
    centre, shift = setup.resolution * np.reshape(position, (2, 2))
    width = setup.resolution * np.clip(np.exp(log_width), _NARROWEST, _WIDEST)
    return GasGuess(ratio.with_flux(np.exp(level_error * height)), centre, shift, width)


def with_gas(scene: Scene, line: LineProfile, channels: Channels, noise: Noise, setup: Setup) -> Scene:
    guess = guess_gas(scene, line, channels, noise, setup)
    ratios = line.in_channels(channels, np.unique(setup.given.column("wave")))
    lit = np.flatnonzero(ratios)
    first, last = np.flatnonzero(ratios > _FAINTEST_NODE * ratios.max())[[0, -1]]
    nodes = channels.wave[first : last + 1]
    if len(nodes) > tuning.MOST_NODES:
        nodes = np.linspace(nodes[0], nodes[-1], tuning.MOST_NODES)
    edges = np.array([0, *channels.cuts, np.inf])
    evolution = Evolution(nodes, tuning.LINE_ORDERS, (edges[lit[0]], edges[lit[-1] + 1]))
    light = setup.light(np.ones((1, 1)), Grid.square(1, setup.resolution), guess.centre)
    gas = Gas.shifting(light, guess.width, guess.shift, evolution, (nodes[[0, -1]] - line.centre) / line.width)
    return scene.adding(Part(gas, (guess.ratio,)))
