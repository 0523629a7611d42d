"""Differential observables, whose unknown reference is fitted and removed row by row."""

import numpy as np
from scipy import sparse

from oirecon.core.dataset import Observable


def wrap(phase: np.ndarray) -> np.ndarray:
    return phase - (2 * np.pi) * np.rint(phase * (0.5 / np.pi))


class RowReference:
    """Weighted least-squares fits of a polynomial in wavenumber to each row of a table.

    Removing the fit from the residuals makes them independent of which channels served as the reference.
    """

    def __init__(self, observable: Observable, weight: np.ndarray) -> None:
        self._weight = weight
        self._row = row = np.unique(observable.row, return_inverse=True)[1]
        self._sum = sparse.csr_array((np.ones(len(row)), (row, np.arange(len(row)))))
        number = 1 / observable.wave
        number = number - self._row_sum(number) / self._row_sum(np.ones(len(row)))
        number /= np.abs(number).max() or 1.0
        self._basis: list[np.ndarray] = []
        for degree in range(int(observable.order.max()) + 1):
            vector = self._remove(number**degree * (degree <= observable.order))
            norm = np.sqrt(self._row_sum(weight * vector**2))
            self._basis.append(np.divide(vector, norm, out=np.zeros(len(row)), where=norm > 1e-12))

    def phase_residuals(self, difference: np.ndarray) -> np.ndarray:
        mean = np.angle(self._row_sum(self._weight * np.exp(1j * difference)))
        return self._remove(wrap(difference - mean))

    def scaled_amplitudes(self, model: np.ndarray, value: np.ndarray) -> np.ndarray:
        """Return the model times the factor that fits each row best."""
        return model * self._row_sum(self._weight * model * value) / (self._row_sum(self._weight * model**2) + 1e-30)

    def _row_sum(self, values: np.ndarray) -> np.ndarray:
        return (self._sum @ values)[self._row]

    def _remove(self, values: np.ndarray) -> np.ndarray:
        for vector in self._basis:
            values = values - vector * self._row_sum(self._weight * vector * values)
        return values
