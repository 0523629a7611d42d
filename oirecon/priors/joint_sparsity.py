"""g(X) = sum_j (sum_l [Psi^T x_l]_j^2)^(1/2)    (paper, eq. 41)

The l2,1 norm, which gives the channels l of a cube one support.

x is (planes, rows, columns) in units of the typical brightness. Lengths and areas are in resolution elements.
"""

from oirecon.priors.sparsity import Sparsity


class JointSparsity(Sparsity):
    usual_weight = 10.0
    joint = True
