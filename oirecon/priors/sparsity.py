"""The paper's priors: weighted l1, and joint sparsity of the channels (l2,1), in a dictionary."""

import copy
from collections.abc import Sequence

import numpy as np

from oirecon.operators.wavelets import Dictionary
from oirecon.priors.base import NormPrior, Scale

_ROUNDING = 0.01


class Sparsity(NormPrior):
    """sum_j w_j |[Psi^T x]_j|. When ``joint``, |.| is the length of a coefficient over all channels."""

    def __init__(self, scale: Scale, bases: Sequence[str], levels: int, joint: bool) -> None:
        dictionary = Dictionary(bases, levels, scale.shape)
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
