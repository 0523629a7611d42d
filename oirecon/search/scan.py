"""Looking far outside the image for light that the model lacks."""

from functools import reduce

import numpy as np

from oirecon.core.dataset import Dataset
from oirecon.core.grid import Grid
from oirecon.operators.fourier.nufft import NufftSampling
from oirecon.search import tuning


def search_radius(data: Dataset) -> float:
    """Return, in resolution elements, how far out the longest baseline's fringes fade, or the fibres pass nothing."""
    radii = np.linspace(tuning.NARROWEST_SCAN, tuning.LARGEST, 50)
    seen = radii[data.transmission(radii * data.resolution) > tuning.DIMMEST].max(initial=tuning.NARROWEST_SCAN)
    return float(
        np.clip(2.5 / (np.median(data.column("band") / data.column("wave")) + 1e-9), tuning.NARROWEST_SCAN, seen)
    )


class WideField:
    """How fast a cost falls with the flux of a point source, everywhere within ``radius`` resolution elements."""

    def __init__(self, uv: np.ndarray, resolution: float, radius: float) -> None:
        self.grid = Grid.square(
            2 * round(radius * tuning.COARSE_PIXELS_PER_BEAM), resolution / tuning.COARSE_PIXELS_PER_BEAM
        )
        # The map is real, so one complex transform on every other column gives the columns between those too.
        coarse = Grid(self.grid.rows, self.grid.columns // 2, self.grid.pixel)
        both_signs = np.vstack([uv, -uv]) * [2, 1]
        self._sampling = NufftSampling(coarse, both_signs, np.zeros(len(both_signs), int), 1, 1e-3, single=True)
        first, second = (np.exp(2j * np.pi * uv[:, 0] * (east - 2 * coarse.east[0])) for east in self.grid.east[:2])
        self._turns = (first + 1j * second) / 2, (first.conj() + 1j * second.conj()) / 2
        # Aliases of a source lie further out than the source, so nearer peaks win a tie.
        squares = (np.linspace(-1, 1, self.grid.rows, dtype=np.float32) ** 2) / 2
        self._preference = 1 - 0.25 * np.sqrt(squares + squares[:, None])

    def peaks(self, gradient: np.ndarray) -> np.ndarray:
        """Return the (east, north) of every local maximum, highest first, given the gradient in the visibilities."""
        paired = np.concatenate([gradient * self._turns[0], gradient.conj() * self._turns[1]])
        gain = self._sampling.complex_adjoint(-paired)[0].view(np.float32)
        gain -= gain.mean()
        gain *= self._preference
        inner = gain[1:-1, 1:-1]
        neighbours = reduce(np.maximum, (gain[:-2, 1:-1], gain[2:, 1:-1], gain[1:-1, :-2], gain[1:-1, 2:]))
        rows, columns = np.divmod(np.flatnonzero(inner >= neighbours), inner.shape[1])
        best = np.argsort(-inner[rows, columns])
        rows, columns = rows[best] + 1, columns[best] + 1
        westward = _vertex(gain[rows, columns - 1], gain[rows, columns], gain[rows, columns + 1])
        northward = _vertex(gain[rows - 1, columns], gain[rows, columns], gain[rows + 1, columns])
        grid = self.grid
        return np.stack([grid.east[columns] - westward * grid.pixel, grid.north[rows] + northward * grid.pixel], axis=1)


def _vertex(before: np.ndarray, peak: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Return how many pixels past the ``peak`` the parabola through three values is highest."""
    return (after - before) / (2 * ((peak - before) + (peak - after)) + 1e-30)
