"""FWHM = sqrt(2 ln 2) / (pi u_rms), along each principal axis of the coverage

The Gaussian that has the curvature of the dirty beam's central peak.
"""

from dataclasses import dataclass

import numpy as np

from oirecon.core.dataset import Dataset
from oirecon.core.grid import Grid

_MOST_ELONGATED = 20.0  # a single baseline resolves nothing across itself


@dataclass(frozen=True)
class Beam:
    major_mas: float
    minor_mas: float
    pa_deg: float

    @staticmethod
    def of(data: Dataset) -> "Beam":
        uv = np.concatenate(
            [o.uv.reshape(-1, 2) for o in ([data["v2"]] if "v2" in data else data.observables.values())]
        )
        squares, axes = np.linalg.eigh(uv.T @ uv / len(uv))
        major, minor = np.sqrt(2 * np.log(2) / np.maximum(squares, squares[1] / _MOST_ELONGATED**2)) / np.pi
        return Beam(float(major), float(minor), float(np.degrees(np.arctan2(*axes[:, 0])) % 180))

    def outline(self, count: int = 48) -> np.ndarray:
        """Return (2, count) east and north around its half maximum."""
        turn = np.linspace(0, 2 * np.pi, count)
        points = (self.major_mas * np.cos(turn) + 1j * self.minor_mas * np.sin(turn)) / 2
        points = points * np.exp(1j * np.radians(self.pa_deg))
        return np.array([points.imag, points.real])

    def restored(self, image: np.ndarray, grid: Grid) -> np.ndarray:
        """Return one plane convolved with the beam, in flux per beam."""
        shape, angle = (2 * grid.rows, 2 * grid.columns), np.radians(self.pa_deg)
        north, west = (np.fft.fftfreq(size, 1 / size) * grid.pixel for size in shape)
        along = north[:, None] * np.cos(angle) - west * np.sin(angle)
        across = north[:, None] * np.sin(angle) + west * np.cos(angle)
        kernel = 0.5 ** np.minimum(4 * ((along / self.major_mas) ** 2 + (across / self.minor_mas) ** 2), 100)
        return np.fft.irfft2(np.fft.rfft2(image, shape) * np.fft.rfft2(kernel), shape)[: grid.rows, : grid.columns]
