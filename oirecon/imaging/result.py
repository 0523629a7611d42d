"""What a reconstruction gives."""

from dataclasses import dataclass

import numpy as np

from oirecon.core.dataset import Dataset
from oirecon.core.sky import Sky
from oirecon.imaging.diagnosis.fit import Fit
from oirecon.imaging.journal import Row
from oirecon.imaging.uncertainty.bootstrap import ErrorMaps
from oirecon.settings.config import Config


@dataclass(frozen=True)
class Result:
    """A reconstruction. Its public attributes are the properties, ``notes`` and ``warnings``."""

    sky: Sky
    data: Dataset  # as fitted
    config: Config
    fit: Fit
    priors: tuple[tuple[float, str], ...]  # each share of the image, and the prior that gave it
    weights: tuple[float, ...]  # of the priors with the largest share
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    rows: tuple[Row, ...]
    iterations: int
    converged: bool
    seconds: float
    snr_db: float | None = None
    errors: ErrorMaps | None = None
    distances: tuple[float, ...] = ()  # between BCFB's u1 and u2, u1 and u3, u2 and u3

    @property
    def is_cube(self) -> bool:
        return self.config.cube.wanted

    @property
    def image(self) -> np.ndarray:
        """The image (rows, columns) or cube (channels, rows, columns). Rows run north, columns west."""
        return self.sky.planes if self.is_cube else self.sky.planes[0]

    @property
    def pixel_size(self) -> float:
        """In mas."""
        return self.sky.grid.pixel

    @property
    def wavelengths(self) -> np.ndarray:
        """The centre of each channel, in metres."""
        return self.sky.channels.wave

    @property
    def chi2(self) -> dict[str, float]:
        """The reduced chi-square of each observable that was fitted."""
        return dict(self.fit.chi2)
