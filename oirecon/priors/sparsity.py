"""g(x) = sum_j w_j |[Psi^T x]_j|    (paper, eq. 20 and 21; the weights w follow eq. 31)

Sparsity in the dictionary Psi, each plane on its own.

x is (planes, rows, columns) in units of the typical brightness. Lengths and areas are in resolution elements.
"""

import copy
from collections.abc import Sequence

import numpy as np

from oirecon.operators.wavelets import Dictionary
from oirecon.priors.base import NormPrior, Scale

_ROUNDING = 0.01  # of the corner, for the tied solver: small beside any coefficient that matters


class Sparsity(NormPrior):
    options = ("basis", "levels", "reweightings")
    usual_weight = 3.0
    joint = False

    def __init__(self, scale: Scale, basis: Sequence[str], levels: int, reweightings: int = 0) -> None:
        self.reweightings, joint = reweightings, self.joint
        dictionary = Dictionary(basis, levels, scale.shape)
        # A pixel's share of the flux goes with its area, a wavelet coefficient with its side.
        unit = scale.beam ** (-2 if dictionary.is_identity else -1)
        # Equal channels then cost the same jointly as they do apart.
        unit *= scale.shape[0] ** 0.5 if joint else 1
        super().__init__(
            dictionary, 1 if joint else None, unit, _ROUNDING * (1 if dictionary.is_identity else scale.beam / 3)
        )
        self._unit = unit

    def reweighted(self, values: np.ndarray, completed: int) -> "Sparsity":
        """Return the prior with weights d / (d + |c|), after ``completed`` earlier weightings.

        d starts as the standard deviation of the coefficients c, and is divided by 10 each round.
        """
        coefficients = self.transform.analyse(values)
        length = np.sqrt(self.squares(coefficients))
        spread = float(np.std(coefficients if self.group is None else length)) / 10**completed + 1e-20
        other = copy.copy(self)
        other.weights = (self._unit * spread / (spread + length)).astype(np.float32)
        return other
