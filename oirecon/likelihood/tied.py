"""f(V) = r^T C^-1 r / 2, with r = model(V) - data    (paper, eq. 6 with u1 = u2 = u3, and a covariance C)

The data term of one image, as a function of its (frequencies,) visibilities. Every observable is a sum over its
legs, of log amplitudes or of phases in radians. So two sparse matrices give all the models, and their transposes
the gradient.
"""

import copy
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from oirecon.core.dataset import PHASE_KINDS, Dataset
from oirecon.core.frequencies import Frequencies
from oirecon.kernels.polar import polar
from oirecon.likelihood.amplitudes import GUESSED_AMPLITUDE_ERROR
from oirecon.likelihood.differential import Reference, wrap
from oirecon.likelihood.noise.covariance import Covariance

_OPPOSITE = 2.0  # times the weight of a phase: above 1, the cost goes on rising beyond a quarter turn
_TINY = 1e-12  # keeps the logarithm of a null finite


@dataclass(frozen=True)
class Tangent:
    """Residuals r near one model."""

    value: np.ndarray  # the number of the value that each belongs to
    slope: np.ndarray  # dr / d(log amplitude) + i dr / d(phase), of that value's product of visibilities
    weight: np.ndarray  # of its white errors
    pull: np.ndarray  # C^-1 r


class TiedTerm:
    """The cost of a phase error D grows as D^2. That is singular where a visibility vanishes, which traps a search.

    Given ``amplitudes`` (a guess of |V|), the term is soft instead, a polynomial in the visibilities: with q the
    modelled amplitude over the guessed one, the residual is q sin D, and q cos D is pulled loosely towards 1.
    """

    def __init__(
        self,
        data: Dataset,
        frequencies: Frequencies,
        amplitudes: np.ndarray | None = None,
        real: type[np.floating] = np.float32,
    ) -> None:
        self.data, self.slices, self._real = data, data.slices, real
        amplitude_kinds = [k for k in data.observables if k not in PHASE_KINDS]
        phase_kinds = [k for k in data.observables if k in PHASE_KINDS]
        self._split = sum(len(data[k]) for k in amplitude_kinds)
        self._value = data.column("value").astype(real)

        def sums(kinds: list[str], signed: bool) -> sparse.csr_array:
            blocks = [sparse.csr_array((0, len(frequencies)), dtype=real)]
            for kind in kinds:
                index = frequencies.index[kind]
                factor = frequencies.sign[kind] if signed else np.full(index.shape, 2 if kind == "v2" else 1)
                pointers = np.arange(len(index) + 1, dtype=np.int32) * index.shape[1]
                entries = factor.ravel().astype(real), index.ravel(), pointers
                blocks.append(sparse.csr_array(entries, shape=(len(index), len(frequencies))))
            return sparse.vstack(blocks, format="csr")

        self._soft = amplitudes is not None
        self._level: float | None = None
        self._log_sum = sums(amplitude_kinds + phase_kinds * self._soft, signed=False)
        self._phase_sum = sums(phase_kinds, signed=True)
        self._log_spread, self._phase_spread = self._log_sum.T, self._phase_sum.T
        if amplitudes is not None:
            self._inverse_guess = np.exp(-(self._log_sum @ np.log(amplitudes))[self._split :]).astype(real)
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

    def _opposite_weight(self, along: np.ndarray) -> np.ndarray:
        """Return that of q cos D where it is negative. Without it a phase could rest half a turn from its value."""
        if self._level is None:
            return np.zeros_like(along)
        return np.where(along < 0, _OPPOSITE * self.covariance.weight[self._split :], 0).astype(along.dtype)

    def hiding(self, hidden: np.ndarray) -> "TiedTerm":
        return self.under(self.covariance.with_weight(self.covariance.weight * ~hidden))

    def _set_covariance(self, covariance: Covariance) -> None:
        self.covariance, weight = covariance, covariance.weight
        self._along_weight = (weight / (1 + GUESSED_AMPLITUDE_ERROR**2 * weight))[self._split :].astype(self._real)
        self._references = {
            kind: Reference(o, weight[self.slices[kind]])
            for kind, o in self.data.observables.items()
            if o.order.max() >= 0
        }

    def _models(self, visibilities: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the modelled amplitudes, the phase errors, and the amplitudes of the visibilities."""
        amplitude, phase = polar(visibilities)
        amplitude += _TINY
        model, phase = np.exp(self._log_sum @ np.log(amplitude)), self._phase_sum @ phase
        phase = wrap((phase.T - self._value[self._split :]).T)
        for kind, reference in self._references.items():
            part = self.slices[kind]
            if kind in PHASE_KINDS:
                part = slice(part.start - self._split, part.stop - self._split)
                for column in phase[part].reshape(part.stop - part.start, -1).T:
                    column[:] = reference.phase_residuals(column)
            else:
                for column in model[part].reshape(part.stop - part.start, -1).T:
                    column[:] = reference.scaled_amplitudes(column, self._value[part])
        return model, phase, amplitude

    def errors(self, visibilities: np.ndarray) -> np.ndarray:
        """Return the model minus the data. Visibilities of (frequencies, models) give (values, models)."""
        model, phase, _ = self._models(visibilities)
        return np.concatenate([(model[: self._split].T - self._value[: self._split]).T, phase], dtype=float)

    def residuals(self, visibilities: np.ndarray) -> np.ndarray:
        """Return the residuals over their white errors. With no shared errors, their squares add to twice the cost.

        Visibilities may be (frequencies, models); the result is (models, values).
        """
        model, phase, _ = (part.T for part in self._models(visibilities))
        amplitude = model[..., : self._split] - self._value[: self._split]
        root = np.sqrt(self.covariance.weight, dtype=self._real)
        if self._soft:
            ratio = self._ratio(model[..., self._split :])[0]
            along = (ratio * np.cos(phase) - 1) * np.sqrt(self._along_weight)
            across = np.concatenate([amplitude, ratio * np.sin(phase)], axis=-1) * root
            return np.concatenate([across, along], axis=-1)
        return np.concatenate([amplitude, phase], axis=-1) * root

    def jacobian(self, visibilities: np.ndarray, least: np.ndarray) -> sparse.csr_array:
        """Return J, (values, frequencies), such that a change dV changes the model by Re(J dV).

        A phase turns infinitely fast at a null, so there the amplitude is taken to be at ``least`` this.
        """
        model, _, amplitude = self._models(visibilities)
        model, turn = model[: self._split], visibilities.conj() / amplitude
        sizes, phases = self._log_sum, self._phase_sum
        starts = sizes.indptr[: self._split + 1]
        legs = sizes.indices[: starts[-1]]
        of_amplitudes = sizes.data[: starts[-1]] * np.repeat(model, np.diff(starts)) * (turn / amplitude)[legs]
        of_phases = phases.data * (-1j * turn / np.maximum(amplitude, least))[phases.indices]
        entries = np.concatenate([of_amplitudes, of_phases], dtype=np.complex64)
        pattern = np.concatenate([legs, phases.indices]), np.concatenate([starts, starts[-1] + phases.indptr[1:]])
        return sparse.csr_array((entries, *pattern), (len(self._value), len(visibilities)))

    def tangent(self, visibilities: np.ndarray) -> Tangent:
        """Return the rows of a soft term: one for each value, and then the one along each phase."""
        model, phase, _ = self._models(visibilities)
        amplitudes, (ratio, steepness) = model[: self._split], self._ratio(model[self._split :])
        along, across = ratio * np.cos(phase), ratio * np.sin(phase)
        pull = self.covariance.solve(np.concatenate([amplitudes - self._value[: self._split], across], dtype=float))
        opposite = self._opposite_weight(along)
        return Tangent(
            value=np.concatenate([np.arange(len(pull)), np.arange(self._split, len(pull))]),
            slope=np.concatenate([amplitudes, steepness * across + 1j * along, steepness * along - 1j * across]),
            weight=np.concatenate([self.covariance.weight, self._along_weight + opposite]),
            pull=np.concatenate([pull, (along - 1) * self._along_weight + opposite * along]),
        )

    def __call__(self, visibilities: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the cost, and its gradient as d/dRe + i d/dIm."""
        split = self._split
        model, across, amplitude = self._models(visibilities)
        if self._soft:
            ratio, steepness = self._ratio(model[split:])
            along, across = ratio * np.cos(across), ratio * np.sin(across)
        cost, pull = self.covariance.cost(np.concatenate([model[:split] - self._value[:split], across], dtype=float))
        pull = pull.astype(self._real)
        model[:split] *= pull[:split]  # from here on, the gradient in each log amplitude
        slope = pull[split:]
        if self._soft:
            pull_along = (along - 1) * self._along_weight
            opposite = self._opposite_weight(along) * along
            cost += 0.5 * float(pull_along @ (along - 1) + opposite @ along)
            pull_along += opposite
            model[split:] = (pull_along * along + slope * across) * steepness
            slope = slope * along - pull_along * across
        gradient = np.empty_like(visibilities)
        amplitude *= amplitude
        gradient.real = (self._log_spread @ model) / amplitude
        gradient.imag = (self._phase_spread @ slope) / amplitude
        gradient *= visibilities
        return cost, gradient
