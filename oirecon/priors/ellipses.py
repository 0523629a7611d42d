"""|c|^2 = ratio^1.5 (t . c)^2 + ratio^-0.5 (n . c)^2

The length of the details c at one place. t points along the ellipse through that place, and n across it. Discs, shells
and stars change far less along their ellipses than across them, and the ratio says how much less. An image with no such
order has a ratio near 1, which leaves the plain length.

Details are the (3, planes, rows, columns) of ``FilterBank.haar_details``, of which the first two are the gradient.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

_FITS = 12  # of weighted least squares, which together minimise a sum of absolute values
_ROUNDING = 0.03  # of those absolute values
_CORE = 0.5  # pixels from the centre, within which an ellipse has no direction
_MOST_ELLIPTICITY = 0.95  # at 1 the ellipses would open
_UNSHRINK = 1.5  # noise and the pixels hide some of the order
_GREATEST_RATIO = 16.0
_ALONG, _ACROSS = 1.5, -0.5  # powers of the ratio


def _tangents(gradient: np.ndarray) -> np.ndarray:
    """Return (2, rows, columns) unit vectors along the family of ellipses that best follows the contours of an image.

    The normals of such a family are linear in position, and so are they in its ellipticity and its centre.
    """
    size = np.hypot(*gradient)
    row, column = (axis - np.average(axis, weights=size + 1e-30) for axis in np.indices(size.shape))
    one, zero = np.ones_like(row), np.zeros_like(row)
    of_circles = np.array([column, -row])
    changes = np.array([[column, row], [row, -column], [one, zero], [zero, one]])
    design, target = (changes * gradient).sum(axis=1), -(of_circles * gradient).sum(axis=0)
    parameters = np.zeros(len(changes))
    for _ in range(_FITS):
        tangents = of_circles + np.tensordot(parameters, changes, 1)
        length = np.sqrt((tangents**2).sum(axis=0) + _CORE**2)
        tangents /= length
        weight = 1 / (length * np.sqrt(np.abs((tangents * gradient).sum(axis=0)) + _ROUNDING))
        parameters = np.linalg.lstsq((design * weight).reshape(len(design), -1).T, (target * weight).ravel())[0]
        parameters[:2] /= max(np.hypot(*parameters[:2]) / _MOST_ELLIPTICITY, 1)
    return tangents


@dataclass(frozen=True)
class Ellipses:
    ratio: float
    matrix: np.ndarray  # (2, 2, rows, columns): the squared length of a gradient, as a quadratic form

    @classmethod
    def learned(cls, details: np.ndarray, log_details: np.ndarray) -> Self:
        """Take the ellipses from the details of a grey image's logarithm, in which faint light has a say too."""
        along = _tangents(log_details[:2, 0])
        across = np.array([-along[1], along[0]])
        of_along, of_across = (np.abs((way * details[:2, 0]).sum(axis=0)).sum() for way in (along, across))
        ratio = float(np.clip(_UNSHRINK * of_across / (of_along + 1e-30), 1, _GREATEST_RATIO))
        matrix = (ratio**_ALONG - 1) * along * along[:, None] + (ratio**_ACROSS - 1) * across * across[:, None]
        return cls(ratio, (np.eye(2)[..., None, None] + matrix).astype(np.float32))

    def weigh(self, details: np.ndarray) -> np.ndarray:
        """Return the derivative of half the squared length."""
        return np.concatenate([np.einsum("gfij,fpij->gpij", self.matrix, details[:2]), details[2:]])

    @property
    def mean_weight(self) -> np.ndarray:
        """Return the (rows, columns) factor on a squared length, averaged over the three details."""
        return (np.trace(self.matrix) + 1) / 3
