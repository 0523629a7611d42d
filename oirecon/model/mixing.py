"""V = sum_c share_c(wavelength) V_c

The weighted sum over the images of a sky, and its derivatives in the shapes and the log fluxes; see kernels/mixing.c.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from oirecon.kernels.library import kernels
from oirecon.model.shape import Response


class Layer:
    """One part of the sum. ``shares`` is (images, wavelengths), and ``which`` the wavelength of each frequency.

    ``bases`` are the (wavelengths, parameters) derivatives of each image's log flux.
    """

    def __init__(self, response: Response, shares: np.ndarray, bases: Sequence[np.ndarray], which: np.ndarray) -> None:
        self._response, self._bases, self._sizes = response, bases, (len(which), *shares.shape)
        own = np.ascontiguousarray(response.value, np.complex64)
        self._arrays = which, np.ascontiguousarray(shares.T, np.float32), own

    def add_to(self, total: np.ndarray) -> None:
        kernels.mix(*self._sizes[:2], *self._arrays, total)

    def add_jvp(self, total: np.ndarray, pieces: Iterator[np.ndarray], moved: np.ndarray) -> None:
        """Take the next (count, n) changes, of its shape and of each spectrum, and add what they do to ``moved``."""
        of_images = np.ascontiguousarray(self._response.jvp(next(pieces)), np.complex64)
        of_logs = np.array([basis @ next(pieces).T for basis in self._bases], np.float32)
        kernels.mix_jvp(*self._sizes, moved.shape[1], *self._arrays, total, of_images, of_logs, moved)

    def vjp(self, total: np.ndarray, gradients: np.ndarray) -> list[np.ndarray]:
        """Return the (count, n) slopes of its shape and of each spectrum, for (frequencies, count) gradients."""
        (frequencies, images, waves), count = self._sizes, gradients.shape[1]
        of_images = np.empty((frequencies, images, count), np.complex64)
        of_logs = np.zeros((images, waves, count), np.float32)
        kernels.mix_vjp(*self._sizes, count, *self._arrays, total, gradients, of_images, of_logs)
        return [
            self._response.vjp(of_images),
            *(own.T @ basis for own, basis in zip(of_logs, self._bases, strict=True)),
        ]
