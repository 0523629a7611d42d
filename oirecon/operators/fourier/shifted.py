"""V(u) = V_grid(u) exp(-2 pi i u . origin)

Sampling a grid whose centre lies away from the phase centre.
Images are (planes, rows, columns); frequencies (n, 2) in cycles per mas; visibilities (n,) and complex.
"""

import numpy as np

from oirecon.operators.fourier.sampling import Sampling


class ShiftedSampling(Sampling):
    def __init__(self, centred: Sampling, origin: tuple[float, float]) -> None:
        super().__init__(centred.grid, centred.uv, centred.plane, centred.shape[0])
        self._centred, self.real = centred, centred.real
        self._turn = np.exp(-2j * np.pi * centred.uv @ origin).astype(np.result_type(self.real, np.complex64))

    def forward(self, image: np.ndarray) -> np.ndarray:
        return self._centred.forward(image) * self._turn

    def adjoint(self, values: np.ndarray) -> np.ndarray:
        return self._centred.adjoint(values * self._turn.conj())

    def forward_each(self, images: np.ndarray) -> np.ndarray:
        return self._centred.forward_each(images) * self._turn[:, None]

    def adjoint_each(self, values: np.ndarray) -> np.ndarray:
        return self._centred.adjoint_each(values * self._turn.conj()[:, None])
