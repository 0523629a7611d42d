"""log a(wavelength) = log flux + index log(wavelength / reference) + sum_j c_j b_j(wavelength)

The flux of one image of a part. The further functions b_j, which only cubes have, are given plane by plane.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from oirecon.core.channels import Channels
from oirecon.model.parameters import Parameters
from oirecon.model.parts.field import cosines, matern

LOG_FLUX, COLOUR = 0, 1
_SECOND_RADIATION_CONSTANT = 1.438776877e-2  # h c / k, in m K
_FLUX_SPREAD = 2.0  # of a log flux around its first guess
INDEX_SPREAD = 4.0  # from a hot star (-4) to warm dust (+2 or more)
_SPECTRAL_DEVIATION = 0.4  # first guess for a log flux around its power law
NO_LIGHT = -30.0  # a log flux that stays clear of slow subnormal numbers
COLOUR_PENALTY = 5.0  # minus the log prior odds that a part has a colour of its own


@dataclass(frozen=True)
class Spectrum:
    parameters: Parameters
    reference: float  # metres
    channels: Channels | None = None
    functions: np.ndarray | None = None  # (planes, further parameters)

    @staticmethod
    def of(flux: float, reference: float, index: float = 0.0, coloured: bool = False) -> "Spectrum":
        spread = _FLUX_SPREAD, INDEX_SPREAD if coloured else 0
        return Spectrum(Parameters.of([np.log(flux), index], spread), reference)

    def law(self, wave: np.ndarray, colour: Any) -> np.ndarray:
        """Return the log flux over that at the reference wavelength. Here the ``colour`` is a spectral index."""
        return colour * np.log(wave / self.reference)

    def _slope(self, wave: np.ndarray) -> np.ndarray:
        """Return the derivative of that in the colour."""
        return np.log(wave / self.reference)

    def basis(self, wave: np.ndarray) -> np.ndarray:
        """Return the (wavelengths, parameters) derivatives of the log flux."""
        basis = np.ones((len(wave), len(self.parameters)))
        basis[:, COLOUR] = self._slope(wave)
        if self.channels is not None and self.functions is not None:
            basis[:, COLOUR + 1 :] = self.functions[self.channels.assign(wave)]
        return basis

    def ripples(self, wave: np.ndarray) -> np.ndarray | float:
        """Return what the further functions add to the log flux."""
        if self.channels is None or self.functions is None:
            return 0.0
        return (self.functions @ self.parameters.values[COLOUR + 1 :])[self.channels.assign(wave)]

    def log_flux(self, wave: np.ndarray) -> np.ndarray:
        values = self.parameters.values
        return self.law(wave, values[COLOUR]) + (values[LOG_FLUX] + self.ripples(wave))

    @property
    def index(self) -> float:
        return float(self.parameters.values[COLOUR])

    def with_flux(self, flux: float) -> Self:
        return replace(self, parameters=self.parameters.reset(LOG_FLUX, np.log(flux), self.parameters.spread[LOG_FLUX]))

    def freed(self, flux: bool, index: bool) -> "Spectrum":
        """Return a power law of which just these are fitted."""
        spread = _FLUX_SPREAD if flux else 0, INDEX_SPREAD if index else 0
        return replace(self, parameters=Parameters.of(self.parameters.values, spread))

    def with_colour(self, free: bool) -> "Spectrum":
        return replace(self, parameters=self.parameters.reset(COLOUR, 0, INDEX_SPREAD if free else 0))

    @property
    def is_coloured(self) -> bool:
        return bool(self.parameters.spread[COLOUR])


class Blackbody(Spectrum):
    """Planck's law for each unit of wavelength. Its colour is a temperature, in K."""

    def law(self, wave: np.ndarray, colour: Any) -> np.ndarray:
        here, there = (_SECOND_RADIATION_CONSTANT / (at * colour) for at in (wave, self.reference))
        return there - here + np.log(np.expm1(-there) / np.expm1(-here)) - 5 * np.log(wave / self.reference)

    def _steepness(self, wave: Any) -> Any:
        """Return d log B / d log T."""
        energy = _SECOND_RADIATION_CONSTANT / (wave * self.parameters.values[COLOUR])
        return -energy / np.expm1(-energy)

    def _slope(self, wave: np.ndarray) -> np.ndarray:
        return (self._steepness(wave) - self._steepness(self.reference)) / self.parameters.values[COLOUR]

    @property
    def index(self) -> float:
        return float(self._steepness(self.reference) - 5)


class LineRatio(Spectrum):
    """The light of a line, over that of the whole continuum. It is no share of the flux at the reference wavelength."""

    @staticmethod
    def values_of(logs: np.ndarray) -> np.ndarray:
        """Return the (trials, parameters) that give the (trials, channels in the line) logs of the ratio."""
        return np.hstack([np.tile([0, 0, 1], (len(logs), 1)), logs])

    @staticmethod
    def within(lit: np.ndarray, channels: Channels, reference: float) -> "LineRatio":
        """Return one that is fixed, at 1 in the ``lit`` channels and at nothing in the others."""
        functions = np.column_stack([np.full(len(channels), NO_LIGHT), np.arange(len(channels))[:, None] == lit])
        functions[lit, 0] = 0
        return LineRatio(Parameters.of(LineRatio.values_of(np.zeros((1, len(lit)))), 0), reference, channels, functions)

    @staticmethod
    def near(ratios: np.ndarray, errors: np.ndarray, level: float, channels: Channels, reference: float) -> "LineRatio":
        """The ``ratios`` are 0 in channels outside the line. ``level`` is the error of the log of them all."""
        lit = np.flatnonzero(ratios)
        values, spread = LineRatio.values_of(np.log(ratios[None, lit])), np.minimum(errors[lit] / ratios[lit], 1)
        return replace(
            LineRatio.within(lit, channels, reference), parameters=Parameters.of(values, [level, 0, 0, *spread])
        )


def free_spectrum(spectrum: Spectrum, channels: Channels, profile: np.ndarray | None, start: np.ndarray) -> Spectrum:
    """Let the log flux vary smoothly around its power law, from ``start`` in each channel."""
    count = len(channels)
    functions = cosines((np.arange(count) + 0.5) / count - 0.5, 1.0, count)[:, 1:].astype(float)
    spread, features = matern(np.arange(1, count) / 2, 0.15, 1 / count, _SPECTRAL_DEVIATION, 1.5)
    own = spectrum.parameters.reset(COLOUR, spectrum.parameters.mean[COLOUR], INDEX_SPREAD).at(
        spectrum.parameters.values
    )
    own = own.reset(LOG_FLUX, own.values[LOG_FLUX] + start.mean(), own.spread[LOG_FLUX])
    parameters = Parameters.join(own, Parameters.of(start @ functions / count, spread, features=features * [1, 4]))
    if profile is not None:  # a line of OI_FLUX belongs to some parts and not to others
        parameters = Parameters.join(parameters, Parameters.of([0], 3))
        functions = np.column_stack([functions, profile])
    return replace(spectrum, parameters=parameters, channels=channels, functions=functions)
