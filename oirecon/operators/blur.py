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
