"""V = T x, with T = L S F    (paper, eq. 2)

The interface that every sampling of the Fourier plane follows.

Images are (planes, rows, columns); frequencies (n, 2) in cycles per mas; visibilities (n,) and complex.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from oirecon.core.grid import Grid

ImageMap = Callable[[np.ndarray], np.ndarray]


class Sampling(ABC):
    """V_k = sum I exp(-2 pi i (u_k east + v_k north)), over the plane that frequency k belongs to.

    Frequencies are in cycles per mas and sorted by plane. Images are real and not normalised here.
    """

    real: type[np.floating] = np.float64

    def __init__(self, grid: Grid, uv: np.ndarray, plane: np.ndarray, planes: int) -> None:
        self.grid, self.uv, self.plane = grid, uv, plane
        self.shape = (planes, *grid.shape)

    @abstractmethod
    def forward(self, image: np.ndarray) -> np.ndarray:
        """Return the visibilities."""

    @abstractmethod
    def adjoint(self, values: np.ndarray) -> np.ndarray:
        """Return the real part of the adjoint transform."""

    def forward_each(self, images: np.ndarray) -> np.ndarray:
        """Return the (frequencies, count) visibilities of (count, rows, columns) grey images."""
        return np.stack([self.forward(image[None]) for image in images], axis=1)

    def adjoint_each(self, values: np.ndarray) -> np.ndarray:
        return np.concatenate([self.adjoint(column) for column in values.T])

    def normal(self, d: np.ndarray, c: np.ndarray) -> ImageMap:
        """Return the gradient of 1/2 sum d |V|^2 + 1/2 sum Re(conj(c) V^2), as a function of the image."""
        d, c = d.astype(self.real), c.astype(np.result_type(self.real, np.complex64))

        def apply(image: np.ndarray) -> np.ndarray:
            visibilities = self.forward(image)
            return self.adjoint(d * visibilities + c * visibilities.conj())

        return apply

    def norm_bound(self, d: np.ndarray, c: np.ndarray) -> np.ndarray | None:
        """Return a bound on the norm of ``normal`` for each plane, where a formula gives one."""
        return None


@dataclass(frozen=True)
class Quadratic:
    """1/2 <u, apply(u)> - <u, linear>. ``norm`` bounds ``apply`` on each plane, where a formula is known."""

    apply: Callable[[np.ndarray], np.ndarray]
    linear: np.ndarray
    norm: np.ndarray | None
