"""Hessian = J^T C^-1 J

The Gauss-Newton form of a data term, in the visibilities.
"""

from dataclasses import dataclass

from scipy import sparse

from oirecon.likelihood.noise.covariance import Covariance


@dataclass(frozen=True)
class Linearisation:
    jacobian: sparse.csr_array  # (values, frequencies): a change dV changes the residuals by Re(jacobian dV)
    covariance: Covariance
