"""A model of the sky that can be held against any data: an image or cube, with optional stars."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from oirecon.core.channels import GREY, Channels
from oirecon.core.components import FIRST_STAR, FLUX, IMAGE, Components
from oirecon.core.frequencies import Frequencies
from oirecon.core.grid import Grid


class Model(Protocol):
    def observe(self, frequencies: Frequencies, smearing: bool) -> np.ndarray:
        """Return the visibilities, as the fibres dim them."""


@dataclass(frozen=True)
class Sky:
    planes: np.ndarray  # (channels, rows, columns), east left and north up
    grid: Grid
    channels: Channels = GREY
    components: Components | None = None
    smearing: bool = False
    resolution: float | None = None  # of the data that it goes with, in mas
    aperture: float | None = None  # metres: it is the sky as such a fibre passes it, and larger telescopes dim it more
    exact: Model | None = None  # a stated model, of which the pixels and the components are only a picture

    def image_shares(self, wave: np.ndarray) -> np.ndarray:
        """Return the share of all the light that the pixels show, at each wavelength."""
        if not self.components:
            return np.ones(len(wave))
        shares = self.components.shares(wave)
        return shares[FIRST_STAR:].sum(axis=0) if self.only_shows_stars else shares[IMAGE]

    @property
    def image_share(self) -> float:
        """Return that at the reference wavelength."""
        return float(self.image_shares(np.array([self.components.reference_wave]))[0]) if self.components else 1.0

    @property
    def only_shows_stars(self) -> bool:
        """Tell whether the components hold all the flux, so that the pixels are only a picture of them."""
        return self.components is not None and not self.components.values[IMAGE, FLUX]
