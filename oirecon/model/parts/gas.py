"""I(v) = D(x, y) exp(-(v - V)^2 / (2 w^2)), with V = (p . x / h) (h / size)^slope and h = hypot(r, size / 2)

Gas that emits a line: diffuse emission D with a velocity field V and a local width w. r is the elliptical radius of D.
A slope of -1/2 is a Keplerian disc, 0 a wind at its final speed, and 1 a solid rotation or a blast. The fields of its
``evolution`` let the gas depart from that law. Velocities are in deviations of the whole line's profile.
"""

from collections.abc import Hashable
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from oirecon.core.framing import even_size
from oirecon.core.grid import Grid
from oirecon.model.light import Light
from oirecon.model.parameters import Parameters
from oirecon.model.parts.diffuse import Diffuse
from oirecon.model.parts.ellipse import GEOMETRY, Contours
from oirecon.model.parts.evolution import Evolution
from oirecon.model.parts.textured import Painting, from_logs

_KINEMATICS = 5  # parameters after those of D's envelope: p, the slope, log w and v
_FIELD = 7.5  # in sizes
_PIXELS_PER_BEAM, _MOST_PIXELS = 3.0, 64
_FINEST_PIXELS_PER_BEAM = 8  # that it asks of the result
_DETAIL = 0.7  # sizes; barely resolved gas is modelled on this scale, and not on the data's
_USUAL_SLOPE, _SLOPE_SPREAD = 0.3, 0.6
_DEPARTURE = 0.8  # first guess of how far it leaves the law at the ends of the line, in log brightness
_WIDTHS = (0.35, 0.9)  # the range of the first guess of w


@dataclass(frozen=True)
class Gas(Diffuse):
    size: float  # the first guess of the deviation of its light, in mas
    resolution: float

    kind, name = "gas", "gas with a velocity field"
    penalty = 5.0

    @staticmethod
    def shifting(light: Light, width: float, shift: np.ndarray, evolution: Evolution, speeds: np.ndarray) -> "Gas":
        """Start from channels that are Gaussians of deviation ``width``, and ``shift`` for each unit of velocity.

        They lie about the origin of the ``light``. ``speeds`` are the velocities of the first and the last node.
        """
        size = float(np.sqrt(width**2 + shift @ shift))
        detail, field = min(light.resolution, _DETAIL * size), min(_FIELD * size, light.widest)
        pixels = min(even_size(_PIXELS_PER_BEAM * field / detail), _MOST_PIXELS)
        grid = Grid.square(pixels, field / pixels)
        image = np.exp(-((grid.radius / size) ** 2) / 2)
        plain = Diffuse.like(replace(light, image=image, grid=grid, resolution=detail))
        kinematics = Parameters.join(
            Parameters.of(shift / size, 1.0, mean=0),
            Parameters.of([_USUAL_SLOPE], _SLOPE_SPREAD),
            Parameters.of([np.log(np.clip(width / size, *_WIDTHS)), speeds.mean()], [0.5, 0.3]),
        )
        own = {each.name: getattr(plain, each.name) for each in fields(plain)}
        own["parameters"] = plain.parameters.inserting(plain.few, kinematics)
        gas = Gas(**own, size=size, resolution=light.resolution).evolving(evolution, detail, _DEPARTURE)
        change_of_speed = evolution.plain_size(len(gas.parameters)) + gas.few - 1
        return replace(gas, parameters=gas.parameters.reset(change_of_speed, np.ptp(speeds) / 2))

    @property
    def key(self) -> Hashable:
        return Gas

    @property
    def finest(self) -> float:
        return max(self.grid.pixel, self.resolution / _FINEST_PIXELS_PER_BEAM)

    def on_pixels(self, pixel: float) -> Self:
        return self

    def draw(self, grid: Grid, centre: np.ndarray) -> np.ndarray:
        """Its field is often a small part of the image, and only that part is painted."""
        reach, (east, north) = self.grid.field / 2 + 2 * grid.pixel, np.subtract(self.origin, centre)
        rows, columns = np.flatnonzero(abs(grid.north - north) < reach), np.flatnonzero(abs(grid.east - east) < reach)
        if not self.evolution or not (rows.size and columns.size):
            return super().draw(grid, centre)
        middle = np.array([grid.east[columns[len(columns) // 2]], grid.north[rows[len(rows) // 2]]])
        images = np.zeros((self.count, *grid.shape))
        own = super().draw(Grid(len(rows), len(columns), grid.pixel), centre + middle)
        images[:, rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1] = own
        return images

    def paint(self, east: np.ndarray, north: np.ndarray, texture: np.ndarray) -> Painting:
        values, (logs, of_envelope) = self.parameters.values, self.outline(east, north)
        *axis, slope, log_width, speed = values[self.few - _KINEMATICS : self.few].astype(np.float32)
        contours, core = Contours(east - values[0], north - values[1], *values[2:4]), self.size / 2
        squares, of_velocity = contours.radius**2 + core**2, np.empty((GEOMETRY, logs.size), np.float32)
        distance = np.log(squares / self.size**2) / 2
        leaning = contours.slopes(0 * squares, np.array(axis), core, of_velocity)
        contours.slopes(leaning * slope * contours.radius / squares, np.array(axis), core, of_velocity)
        curve, width = np.exp(slope * distance), np.exp(np.clip(log_width, -3, 3))
        lag = (speed - leaning * curve) / width
        of_velocity *= (curve * lag / width).ravel()
        of_envelope[:4] += of_velocity[:4]
        others = np.reshape([leaning * curve * distance * lag / width, lag * lag, -lag / width], (3, -1))
        directions = np.concatenate([of_envelope, of_velocity[4:], others])
        return Painting(from_logs(logs + texture - lag * lag / 2), None, directions)
