"""transmission = exp(-k r^2), a Gaussian of FWHM wavelength / D

A single-mode fibre dims light that lies r mas from where it points. An image shows the sky as the widest fibre of its
data passes it, so only the further dimming of larger telescopes is modelled.
"""

import numpy as np

from oirecon.core.units import RAD_PER_MAS


def fibre_dimming(aperture: np.ndarray | float, wave: np.ndarray, beyond: float = 0.0) -> np.ndarray:
    """Return k for telescopes of diameter ``aperture``, less that for a diameter of ``beyond``. All are in metres."""
    return np.log(16) * (np.square(aperture) - beyond**2) * (RAD_PER_MAS / wave) ** 2
