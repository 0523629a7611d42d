"""log E = level - index log(1 + r^2 / core^2) / 2 - taper r^2 + tilt . x / r + hole(r) + rings(r)

The smooth shape of extended light, where r is an elliptical radius about a free centre. It falls outwards, and one
side may be brighter. A central hole, and rings of any number, are extras that have to pay for themselves in evidence.
kernels/envelope.c computes the radial part.
"""

import math
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from oirecon.core.grid import moments
from oirecon.kernels.library import kernels
from oirecon.model.light import Light
from oirecon.model.parameters import Parameters
from oirecon.model.parts.ellipse import Contours, elliptical_radius
from oirecon.model.parts.field import cosines, matern

_ELLIPTICITY, _TILT = slice(2, 4), slice(4, 6)
LEVEL, _INDEX, _TAPER, _LOG_CORE, _LOG_HOLE, _LOG_RIM, _RINGS = range(6, 13)
_NODES = 256  # at which the profile is tabulated
_REACH = 0.75  # of the profile, in widths of the field: just past the corners
_KNEE = 0.3  # radius, in widths of the field, beyond which nodes thin out, so that outskirts do not break into rings
_USUAL_INDEX, _INDEX_SPREAD = 2.5, 2.0
_USUAL_TAPER, _TAPER_SPREAD = 2.0, 2.0  # in log brightness, at the middle of each side
_USUAL_RIM = 0.1  # the softness of a hole's edge, over its radius
_FINEST = 0.3  # resolution elements; pixels cannot hold a sharper core or rim
_RING_DEPTH = 1.0  # first guess, in log brightness
_NODES_PER_LOG = (_NODES - 1) / math.log1p(_REACH / _KNEE)
_RADII = _KNEE * np.expm1(np.linspace(0, np.log1p(_REACH / _KNEE), _NODES))  # in widths of the field


@cache
def _ring_slopes(count: int) -> np.ndarray:
    """Return the derivatives at the nodes in the parameters from LEVEL on, with only those of the rings filled in."""
    modes = cosines(np.linspace(-0.5, 0.5, _NODES), 1.0, count + 1)[:, 1:].T
    return np.vstack([np.zeros((_RINGS - LEVEL, _NODES), np.float32), modes])


@dataclass(frozen=True)
class Envelope:
    width: float  # of the field
    resolution: float
    hollow: bool = False
    ringed: bool = False

    @property
    def _ring_count(self) -> int:
        return min(max(round(0.7 * self.width / self.resolution), 4), 32) if self.ringed else 0

    def __len__(self) -> int:
        return _RINGS + self._ring_count

    def like(self, logs: np.ndarray, light: Light) -> Parameters:
        """Return parameters that follow the (rows, columns) ``logs``, most closely where there is much ``light``."""
        grid, image = light.grid, light.image / light.image.max()
        centre, ellipticity = moments(np.sqrt(image) * (image > 0.1), grid)[:2]
        if is_centred := light.star is not None and (self.hollow or self.ringed):
            centre = light.star - light.origin
        radius = elliptical_radius(grid.east - centre[0], grid.north - centre[1], *ellipticity)
        node, weight = self._node(radius)[0].ravel(), np.sqrt(image).ravel() + 0.03
        counts = np.bincount(node, weight, _NODES)
        profile = np.bincount(node, weight * logs.ravel(), _NODES) / (counts + 1e-30)
        total = counts * (grid.pixel / self.resolution / 0.3) ** 2  # as if each resolution element were known to 30%
        frequency = np.arange(1, self._ring_count + 1) / (2 * _REACH * self.width)
        rings, features = matern(frequency, 0.12 * self.width, self.resolution, _RING_DEPTH, 1.5)
        linear = [LEVEL, _INDEX, _TAPER, *range(_RINGS, len(self))]
        mean = np.array([0, _USUAL_INDEX, _USUAL_TAPER, *0 * rings])
        spread, trials = np.array([30, _INDEX_SPREAD, _TAPER_SPREAD, *rings]), []
        holes = np.geomspace(0.7 * self.resolution, 0.4 * self.width, 14) if self.hollow else [self.width]
        for core, hole in product(np.geomspace(0.5 * self.resolution, 0.3 * self.width, 6), holes):
            values = np.zeros(len(self))
            values[[_LOG_CORE, _LOG_HOLE, _LOG_RIM]] = np.log([core, hole, 2 * _USUAL_RIM])
            values[linear] = mean
            table, slopes = self._profile(values)
            design = slopes[np.subtract(linear, LEVEL)] * spread[:, None]
            white = np.linalg.solve(
                (design * total) @ design.T + np.eye(len(mean)), design @ (total * (profile - table))
            )
            values[linear] += white * spread
            trials.append((total @ (profile - table - white @ design) ** 2 + white @ white, values))
        values = min(trials, key=lambda trial: trial[0])[1]
        return Parameters.join(
            Parameters.of(centre + light.origin, self.resolution * (0.5 if is_centred else 2)),
            Parameters.of(ellipticity, 0.4, mean=0),
            Parameters.of([0, 0], 0.3, features=np.ones((2, 1))),
            Parameters.of(values[LEVEL], 0),
            Parameters.of(values[[_INDEX, _TAPER]], spread[1:3], mean[1:3]),
            Parameters.of(values[_LOG_CORE], 1.0),
            Parameters.of(values[_LOG_HOLE], 0.5 if self.hollow else 0),
            Parameters.of(values[_LOG_RIM], 0.6 if self.hollow else 0, np.log(_USUAL_RIM)),
            Parameters.of(values[_RINGS:], rings, 0, features * [1, 2] if self.ringed else None),
        )

    def paint(self, values: np.ndarray, east: np.ndarray, north: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return log E as (rows, columns), and its (parameters, pixels) derivatives."""
        contours = Contours(east - values[0], north - values[1], *values[_ELLIPTICITY])
        table, columns = self._profile(values)
        logs, rises = np.empty((2, *contours.radius.shape), np.float32)
        directions, nodes = np.empty((len(self), logs.size), np.float32), self._node(contours.radius)
        tabulated = _NODES, len(columns), table, columns
        kernels.envelope_pixels(logs.size, *nodes, *tabulated, logs, rises, directions[LEVEL:])
        logs += contours.slopes(rises, values[_TILT], self.resolution, directions)
        return logs, directions

    def _profile(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the radial part at the nodes, and its derivatives in the parameters from LEVEL on."""
        table, slopes = np.empty(_NODES, np.float32), _ring_slopes(self._ring_count).copy()
        form = self.width, _FINEST * self.resolution, self.hollow
        kernels.envelope_profile(_NODES, _RADII, *form, len(slopes), values[LEVEL:], table, slopes)
        return table, slopes

    def _node(self, radius: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the nearest node, how far past it each radius lies, and the nodes for each mas."""
        node, (beyond, density) = np.empty(radius.shape, np.int32), np.empty((2, *radius.shape), np.float32)
        kernels.envelope_nodes(radius.size, radius, _KNEE * self.width, _NODES_PER_LOG, _NODES, node, beyond, density)
        return node, beyond, density
