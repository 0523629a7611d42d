"""The pixel grid, and moving images between grids. Images are (planes, rows, columns), east left, north up."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Grid:
    rows: int
    columns: int
    pixel: float  # mas

    @staticmethod
    def square(size: int, pixel: float) -> "Grid":
        return Grid(size, size, pixel)

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.columns

    @property
    def field(self) -> float:
        return max(self.shape) * self.pixel

    @property
    def east(self) -> np.ndarray:
        return np.arange(self.columns // 2, self.columns // 2 - self.columns, -1.0) * self.pixel

    @property
    def north(self) -> np.ndarray:
        return (np.arange(self.rows) - self.rows // 2) * self.pixel

    @property
    def radius(self) -> np.ndarray:
        return np.hypot(self.east, self.north[:, None])

    def origin_near(self, centre: np.ndarray, point: np.ndarray | float = 0.0) -> np.ndarray:
        """Return the origin nearest to ``centre`` that puts ``point`` in the middle of a pixel."""
        return point + np.rint((centre - point) / self.pixel) * self.pixel

    def cycles_per_pixel(self, uv: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return frequencies along the row index and along the column index."""
        return uv[:, 1] * self.pixel, -uv[:, 0] * self.pixel


def unit_flux(image: np.ndarray) -> np.ndarray:
    return image / image.sum(axis=(-2, -1), keepdims=True)


def centroid(image: np.ndarray, grid: Grid) -> np.ndarray:
    """Return the east and north of the photocentre of all planes together."""
    total = image.sum(axis=0)
    return np.array([total.sum(axis=0) @ grid.east, total.sum(axis=1) @ grid.north]) / total.sum()


def regrid(image: np.ndarray, old: Grid, new: Grid, centre: np.ndarray | tuple[float, float] = (0, 0)) -> np.ndarray:
    """Share each pixel's flux among the new pixels, whose origin lies at ``centre`` (east, north).

    Flux that falls outside is lost. Equal pixels moved by a whole number are copied exactly.
    """
    width = max(old.pixel, new.pixel)

    def shares(source: np.ndarray, destination: np.ndarray) -> np.ndarray:
        steps = np.rint((source - destination[0]) / new.pixel)
        reach = int(np.ceil(width / new.pixel)) + 1
        lattice = destination[0] + (steps + np.arange(-reach, reach + 1)[:, None]) * new.pixel
        totals = np.maximum(1 - np.abs(lattice - source) / width, 0).sum(axis=0)
        return np.maximum(1 - np.abs(destination[:, None] - source) / width, 0) / totals

    return shares(old.north - centre[1], new.north) @ image @ shares(old.east - centre[0], new.east).T


def moments(image: np.ndarray, grid: Grid) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the photocentre of one plane, the two terms of its ellipticity, and its deviation."""
    centre, image = centroid(image[None], grid), unit_flux(image)
    x, y = grid.east - centre[0], grid.north[:, None] - centre[1]
    xx, yy, xy = (float((image * m).sum()) for m in (x * x + grid.pixel**2 / 12, y * y + grid.pixel**2 / 12, x * y))
    area = np.sqrt(xx * yy - xy**2)
    return centre, np.array([(yy - xx) / 2, -xy]) / area, float(np.sqrt(area))
