"""y = x * 2^-(2 r / FWHM)^2, normalised

Gaussian blur of (..., rows, columns), with lengths in pixels.
"""

import numpy as np


def blur(image: np.ndarray, fwhm_pixels: float) -> np.ndarray:
    """Blur the last two axes, taking the image to be zero outside."""

    def matrix(size: int) -> np.ndarray:
        distance = np.subtract.outer(np.arange(size), np.arange(size))
        kernel = 0.5 ** np.minimum((2 * distance / fwhm_pixels) ** 2, 100)
        return kernel / kernel[size // 2].sum()

    return matrix(image.shape[-2]) @ image @ matrix(image.shape[-1])


class MirroredBlur:
    """A blur that mirrors the image at its border. It keeps a constant and the sum, and is its own adjoint."""

    def __init__(self, shape: tuple[int, int], fwhm_pixels: float) -> None:
        def matrix(size: int) -> np.ndarray:
            index = np.arange(size)
            distances = index[:, None] - np.array([index, -1 - index, 2 * size - 1 - index])[:, None]
            kernel = (0.5 ** np.minimum((2 * distances / fwhm_pixels) ** 2, 60)).sum(axis=0)
            return (kernel / kernel[size // 2].sum()).astype(np.float32)

        self._rows, self._columns = map(matrix, shape)

    def __call__(self, image: np.ndarray) -> np.ndarray:
        return self._rows @ image @ self._columns
