"""V_k = sum I exp(-2 pi i (u_k east + v_k north))

Exact sampling by finufft, at any size.

Images are (planes, rows, columns); frequencies (n, 2) in cycles per mas; visibilities (n,) and complex.
"""

import finufft
import numpy as np
import scipy

from oirecon.core.grid import Grid
from oirecon.operators.fourier.sampling import ImageMap, Sampling

_COARSE = 1e-3  # an accuracy that a far smaller FFT reaches


class NufftSampling(Sampling):
    def __init__(
        self, grid: Grid, uv: np.ndarray, plane: np.ndarray, planes: int, accuracy: float = 1e-9, single: bool = False
    ) -> None:
        super().__init__(grid, uv, plane, planes)
        self._accuracy, self.real = accuracy, np.float32 if single else np.float64
        self._complex = np.result_type(self.real, np.complex64)
        self._angles = [(2 * np.pi * ((f + 0.5) % 1 - 0.5)).astype(self.real) for f in grid.cycles_per_pixel(uv)]
        self._bounds = np.searchsorted(plane, np.arange(planes + 1))
        self._plans: dict[int, tuple[finufft.Plan, int]] = {}

    def forward(self, image: np.ndarray) -> np.ndarray:
        values = np.empty(len(self.uv), self._complex)
        for index, part in self._parts():
            values[part] = self._plan(2, index, part).execute(image[index].astype(self._complex, order="C"))
        return values

    def adjoint(self, values: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(self.complex_adjoint(values).real)

    def complex_adjoint(self, values: np.ndarray) -> np.ndarray:
        image = np.zeros(self.shape, self._complex)
        for index, part in self._parts():
            self._plan(1, index, part).execute(np.ascontiguousarray(values[part], self._complex), out=image[index])
        return image

    def _parts(self) -> list[tuple[int, slice]]:
        parts = [slice(*self._bounds[index : index + 2]) for index in range(self.shape[0])]
        return [(index, part) for index, part in enumerate(parts) if part.stop > part.start]

    def _plan(self, kind: int, index: int, part: slice) -> finufft.Plan:
        """Keep one plan for each direction, and move it to other points only when the plane changes."""
        if kind not in self._plans:
            sign = 1 if kind == 1 else -1
            options = {"eps": self._accuracy, "isign": sign, "dtype": self._complex.name, "nthreads": 1}
            options["upsampfac"] = 1.25 if self._accuracy >= _COARSE else 2.0
            self._plans[kind] = finufft.Plan(kind, self.grid.shape, **options), -1
        plan, current = self._plans[kind]
        if current != index:
            plan.setpts(*(angle[part] for angle in self._angles))
            self._plans[kind] = plan, index
        return plan


class ToeplitzNormal:
    """``Sampling.normal`` for any frequencies, as one padded FFT pair whatever their number.

    The term in d depends on differences of pixel positions (a convolution), the term in c on their sums.
    """

    def __init__(self, sampling: Sampling) -> None:
        self._grid, self._real = sampling.grid, sampling.real
        self._doubled = Grid(2 * self._grid.rows, 2 * self._grid.columns, self._grid.pixel)
        self._kernels = NufftSampling(self._doubled, sampling.uv, sampling.plane, sampling.shape[0], 1e-8)

    def __call__(self, d: np.ndarray, c: np.ndarray) -> ImageMap:
        rows, columns = self._grid.shape
        differences = np.roll(self._kernels.adjoint(d), (-rows, -columns), axis=(1, 2))
        sums = np.roll(self._kernels.adjoint(c), (-(rows % 2), -(columns % 2)), axis=(1, 2))
        diagonal, cross = (scipy.fft.rfft2(kernel.astype(self._real)) for kernel in (differences, sums))

        def apply(image: np.ndarray) -> np.ndarray:
            spectrum = scipy.fft.rfft2(image, self._doubled.shape)
            return scipy.fft.irfft2(diagonal * spectrum + cross * spectrum.conj(), self._doubled.shape)[
                :, :rows, :columns
            ]

        return apply
