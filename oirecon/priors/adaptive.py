"""g(x) = sum_i log(1 + [K (v + d)]_i / eps) - 0.9 log(1 + [K v]_i / eps) + 0.2 log(1 + [K' c]_i)

A weighted l1 norm whose weights come from the light nearby. v is the brightness, d the length of its three Haar
details, c that of the second differences of log v, and K and K' are blurs. The tangent in d is the paper's weighted l1
(eq. 21), with weights K^T [1 / (eps + K (v + d))]: a detail is cheap where the neighbourhood is bright or has other
details. So limbs and points stay sharp and the sky stays dark, while c keeps smooth light from breaking into plateaus.

x is (planes, rows, columns) in units of the typical brightness. Lengths and areas are in resolution elements.
"""

import copy
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from oirecon.operators.blur import WideBlur, blur
from oirecon.operators.filters import FilterBank
from oirecon.priors.base import Prior, Scale
from oirecon.priors.colour import ColourModes
from oirecon.priors.ellipses import Ellipses

_STRENGTH = 1.0  # of the prior at its usual weight, for each resolution element
_GROWTH_WITH_PLANES = 0.3  # a power: more planes can fit more noise, but few of their colours are free
_DARK = 0.01  # eps: the brightness below which sky counts as empty
_LIGHT_REFUND = 0.9  # with none, the cost of lit area would squeeze faint wings into a bright core
_NEIGHBOURHOOD, _BEND_NEIGHBOURHOOD = 2.0, 0.5  # the FWHM of K and of K'
_DETAIL_GAIN = 2.0
_BEND_WEIGHT = 0.2
_LOG_FLOOR = 0.02  # added to the brightness before its logarithm is taken
_CONTOUR_FLOOR = 0.1  # the same, for the contours that ellipses follow
_DETAIL_ROUNDING, _BEND_ROUNDING = 0.005, 0.3  # of the corners of the two lengths


@dataclass(frozen=True)
class _Lengths:
    """The rounded lengths of filtered images, (1 or planes, rows, columns)."""

    values: np.ndarray
    pulls: np.ndarray  # (filters, planes, rows, columns): the derivative of their half squares


@dataclass(frozen=True)
class _Tangent:
    """The penalty near one image, as two weighted l1 norms and a weighted sum of the brightness."""

    value: float
    details: _Lengths
    bends: _Lengths
    detail_weights: np.ndarray
    bend_weights: np.ndarray
    light_weights: np.ndarray


class AdaptiveSparsity(Prior):
    """Each plane on its own."""

    usual_weight = 3.0
    needs_tuning = False
    needs_variable_metric = True
    is_joint: ClassVar[bool] = False
    learns_ellipses: ClassVar[bool] = False

    def __init__(self, scale: Scale) -> None:
        planes, *shape = scale.shape
        beam, self._level = scale.beam, 1.0
        self._beam, self._area = beam, _STRENGTH / self.usual_weight / beam**2
        self._area *= planes**_GROWTH_WITH_PLANES if self.is_joint else 1
        self._haar = FilterBank.haar_details(shape, _DETAIL_GAIN * beam)
        self._hessian = FilterBank.second_differences(shape, beam**2)
        self._near, self._bend_near = (
            WideBlur(self._haar.shape, width * beam) for width in (_NEIGHBOURHOOD, _BEND_NEIGHBOURHOOD)
        )
        self.colours = ColourModes.first_guess(planes) if self.is_joint and planes > 1 else None
        self.ellipses: Ellipses | None = None

    def _lengths(self, coefficients: np.ndarray, rounding: float, ellipses: Ellipses | None = None) -> _Lengths:
        pulls = self.colours.weigh(coefficients) if self.colours else coefficients
        if ellipses:
            pulls = ellipses.weigh(pulls)
        squares = np.einsum("fpij,fpij->pij", coefficients, pulls)
        if self.colours:
            squares = squares.sum(axis=0, keepdims=True).clip(0)
        return _Lengths(np.sqrt(squares + rounding**2), pulls)

    def _log_sum(self, near: WideBlur, sizes: np.ndarray, floor: float) -> tuple[float, np.ndarray]:
        """Return sum log(1 + near(sizes) / floor), and its gradient."""
        around = near(sizes) + floor
        value = np.log(around / floor).sum(dtype=float)
        return self._area * float(value), self._area * near.adjoint(1 / around)

    def _tangent(self, light: np.ndarray) -> _Tangent:
        details = self._lengths(self._haar.analyse(light), _DETAIL_ROUNDING, self.ellipses)
        bends = self._lengths(self._hessian.analyse(np.log1p(light / _LOG_FLOOR)), _BEND_ROUNDING)
        bordered = np.zeros_like(details.values)
        bordered[:, 1:-1, 1:-1] = light.mean(axis=0) if self.colours else light
        of_details, detail_weights = self._log_sum(self._near, bordered + (details.values - _DETAIL_ROUNDING), _DARK)
        of_light, refund = self._log_sum(self._near, bordered, _DARK)
        of_bends, bend_weights = self._log_sum(self._bend_near, bends.values - _BEND_ROUNDING, 1.0)
        value = of_details - _LIGHT_REFUND * of_light + _BEND_WEIGHT * of_bends
        light_weights = (detail_weights - _LIGHT_REFUND * refund)[:, 1:-1, 1:-1] * (len(bordered) / len(light))
        return _Tangent(value, details, bends, detail_weights, _BEND_WEIGHT * bend_weights, light_weights)

    def __call__(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        light = values / self._level
        at = self._tangent(light)
        gradient = self._haar.synthesise(at.details.pulls * (at.detail_weights / at.details.values))
        in_logarithm = self._hessian.synthesise(at.bends.pulls * (at.bend_weights / at.bends.values))
        gradient += in_logarithm / (light + _LOG_FLOOR)
        return at.value, (gradient + at.light_weights) / self._level

    def curvature(self, values: np.ndarray) -> np.ndarray:
        light = values / self._level
        at = self._tangent(light)
        curvature = self._hessian.diagonal(at.bend_weights / at.bends.values) / (light + _LOG_FLOOR) ** 2
        direction_weight = self.ellipses.mean_weight if self.ellipses else 1
        curvature += self._haar.diagonal(direction_weight * at.detail_weights / at.details.values)
        return curvature * (len(at.details.values) / len(light)) / self._level**2

    def renewed(self, values: np.ndarray) -> Self:
        """Take the typical brightness at the resolution, so that one sharp point does not set it."""
        other, grey = copy.copy(self), values.mean(axis=0)
        other._level = float((blur(grey, self._beam) ** 2).sum() / grey.sum())
        light = values / other._level
        if self.learns_ellipses:
            mean = light.mean(axis=0, keepdims=True)
            logarithm = np.log1p(mean / _CONTOUR_FLOOR) / 2
            other.ellipses = Ellipses.learned(self._haar.analyse(mean), self._haar.analyse(logarithm))
        if self.colours:
            at = other._tangent(light)
            weighted = self._haar.analyse(light) * np.sqrt(at.detail_weights / at.details.values)
            other.colours = ColourModes.learned(weighted)
        return other


class AdaptiveJointSparsity(AdaptiveSparsity):
    """Each length is taken over all the planes, as in the paper's l2,1 norm (eq. 41), so they share their details."""

    usual_weight = 10.0
    is_joint = True


class EllipticalSparsity(AdaptiveSparsity):
    """A detail costs more along the image's own ellipses than across them."""

    learns_ellipses = True


class EllipticalJointSparsity(AdaptiveJointSparsity):
    learns_ellipses = True
