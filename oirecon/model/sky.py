"""A sky on pixels, which can be held against any data: an image or cube, and the parts that stand beside it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from oirecon.core.channels import GREY, Channels
from oirecon.core.grid import Grid
from oirecon.model.composite import FIRST_STAR, IMAGE, Composite
from oirecon.model.scene import Part, Scene


class Components(NamedTuple):
    values: np.ndarray  # the table COMPONENTS
    reference_wave: float


@dataclass(frozen=True)
class Sky:
    planes: np.ndarray  # (channels, rows, columns), east left and north up
    grid: Grid
    channels: Channels = GREY
    composite: Composite | None = None  # without it, the pixels hold all the light
    smearing: bool = False
    resolution: float | None = None  # of the data that it goes with, in mas
    aperture: float | None = None  # metres: it is the sky as such a fibre passes it, and larger telescopes dim it more
    exact: Scene | None = None  # a stated model, of which the pixels and the composite are only a picture
    is_barycentric: bool = False  # its wavelengths; this is known only of a sky that was read from a file

    @property
    def beside(self) -> tuple[Part, ...]:
        """Return the stars whose flux the pixels do not hold."""
        return self.composite.beside if self.composite else ()

    @property
    def components(self) -> Components | None:
        """Return the composite in the form that callers of ``read_image`` have always had."""
        return Components(self.composite.table, self.composite.reference) if self.composite else None

    def image_shares(self, wave: np.ndarray) -> np.ndarray:
        """Return the share of all the light that the pixels show, at each wavelength."""
        if not self.composite:
            return np.ones(len(wave))
        shares = self.composite.light(wave)
        return shares[FIRST_STAR:].sum(axis=0) if self.only_shows_stars else shares[IMAGE]

    @property
    def image_share(self) -> float:
        """Return that at the reference wavelength."""
        return float(self.image_shares(np.array([self.composite.reference]))[0]) if self.composite else 1.0

    @property
    def only_shows_stars(self) -> bool:
        """Tell whether the stars beside the pixels hold all the flux, so that those are only a picture of them."""
        return self.composite is not None and not self.composite.image.flux
