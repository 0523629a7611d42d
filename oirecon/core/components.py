"""Stars and a background beside the image, after SPARCO (Kluska et al. 2014).

    V = sum_c f_c (wave / reference)^index_c V_c / sum_c f_c (wave / reference)^index_c

The sum runs over the image, the background (V = 0) and the stars, and the fractions f add up to 1.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from oirecon.core.motion import Motion

FLUX, INDEX, EAST, NORTH, DIAMETER = range(5)
IMAGE, BACKGROUND, FIRST_STAR = range(3)
LOWEST_BACKGROUND = -0.2  # beyond it, a negative background is only a way round positivity

Profile = Callable[[np.ndarray, np.ndarray], np.ndarray]  # centred visibilities, at frequencies and wavelengths


def disc_visibility(diameter_times_frequency: np.ndarray) -> np.ndarray:
    x = np.maximum(np.pi * np.abs(diameter_times_frequency), 1e-9)
    return 2 * special.j1(x) / x


@dataclass(frozen=True)
class Components:
    """A row of ``values`` for each component, a column for each parameter. ``free`` marks those to fit.

    A negative background stands for data that are normalised to V(0) above 1.
    """

    values: np.ndarray
    free: np.ndarray
    reference_wave: float
    motions: dict[int, Motion] = field(default_factory=dict)  # of the stars that move, by row
    profiles: dict[int, Profile] = field(default_factory=dict)  # of stated parts that are no uniform discs, by row

    def with_free_values(self, free_values: np.ndarray) -> "Components":
        values = self.values.copy()
        values[self.free] = free_values
        values[IMAGE, FLUX] = 1 - values[BACKGROUND:, FLUX].sum()
        return replace(self, values=values)

    def shifted(self, centre: np.ndarray) -> "Components":
        values = self.values.copy()
        values[FIRST_STAR:, [EAST, NORTH]] -= centre
        return replace(self, values=values)

    @property
    def has_stars(self) -> bool:
        return len(self.values) > FIRST_STAR

    def shares(self, wave: np.ndarray) -> np.ndarray:
        """Return the (components, wavelengths) shares of the light. A negative background is no light."""
        fluxes = np.maximum(self.values[:, FLUX, None], 0) * (wave / self.reference_wave) ** self.values[:, INDEX, None]
        return fluxes / fluxes.sum(axis=0)

    def mix(
        self,
        image: np.ndarray,
        uv: np.ndarray,
        wave: np.ndarray,
        mjd: np.ndarray | None = None,
        dimming: np.ndarray | None = None,
    ) -> tuple[np.ndarray, Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]]:
        """Return the total visibilities, and a map from a gradient in them to gradients in image and free values."""
        log_wave = np.log(wave / self.reference_wave)
        spectra = np.exp(self.values[:, INDEX, None] * log_wave)
        spectra /= np.maximum(self.values[:, FLUX] @ spectra, 1e-6)
        shares = self.values[:, FLUX, None] * spectra
        rows = range(FIRST_STAR, len(self.values))
        parts = np.array([image, np.zeros_like(image), *(self._beside(row, uv, wave) for row in rows)])
        for row in rows:
            position = self.values[row, [EAST, NORTH]]
            if mjd is not None and row in self.motions:
                displacement = self.motions[row].displacement(mjd)
                parts[row] *= np.exp(-2j * np.pi * (uv * displacement).sum(axis=1))
                position = position + displacement
            if dimming is not None:
                parts[row] *= np.exp(-dimming * (position**2).sum(axis=-1))
        total = (shares * parts).sum(axis=0)

        def pull_back(gradient: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            contrast = ((parts - total) * gradient.conj()).real
            slopes = np.zeros_like(self.values)
            slopes[:, FLUX] = (spectra * contrast).sum(axis=1)
            slopes[:, FLUX] -= slopes[IMAGE, FLUX]
            slopes[:, INDEX] = (shares * contrast) @ log_wave
            slopes[:, [EAST, NORTH]] = 2 * np.pi * (shares * parts * gradient.conj()).imag @ uv
            if dimming is not None:
                fading = (shares * parts * gradient.conj()).real @ dimming
                slopes[:, [EAST, NORTH]] -= 2 * self.values[:, [EAST, NORTH]] * fading[:, None]
            return shares[IMAGE] * gradient, slopes[self.free]

        return total, pull_back

    def _beside(self, row: int, uv: np.ndarray, wave: np.ndarray) -> np.ndarray:
        diameter, offset = self.values[row, DIAMETER], self.values[row, [EAST, NORTH]]
        turn = np.exp(-2j * np.pi * (uv @ offset)) if offset.any() else np.ones(len(uv))
        if row in self.profiles:
            return self.profiles[row](uv, wave) * turn
        return disc_visibility(diameter * np.hypot(*uv.T)) * turn if diameter else turn
