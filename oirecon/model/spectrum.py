"""log a(wavelength) = log flux + index log(wavelength / reference) + sum_j c_j b_j(wavelength)

The flux of one image of a part. The further functions b_j, which only cubes have, are given plane by plane.
"""

from dataclasses import dataclass, replace

import numpy as np

from oirecon.core.channels import Channels
from oirecon.model.parameters import Parameters

LOG_FLUX, COLOUR = 0, 1
_FLUX_SPREAD = 2.0  # of a log flux around its first guess
INDEX_SPREAD = 4.0  # from a hot star (-4) to warm dust (+2 or more)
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

    def basis(self, wave: np.ndarray) -> np.ndarray:
        power_law = np.column_stack([np.ones(len(wave)), np.log(wave / self.reference)])
        if self.channels is None or self.functions is None:
            return power_law
        return np.hstack([power_law, self.functions[self.channels.assign(wave)]])

    @property
    def index(self) -> float:
        return float(self.parameters.values[COLOUR])

    def with_flux(self, flux: float) -> "Spectrum":
        return replace(self, parameters=self.parameters.reset(LOG_FLUX, np.log(flux), self.parameters.spread[LOG_FLUX]))

    def with_colour(self, free: bool) -> "Spectrum":
        return replace(self, parameters=self.parameters.reset(COLOUR, 0, INDEX_SPREAD if free else 0))

    @property
    def is_coloured(self) -> bool:
        return bool(self.parameters.spread[COLOUR])
