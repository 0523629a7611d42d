"""V = (V_continuum + r G) / (1 + r), with G a round Gaussian whose position follows the velocity

The first guess of the gas that emits a line. This crude model gives its size, and the axis of its velocities.
"""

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


def _gaussian(scene: Scene, ratio: LineRatio, line: LineProfile, noise: Noise, setup: Setup) -> np.ndarray:
    """Return the centre and the shift for each deviation of the line, in beams, and the logs of width and height."""
    observed = Observed(fewer_rows(setup.observed.data.without("t3amp"), tuning.COMPETING_VALUES), setup.observed.rules)
    at, continuum = observed.frequencies, observed.respond(scene).value
    covariance = Noise.of(observed.data, noise.variances).covariance
    lit = np.flatnonzero((at.wave > line.wave[0] - line.width) & (at.wave < line.wave[-1] + line.width))
    uv, ratios = (2 * np.pi * setup.resolution * at.uv[lit]).astype(np.float32), np.exp(ratio.log_flux(at.wave[lit]))
    levers = np.hstack([uv, uv * ((at.wave[lit] - line.centre) / line.width)[:, None]]).astype(np.float32)
    level_error = _LEVEL_ERROR if line.is_measured else _GUESSED_LEVEL_ERROR

    def residuals(trials: np.ndarray) -> np.ndarray:
        own = trials.T.astype(np.float32)
        angle, size = levers @ own[:4], np.exp(-np.outer((uv**2).sum(axis=1), np.exp(2 * own[4])).clip(max=60) / 2)
        height = np.outer(ratios, np.exp(level_error * own[5]))
        visibilities = continuum[:, None].repeat(len(trials), axis=1)
        visibilities[lit] = (visibilities[lit] + height * size * (np.cos(angle) - 1j * np.sin(angle))) / (1 + height)
        return np.hstack([robust(covariance.whitened(observed.term.errors(visibilities))), trials[:, 5:]])

    centre = scene.parts[scene.brightest(scene.stars) if scene.stars else image_part(scene)].shape.position
    starts = np.array([[*centre / setup.resolution, 0, 0, np.log(width), 0] for width in _WIDTHS])
    ends, costs = least_squares_from_each(residuals, starts, tuning.DESCENT_STEPS, np.array([1e-3, 1.0]))
    return ends[costs.argmin()] * [1, 1, 1, 1, 1, level_error]


def with_gas(scene: Scene, line: LineProfile, channels: Channels, noise: Noise, setup: Setup) -> Scene:
    ratios = line.in_channels(channels, np.unique(setup.given.column("wave")))
    level_error = _LEVEL_ERROR if line.is_measured else _GUESSED_LEVEL_ERROR
    ratio = LineRatio.near(
        ratios, np.hypot(line.error, _CHANNEL_ERROR * ratios), level_error, channels, scene.reference
    )
    *position, log_width, log_height = _gaussian(scene, ratio, line, noise, setup)
    centre, shift = setup.resolution * np.reshape(position, (2, 2))
    lit = np.flatnonzero(ratios)
    first, last = np.flatnonzero(ratios > _FAINTEST_NODE * ratios.max())[[0, -1]]
    nodes = channels.wave[first : last + 1]
    if len(nodes) > tuning.MOST_NODES:
        nodes = np.linspace(nodes[0], nodes[-1], tuning.MOST_NODES)
    edges = np.array([0, *channels.cuts, np.inf])
    evolution = Evolution(nodes, tuning.LINE_ORDERS, (edges[lit[0]], edges[lit[-1] + 1]))
    light = setup.light(np.ones((1, 1)), Grid.square(1, setup.resolution), centre)
    width = setup.resolution * np.clip(np.exp(log_width), _NARROWEST, _WIDEST)
    gas = Gas.shifting(light, width, shift, evolution, (nodes[[0, -1]] - line.centre) / line.width)
    return scene.adding(Part(gas, (ratio.with_flux(np.exp(log_height)),)))
