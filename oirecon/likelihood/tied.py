"""Half the chi-square of one image (the three of the tri-linear model tied together), with its gradient.

Every observable is a sum over its legs, of log amplitudes or of phases. So two sparse matrices give all the
models, and their transposes the gradient.
"""

import copy

import numpy as np
from scipy import sparse

from oirecon.core.dataset import PHASE_KINDS, Dataset
from oirecon.core.frequencies import Frequencies
from oirecon.likelihood.differential import RowReference, wrap

_TINY = 1e-12
_LOOSENESS = 0.3  # the relative error granted to a guessed amplitude


class TiedTerm:
    """The data term as a function of the visibilities.

    The cost of a phase error D is (D / error)^2 / 2. That is singular where a visibility vanishes, which
    traps a search. Given ``amplitudes`` (a guess of |V|), the term is soft instead, a polynomial in the
    visibilities: with r the modelled amplitude over the guessed one, (r sin D / error)^2 / 2 plus a loose
    pull of r cos D towards 1.
    """

    def __init__(
        self,
        data: Dataset,
        frequencies: Frequencies,
        amplitudes: np.ndarray | None = None,
        real: type[np.floating] = np.float32,
    ) -> None:
        self.data, self._real = data, real
        amplitude_kinds = [k for k in data.observables if k not in PHASE_KINDS]
        phase_kinds = [k for k in data.observables if k in PHASE_KINDS]
        ends = np.cumsum([0, *(len(data[k]) for k in amplitude_kinds + phase_kinds)])
        self.slices = {k: slice(ends[i], ends[i + 1]) for i, k in enumerate(amplitude_kinds + phase_kinds)}
        self._split = int(ends[len(amplitude_kinds)])
        self._value = self.gather("value").astype(real)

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
        self._log_sum = sums(amplitude_kinds + phase_kinds * self._soft, signed=False)
        self._phase_sum = sums(phase_kinds, signed=True)
        self._log_spread, self._phase_spread = self._log_sum.T, self._phase_sum.T
        if amplitudes is not None:
            self._inverse_guess = np.exp(-(self._log_sum @ np.log(amplitudes))[self._split :]).astype(real)
        self._set_weight(self.gather("error") ** -2.0)

    def gather(self, attribute: str) -> np.ndarray:
        """Return an attribute of the observables in the order of ``weight``."""
        return np.concatenate([getattr(self.data[kind], attribute) for kind in self.slices])

    def with_weight(self, weight: np.ndarray) -> "TiedTerm":
        other = copy.copy(self)
        other._set_weight(weight)
        return other

    def _set_weight(self, weight: np.ndarray) -> None:
        self.weight = weight.astype(self._real)
        self._along_weight = self.weight[self._split :] / (1 + _LOOSENESS**2 * self.weight[self._split :])
        self._references = {
            kind: RowReference(self.data[kind], weight[self.slices[kind]])
            for kind in ("diffamp", "diffphi")
            if kind in self.data
        }

    def _models(self, amplitude: np.ndarray, visibilities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the modelled amplitudes and the phase errors."""
        model = np.exp(self._log_sum @ np.log(amplitude))
        phase = self._phase_sum @ np.arctan2(visibilities.imag.copy(), visibilities.real.copy())
        phase = wrap((phase.T - self._value[self._split :]).T)
        for kind, reference in self._references.items():
            part = self.slices[kind]
            if kind == "diffamp":
                model[part] = reference.scaled_amplitudes(model[part], self._value[part])
            else:
                part = slice(part.start - self._split, part.stop - self._split)
                phase[part] = reference.phase_residuals(phase[part])
        return model, phase

    def residuals(self, visibilities: np.ndarray) -> np.ndarray:
        """Return weighted residuals, whose squares add up to twice the cost.

        Visibilities may be (frequencies, models) if no data are differential; the result is (models, values).
        """
        model, phase = (part.T for part in self._models(np.abs(visibilities) + _TINY, visibilities))
        amplitude = model[..., : self._split] - self._value[: self._split]
        if self._soft:
            ratio = model[..., self._split :] * self._inverse_guess
            along = (ratio * np.cos(phase) - 1) * np.sqrt(self._along_weight)
            across = np.concatenate([amplitude, ratio * np.sin(phase)], axis=-1) * np.sqrt(self.weight)
            return np.concatenate([across, along], axis=-1)
        return np.concatenate([amplitude, phase], axis=-1) * np.sqrt(self.weight)

    def __call__(self, visibilities: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the cost, and its gradient as d/dRe + i d/dIm."""
        split = self._split
        amplitude = np.abs(visibilities) + _TINY
        model, phase = self._models(amplitude, visibilities)
        residual = model[:split] - self._value[:split]
        weighted = residual * self.weight[:split]
        cost = 0.5 * float(weighted @ residual)
        model[:split] *= weighted  # from here on, the gradient in each log amplitude
        if self._soft:
            ratio = model[split:] * self._inverse_guess
            along, across = ratio * np.cos(phase), ratio * np.sin(phase)
            pull_along, pull_across = (along - 1) * self._along_weight, across * self.weight[split:]
            cost += 0.5 * float(pull_along @ (along - 1) + pull_across @ across)
            model[split:] = pull_along * along + pull_across * across
            slope = pull_across * along - pull_along * across
        else:
            slope = phase * self.weight[split:]
            cost += 0.5 * float(slope @ phase)
        gradient = np.empty_like(visibilities)
        amplitude *= amplitude
        gradient.real = (self._log_spread @ model) / amplitude
        gradient.imag = (self._phase_spread @ slope) / amplitude
        gradient *= visibilities
        return cost, gradient
