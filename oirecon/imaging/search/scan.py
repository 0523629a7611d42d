"""Looking far outside the image for light that the model lacks."""

import numpy as np

from oirecon.core.grid import Grid
from oirecon.likelihood.tied import TiedTerm
from oirecon.operators.fourier.nufft import NufftSampling

SEARCH_RADIUS = 64  # resolution elements
_PIXELS_PER_BEAM = 2.5


class WideField:
    """The gradient of a data term in the flux of a point source, everywhere within the search radius."""

    def __init__(self, uv: np.ndarray, resolution: float) -> None:
        self._grid = Grid.square(round(2 * SEARCH_RADIUS * _PIXELS_PER_BEAM), resolution / _PIXELS_PER_BEAM)
        self._sampling = NufftSampling(self._grid, uv, np.zeros(len(uv), int), 1, 1e-3)
        # Aliases of a source lie further out than the source, so nearer peaks win a tie.
        self._preference = 1 - 0.25 * self._grid.radius / self._grid.radius.max()

    def peaks(self, term: TiedTerm, visibilities: np.ndarray, count: int) -> np.ndarray:
        """Return the (east, north) in mas of the places where a point would lower the cost fastest."""
        gain = -self._sampling.adjoint(term(visibilities)[1])[0]
        gain = (gain - np.median(gain)) * self._preference
        inner = gain[1:-1, 1:-1]
        rows, columns = np.nonzero(
            (inner >= gain[:-2, 1:-1])
            & (inner >= gain[2:, 1:-1])
            & (inner >= gain[1:-1, :-2])
            & (inner >= gain[1:-1, 2:])
        )
        best = np.argsort(-inner[rows, columns])[:count]
        return np.stack([self._grid.east[columns[best] + 1], self._grid.north[rows[best] + 1]], axis=1)
