"""Holding a sky on pixels against its known truth."""

import numpy as np

from oirecon.core.grid import regrid, unit_flux
from oirecon.model.sky import Sky
from oirecon.operators.alignment import Aligner


def truth_planes(truth: Sky, like: Sky, centre: np.ndarray | tuple[float, float] = (0, 0)) -> np.ndarray:
    """Return the truth on the pixels and channels of another image, each plane with unit flux."""
    planes = regrid(unit_flux(truth.planes), truth.grid, like.grid, centre)
    if len(planes) == 1:
        return np.broadcast_to(planes, like.planes.shape)
    home = like.channels.assign(truth.channels.wave)
    nearest = truth.channels.assign(like.channels.wave)
    return np.array([planes[home == i].mean(axis=0) if i in home else planes[j] for i, j in enumerate(nearest)])


def blurred_snr(image: Sky, truth: Sky, fwhm: float) -> float:
    """Return the SNR in dB of the channel-averaged image, blurred to ``fwhm`` mas and aligned."""
    return Aligner(truth.planes, truth.grid, fwhm, image.grid.field).snr(image.planes, image.grid)
