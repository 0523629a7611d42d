"""P(u) = sum I exp(-2 pi i u . scale R x)

An image or cube from a file, such as one from radiative transfer. R turns it from north through east by ``rotation``
degrees. Each pixel is a point, as in every image that oirecon reads, and each wavelength takes the nearest plane.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from oirecon.core.channels import Channels
from oirecon.core.framing import light_box
from oirecon.core.grid import Grid, unit_flux
from oirecon.model.parts.closed_form import ClosedForm
from oirecon.model.shape import POSITION
from oirecon.operators.fourier.nufft import NufftSampling

_LOST = 1e-4  # share of the flux that may lie beyond its reach on each side
_PIXELS_PER_BEAM = 8  # the most that it asks for
_MOST_SUBPIXELS = 4  # on a side, into which a pixel is cut where it is drawn on smaller ones


@dataclass(frozen=True)
class Template(ClosedForm):
    resolution: float
    planes: np.ndarray  # (channels, rows, columns), each of unit flux
    grid: Grid
    channels: Channels

    kind, name = "file", "an image from a file"

    @property
    def count(self) -> int:
        return len(self.planes)

    @cached_property
    def _radius(self) -> float:
        return float(np.hypot(*np.abs(light_box(self.planes, self.grid, _LOST)).max(axis=0)))

    def reach(self, own: np.ndarray) -> np.ndarray:
        return own[0] * self._radius

    @property
    def finest(self) -> float:
        return max(self.grid.pixel * self.physical()["scale"], self.resolution / _PIXELS_PER_BEAM)

    def bounds(self, resolution: float) -> np.ndarray:
        reach = self.reach(self.parameters.values[POSITION.stop :])
        return self.position + np.array([[-1], [1]]) * (reach + 2 * resolution)

    def centred(self, own: np.ndarray, uv: np.ndarray, wave: np.ndarray) -> np.ndarray:
        (scale, rotation), plane = own, self.channels.assign(wave)
        order = np.argsort(plane, kind="stable")
        values = np.empty((len(uv), len(scale)), np.result_type(own, np.complex64))
        turned = np.outer(uv[order] @ [1j, 1], scale * np.exp(-1j * np.radians(rotation))).ravel()
        is_single = own.dtype == np.float32
        sampling = NufftSampling(
            self.grid,
            np.column_stack([turned.imag, turned.real]),
            plane[order].repeat(len(scale)),
            self.count,
            1e-4 if is_single else 1e-10,
            is_single,
        )
        values[order] = sampling.forward(self.planes).reshape(values.shape)
        return values

    def draw(self, grid: Grid, centre: np.ndarray) -> np.ndarray:
        """Share the light of each pixel among the four new pixels around it."""
        scale, rotation = self.parameters.values[POSITION.stop :]
        cuts = int(np.clip(np.ceil(self.grid.pixel * scale / grid.pixel - 0.01), 1, _MOST_SUBPIXELS))
        offsets = (np.arange(cuts) - (cuts - 1) / 2) * self.grid.pixel / cuts
        points = np.add.outer(self.grid.north[:, None] + 1j * self.grid.east, offsets[:, None] + 1j * offsets)
        points = points.ravel() * scale * np.exp(1j * np.radians(rotation)) + (self.position - centre) @ [1j, 1]
        rows, columns = (points.real - grid.north[0]) / grid.pixel, (grid.east[0] - points.imag) / grid.pixel
        origins = np.arange(len(points)) // cuts**2
        moving = sparse.csr_array((grid.rows * grid.columns, self.planes[0].size))
        for row in (np.floor(rows), np.floor(rows) + 1):
            for column in (np.floor(columns), np.floor(columns) + 1):
                inside = (row >= 0) & (row < grid.rows) & (column >= 0) & (column < grid.columns)
                shares = (1 - np.abs(rows - row)) * (1 - np.abs(columns - column))
                places = (row * grid.columns + column)[inside].astype(int), origins[inside]
                moving += sparse.csr_array((shares[inside], places), moving.shape)
        return unit_flux((moving @ self.planes.reshape(self.count, -1).T).T.reshape(-1, *grid.shape) + 1e-300)
