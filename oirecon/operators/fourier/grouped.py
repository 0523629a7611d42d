"""V = (T_1 x_1, ..., T_L x_L)    (paper, eq. 34)

A large cube, a few planes at a time, which fits the processor's cache and can use several cores.

Images are (planes, rows, columns); frequencies (n, 2) in cycles per mas; visibilities (n,) and complex.
"""

from collections.abc import Callable

import numpy as np

from oirecon.core.grid import Grid
from oirecon.core.running.executor import Executor
from oirecon.operators.fourier.pruned import PrunedSampling
from oirecon.operators.fourier.sampling import ImageMap, Sampling

PIXELS_PER_GROUP = 2**17  # half a megabyte, which stays in the cache


class GroupedSampling(Sampling):
    """The groups depend on the cube alone, so the rounding is the same for any number of jobs."""

    real = np.float32

    def __init__(self, grid: Grid, uv: np.ndarray, plane: np.ndarray, planes: int, executor: Executor) -> None:
        super().__init__(grid, uv, plane, planes)
        self._executor = executor
        self._groups = []
        step = max(PIXELS_PER_GROUP // (grid.rows * grid.columns), 1)
        for first in range(0, planes, step):
            last = min(first + step, planes)
            points = slice(*np.searchsorted(plane, [first, last]))
            sampling = PrunedSampling(grid, uv[points], plane[points] - first, last - first)
            self._groups.append((sampling, slice(first, last), points))

    def forward(self, image: np.ndarray) -> np.ndarray:
        return np.concatenate(self._executor.on_threads(lambda group: group[0].forward(image[group[1]]), self._groups))

    def adjoint(self, values: np.ndarray) -> np.ndarray:
        return self._assemble(lambda index, sampling, planes, points: sampling.adjoint(values[points]))

    def normal(self, d: np.ndarray, c: np.ndarray) -> ImageMap:
        normals = [sampling.normal(d[points], c[points]) for sampling, _, points in self._groups]
        return lambda image: self._assemble(lambda index, sampling, planes, points: normals[index](image[planes]))

    def _assemble(self, part: Callable[[int, Sampling, slice, slice], np.ndarray]) -> np.ndarray:
        cube = np.empty(self.shape, self.real)

        def fill(index: int) -> None:
            cube[self._groups[index][1]] = part(index, *self._groups[index])

        self._executor.on_threads(fill, range(len(self._groups)))
        return cube
