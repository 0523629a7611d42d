"""y = V(k1) V(k2) V(k3) + noise    (paper, eq. 1)

The data as the paper sees them: M complex values with no unit, each a product of three visibilities.
"""

from dataclasses import dataclass

import numpy as np

from oirecon.core.dataset import Dataset
from oirecon.core.frequencies import Frequencies, product_of_legs
from oirecon.likelihood.amplitudes import GUESSED_AMPLITUDE_ERROR, NEAR_A_NULL, measured_amplitudes
from oirecon.likelihood.differential import wrap
from oirecon.likelihood.residuals import model_values
from oirecon.likelihood.tied import TiedTerm

_TINY = 1e-20  # keeps the axis of a null defined


@dataclass(frozen=True)
class Triples:
    """Complex values y = (amplitude + i offset) exp(i phase), with a weight for errors along that axis, and one across.

    Given a model, the axis is that of its own product T0. The target along it is the measured amplitude, or |T0|, and
    across it |T0| times the phase residual. Along the measured phase, noise would shorten every amplitude.
    """

    index: np.ndarray  # (M, 3) positions in the frequencies
    sign: np.ndarray
    amplitude: np.ndarray  # may be negative, through noise
    offset: np.ndarray
    phase: np.ndarray
    along: np.ndarray
    across: np.ndarray

    @staticmethod
    def of(
        data: Dataset,
        frequencies: Frequencies,
        reference: np.ndarray | None = None,
        flux_error: float | None = None,
        flux_pull: float = 0.0,
    ) -> "Triples":
        """Build the rows. ``reference`` holds the visibilities of a good model, if there is one yet.

        A power spectrum is V(k) V(-k) V(0), a visibility V(k) V(0) V(0), and the unit flux V(0)^3.
        ``flux_pull`` is the rate at which the priors rise with the flux of one plane.
        """
        rows = [_powers(data, frequencies, kind) for kind in ("v2", "visamp", "corrflux") if kind in data]
        guess = measured_amplitudes(data, frequencies)[0]
        if reference is not None:
            guess = np.maximum(np.abs(reference), NEAR_A_NULL * guess)
        if "t3phi" in data or "t3amp" in data:
            rows.append(_bispectra(data, frequencies, guess, reference))
        if "visphi" in data:
            rows.append(_phases(data, frequencies, "visphi", guess, reference))
        if "diffphi" in data and reference is not None:
            rows.append(_phases(data, frequencies, "diffphi", guess, reference))
        columns = list(map(np.concatenate, zip(*rows, strict=True)))
        index, _, amplitude, _, _, along, _ = columns
        ones = np.ones(frequencies.planes)
        if flux_error is None:
            # Hold the flux as firmly as the data and the priors could pull on it, and offset the priors' pull.
            of_data = np.bincount(frequencies.plane[index[:, 0]], along * amplitude**2, frequencies.planes)
            weight = ones * (1e4 + 3 * flux_pull) + of_data
            target = 1 + flux_pull / (3 * weight)
        else:
            weight, target = ones / flux_error**2, ones
        zeros = np.repeat(frequencies.zero[:, None], 3, axis=1)
        flux = zeros, np.ones_like(zeros), target, 0 * ones, 0 * ones, weight, weight
        return Triples(*map(np.concatenate, zip(columns, flux, strict=True)))

    @staticmethod
    def tangent_to(term: TiedTerm, frequencies: Frequencies, reference: np.ndarray) -> "Triples":
        """Build a row for each residual of a soft tied term, with the same gradient at the ``reference`` visibilities.

        Each row's axis is the direction in which its product changes the residual: the model's own for an amplitude,
        and along and across the measured one for a phase. Its target leaves out the errors that it shares with
        others, as the covariance finds them at the reference.
        """
        rows = term.tangent(reference)
        legs = zip(*(_legs(frequencies, kind) for kind in term.slices), strict=True)
        index, sign = (np.concatenate(column)[rows.value] for column in legs)
        model = product_of_legs(reference, index, sign) + _TINY
        slope = rows.slope / model.conj() + _TINY
        along, turned = rows.weight * np.abs(slope) ** 2, model * slope.conj() / np.abs(slope)
        across = np.zeros(len(model))
        if "v2" in term.slices:  # as in the paper, a power spectrum is a real number, which keeps the images alike
            across[term.slices["v2"]] = along[term.slices["v2"]]
        target = turned.real - rows.pull * np.abs(slope) / along
        return Triples(index, sign, target, turned.imag, np.angle(slope), along, across)


def _legs(frequencies: Frequencies, kind: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the (values, 3) frequencies and signs. V(0) makes up the three."""
    index, sign = frequencies.index[kind], frequencies.sign[kind]
    if index.shape[1] == 3:
        return index, sign
    zero = frequencies.zero[frequencies.plane[index]]
    if kind == "v2":
        return np.hstack([index, index, zero]), np.hstack([sign, -sign, np.ones_like(sign)])
    return np.hstack([index, zero, zero]), np.hstack([sign, np.ones_like(sign), np.ones_like(sign)])


def _powers(data: Dataset, frequencies: Frequencies, kind: str) -> tuple[np.ndarray, ...]:
    value, error, leg = data[kind].value, data[kind].error, frequencies.index[kind][:, 0]
    if kind != "v2":
        value, error = value**2, 2 * error * np.hypot(value, error)
    index = np.stack([leg, leg, frequencies.zero[frequencies.plane[leg]]], axis=1)
    return index, np.tile([1, -1, 1], (len(leg), 1)), value, *np.zeros((2, len(leg))), error**-2, error**-2


def _phases(
    data: Dataset, frequencies: Frequencies, kind: str, guess: np.ndarray, reference: np.ndarray | None
) -> tuple[np.ndarray, ...]:
    leg, error = frequencies.index[kind][:, 0], data[kind].error
    along, across = (guess[leg] * np.hypot(error, GUESSED_AMPLITUDE_ERROR)) ** -2, (guess[leg] * error) ** -2
    target = guess[leg], np.zeros(len(leg)), data[kind].value
    if reference is not None:
        # The unknown reference phase of a differential row is taken from the model too.
        model, residual = frequencies.products(kind, reference), _phase_residuals(data, frequencies, kind, reference)
        target = np.abs(model), np.abs(model) * residual, np.angle(model)
    return *_legs(frequencies, kind), *target, along, across


def _phase_residuals(data: Dataset, frequencies: Frequencies, kind: str, reference: np.ndarray) -> np.ndarray:
    return wrap(data[kind].value - model_values(data, frequencies, reference)[kind])


def _bispectra(
    data: Dataset, frequencies: Frequencies, guess: np.ndarray, reference: np.ndarray | None
) -> tuple[np.ndarray, ...]:
    kinds = [kind for kind in ("t3amp", "t3phi") if kind in data]
    cells = np.unique(np.concatenate([data[kind].cell for kind in kinds]))
    where = {kind: np.searchsorted(cells, data[kind].cell) for kind in kinds}
    index, sign = np.zeros((2, len(cells), 3), int)
    for kind in kinds:
        index[where[kind]], sign[where[kind]] = frequencies.index[kind], frequencies.sign[kind]
    phase, phase_error = np.zeros(len(cells)), np.full(len(cells), np.inf)
    if "t3phi" in data:
        phase[where["t3phi"]], phase_error[where["t3phi"]] = data["t3phi"].value, data["t3phi"].error
    size = guess[index].prod(axis=1)  # turns an error in radians into one in the complex plane
    amplitude, offset = size.copy(), np.zeros(len(cells))
    error = size * np.hypot(phase_error, GUESSED_AMPLITUDE_ERROR)
    if reference is not None:
        model = product_of_legs(reference, index, sign)
        amplitude, phase, offset = np.abs(model), np.angle(model), np.abs(model) * wrap(phase - np.angle(model))
    if "t3amp" in data:
        at, measured = where["t3amp"], data["t3amp"]
        amplitude[at], error[at] = measured.value, measured.error
        if reference is None:
            size[at] = np.maximum(measured.value, measured.error / np.maximum(phase_error[at], 1)) + 1e-12
            error[at] = np.where(np.isfinite(phase_error[at]), measured.error, np.inf)
    return index, sign, amplitude, offset, phase, error**-2, (size * phase_error) ** -2
