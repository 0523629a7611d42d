"""g(X) = sum_j (sum_l [Psi^T x_l]_j^2)^(1/2)    (paper, eq. 41)

The l2,1 norm, which gives the channels l of a cube one support.

x is (planes, rows, columns) in units of the typical brightness. Lengths and areas are in resolution elements.
"""

from collections.abc import Mapping
from typing import Any

from oirecon.priors.sparsity import Sparsity

_PIXEL_WEIGHT = 100.0  # in the pixel basis most of this norm is the flux, which is fixed


class JointSparsity(Sparsity):
    usual_weight = 10.0
    joint = True

    @classmethod
    def weight_for(cls, options: Mapping[str, Any]) -> float:
        return _PIXEL_WEIGHT if options["basis"] == ("pixel",) else cls.usual_weight
