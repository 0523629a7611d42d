"""y = x * 2^-(2 r / FWHM)^2, normalised

Gaussian blur of (..., rows, columns), with lengths in pixels.
"""

from functools import lru_cache

import numpy as np


@lru_cache(8)
def _matrix(size: int, fwhm_pixels: float) -> np.ndarray:
    steps = np.arange(size)
    kernel = (0.5 ** np.minimum((2 * steps / fwhm_pixels) ** 2, 100))[np.abs(np.subtract.outer(steps, steps))]
    return kernel / kernel[size // 2].sum()


def blur(image: np.ndarray, fwhm_pixels: float) -> np.ndarray:
    """Blur the last two axes, taking the image to be zero outside."""
    return _matrix(image.shape[-2], float(fwhm_pixels)) @ image @ _matrix(image.shape[-1], float(fwhm_pixels))


class WideBlur:
    """A blur onto a field that is wider by a margin, so that light near the border spreads as it does anywhere else."""

    def __init__(self, shape: tuple[int, int], fwhm_pixels: float) -> None:
        margin = int(np.ceil(1.5 * fwhm_pixels))

        def matrix(size: int) -> np.ndarray:
            distance = np.subtract.outer(np.arange(-margin, size + margin), np.arange(size))
            kernel = 0.5 ** np.minimum((2 * distance / fwhm_pixels) ** 2, 60)
            return (kernel / kernel.sum(axis=0)).astype(np.float32)

        self._rows, self._columns = map(matrix, shape)

    def __call__(self, image: np.ndarray) -> np.ndarray:
        return self._rows @ image @ self._columns.T

    def adjoint(self, image: np.ndarray) -> np.ndarray:
        return self._rows.T @ image @ self._columns
