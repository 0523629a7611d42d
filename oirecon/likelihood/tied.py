"""f(V) = r^T C^-1 r / 2, with r = model(V) - data    (paper, eq. 6 with u1 = u2 = u3, and a covariance C)

The data term of one image, as a function of its (frequencies,) visibilities. Every observable is the amplitude of a
product of up to three of them, or its phase in radians.
"""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from oirecon.core.dataset import PHASE_KINDS, Dataset
from oirecon.core.frequencies import Frequencies
from oirecon.kernels.products import Products
from oirecon.likelihood.amplitudes import GUESSED_AMPLITUDE_ERROR
from oirecon.likelihood.differential import Reference
from oirecon.likelihood.noise.covariance import Covariance

_OPPOSITE = 2.0  # times the weight of a phase: above 1, the cost goes on rising beyond a quarter turn
_TINY = 1e-12  # keeps the derivatives at a null finite


@dataclass(frozen=True)
class Tangent:
    """Residuals r near one model."""

    value: np.ndarray  # the number of the value that each belongs to
    slope: np.ndarray  # dr / d(log amplitude) + i dr / d(phase), of that value's product of visibilities
    weight: np.ndarray  # of its white errors
    pull: np.ndarray  # C^-1 r


def _legs(frequencies: Frequencies, kind: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the (values, 3) frequencies and signs of a kind. A leg that it lacks has the sign 0."""
    index, sign = frequencies.index[kind], frequencies.sign[kind]
    if index.shape[1] == 3:
        return index, sign
    return np.tile(index, 3), sign * np.array([1, -1, 0] if kind == "v2" else [1, 0, 0])


class TiedTerm:
    """The cost of a phase error D grows as D^2. That is singular where a visibility vanishes, which traps a search.

    Given ``amplitudes`` (a guess of |V|), the term is soft instead, a polynomial in the visibilities: with q the
    modelled amplitude over the guessed one, the residual is q sin D, and q cos D is pulled loosely towards 1.
    """

    def __init__(self, data: Dataset, frequencies: Frequencies, amplitudes: np.ndarray | None = None) -> None:
        self.data, self.slices, self._value = data, data.slices, data.column("value")
        self._split = sum(len(o) for kind, o in data.observables.items() if kind not in PHASE_KINDS)
        self._legs, self._signs = map(np.concatenate, zip(*(_legs(frequencies, k) for k in self.slices), strict=True))
        self._products = Products(self._legs, self._signs, self._value[self._split :])
        self._soft = amplitudes is not None
        self._level: float | None = None
        if amplitudes is not None:
            self._inverse_guess = 1 / self._products(amplitudes)[0][self._split :]
        self._set_covariance(Covariance(data.column("error") ** -2.0))

    def under(self, covariance: Covariance) -> "TiedTerm":
        other = copy.copy(self)
        other._set_covariance(covariance)
        return other

    def saturating(self, level: float) -> "TiedTerm":
        """Return a soft term whose q rises smoothly to 1 at this ``level``, and stays there.

        Above it a phase then says nothing about the amplitude, as in the true term, and still no null is singular.
        """
        other = copy.copy(self)
        other._level = level
        return other

    def _ratio(self, amplitude: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        """Return q for the modelled amplitudes of the phases, and the derivative of log q in their logarithm."""
        ratio = amplitude * self._inverse_guess
        if self._level is None:
            return ratio, 1.0
        depth = np.minimum(ratio / self._level, 1)
        return depth * (2 - depth), (2 - 2 * depth) / (2 - depth)

    def _opposite_weight(self, along: np.ndarray) -> np.ndarray | float:
        """Return that of q cos D where it is negative. Without it a phase could rest half a turn from its value."""
        if self._level is None:
            return 0.0
        return np.where(along < 0, _OPPOSITE * self.covariance.weight[self._split :], 0)

    def hiding(self, hidden: np.ndarray) -> "TiedTerm":
        return self.under(self.covariance.with_weight(self.covariance.weight * ~hidden))

    def _set_covariance(self, covariance: Covariance) -> None:
        self.covariance, weight = covariance, covariance.weight
        self._along_weight = (weight / (1 + GUESSED_AMPLITUDE_ERROR**2 * weight))[self._split :]
        self._references = {
            kind: Reference(o, weight[self.slices[kind]])
            for kind, o in self.data.observables.items()
            if o.order.max() >= 0
        }

    def _models(self, visibilities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the amplitude of every value's product, and the errors of the phases."""
        model, phase = self._products(visibilities)
        for kind, reference in self._references.items():
            part = self.slices[kind]
            if kind in PHASE_KINDS:
                part = slice(part.start - self._split, part.stop - self._split)
                for column in phase[part].reshape(part.stop - part.start, -1).T:
                    column[:] = reference.phase_residuals(column)
            else:
                for column in model[part].reshape(part.stop - part.start, -1).T:
                    column[:] = reference.scaled_amplitudes(column, self._value[part])
        return model, phase

    def errors(self, visibilities: np.ndarray) -> np.ndarray:
        """Return the model minus the data. Visibilities of (frequencies, models) give (values, models)."""
        model, phase = self._models(visibilities)
        return np.concatenate([(model[: self._split].T - self._value[: self._split]).T, phase])

    def residuals(self, visibilities: np.ndarray) -> np.ndarray:
        """Return the residuals over their white errors. With no shared errors, their squares add to twice the cost.

        Visibilities may be (frequencies, models); the result is (models, values), in their precision.
        """
        real = visibilities.real.dtype
        model, phase = (part.T.astype(real, order="C") for part in self._models(visibilities))
        amplitude = model[..., : self._split] - self._value[: self._split].astype(real)
        root = np.sqrt(self.covariance.weight, dtype=real)
        if self._soft:
            ratio = self._ratio(model[..., self._split :])[0].astype(real)
            along = (ratio * np.cos(phase) - 1) * np.sqrt(self._along_weight, dtype=real)
            across = np.concatenate([amplitude, ratio * np.sin(phase)], axis=-1) * root
            return np.concatenate([across, along], axis=-1)
        return np.concatenate([amplitude, phase], axis=-1) * root

    def jacobian(self, visibilities: np.ndarray, least: np.ndarray) -> sparse.csr_array:
        """Return J, (values, frequencies), such that a change dV changes the model by Re(J dV).

        A phase turns infinitely fast at a null, so there the amplitude is taken to be at ``least`` this.
        """
        split, amplitude = self._split, np.abs(visibilities) + _TINY
        model, turn = self._models(visibilities)[0][:split, None], visibilities.conj() / amplitude
        of_amplitudes = model.astype(np.float32) * (turn / amplitude)[self._legs[:split]]
        of_phases = self._signs[split:] * (turn * (-1j / np.maximum(amplitude, least)))[self._legs[split:]]
        entries, is_used = np.concatenate([of_amplitudes, of_phases], dtype=np.complex64), self._signs != 0
        starts = np.append(0, np.cumsum(np.count_nonzero(is_used, axis=1))).astype(np.int32)
        return sparse.csr_array((entries[is_used], self._legs[is_used], starts), (len(self._value), len(visibilities)))

    def _soft_phases(self, model: np.ndarray, phase: np.ndarray, real: np.dtype) -> tuple[Any, Any, Any]:
        """Return q cos D, q sin D, and the derivative of log q in the log amplitude."""
        (ratio, steepness), phase = self._ratio(model[self._split :]), phase.astype(real, copy=False)
        return ratio * np.cos(phase), ratio * np.sin(phase), steepness

    def tangent(self, visibilities: np.ndarray) -> Tangent:
        """Return the rows of a soft term: one for each value, and then the one along each phase."""
        model, phase = self._models(visibilities)
        along, across, steepness = self._soft_phases(model, phase, visibilities.real.dtype)
        amplitudes, opposite = model[: self._split], self._opposite_weight(along)
        pull = self.covariance.solve(np.concatenate([amplitudes - self._value[: self._split], across]))
        return Tangent(
            value=np.concatenate([np.arange(len(pull)), np.arange(self._split, len(pull))]),
            slope=np.concatenate([amplitudes, steepness * across + 1j * along, steepness * along - 1j * across]),
            weight=np.concatenate([self.covariance.weight, self._along_weight + opposite]),
            pull=np.concatenate([pull, (along - 1) * self._along_weight + opposite * along]),
        )

    def __call__(self, visibilities: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the cost, and its gradient as d/dRe + i d/dIm."""
        split, (model, across) = self._split, self._models(visibilities)
        if self._soft:
            along, across, steepness = self._soft_phases(model, across, visibilities.real.dtype)
        cost, pull = self.covariance.cost(np.concatenate([model[:split] - self._value[:split], across]))
        model[:split] *= pull[:split]  # from here on, the slope in each log amplitude
        model[split:], slope = 0, pull[split:]
        if self._soft:
            pull_along = (along - 1) * self._along_weight
            opposite = self._opposite_weight(along) * along
            cost += 0.5 * float(pull_along @ (along - 1) + opposite @ along)
            pull_along += opposite
            model[split:] = (pull_along * along + slope * across) * steepness
            slope = slope * along - pull_along * across
        return cost, self._products.gradient(visibilities, model, slope)
