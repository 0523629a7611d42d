"""r(x) = indicator(x >= 0) + mu g(x)    (paper, eq. 7)

The interface of g. Its argument is (planes, rows, columns) and has no unit; so has its value.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Protocol, Self

import numpy as np

from oirecon.priors.colour import ColourModes

_PROBES = 12  # give a curvature to 40%, which is enough for a metric


@dataclass(frozen=True)
class Scale:
    """The units in which priors are written, so that their values do not depend on the pixel size."""

    shape: tuple[int, ...]
    beam: float  # pixels in one resolution element
    brightness: float  # a typical pixel value of an image with unit flux


class Prior(ABC):
    """A penalty on (image / scale.brightness) ** power, summed over the sky in units of the beam area."""

    options: ClassVar[tuple[str, ...]] = ()  # the settings that it takes, as arguments after the scale
    usual_weight: ClassVar[float]  # near the best weight for most scenes, when the error bars are right
    suits_bcfb: ClassVar[bool] = True  # it is a norm, or has a Lipschitz gradient
    needs_variable_metric: ClassVar[bool] = False  # in BCFB, since it has no simple prox
    needs_tuning: ClassVar[bool] = True  # its best weight depends on the scene
    needs_cube: ClassVar[bool] = False
    colours: ColourModes | None = None  # how it ties the planes of a cube together
    power: float = 1.0
    lipschitz: float | None = None  # of the gradient, where a useful bound exists

    @abstractmethod
    def __call__(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the penalty and its gradient. A penalty with corners has them slightly rounded."""

    def curvature(self, values: np.ndarray) -> np.ndarray | float:
        """Return about the diagonal of the Hessian of a quadratic that touches the penalty here, and lies above it."""
        return (self.lipschitz or 0.0) / 2

    def renewed(self, values: np.ndarray) -> Self:
        """Return the prior with whatever it learns from an image."""
        return self


class Transform(Protocol):
    norm_squared: float

    def analyse(self, image: np.ndarray) -> np.ndarray: ...

    def synthesise(self, coefficients: np.ndarray) -> np.ndarray: ...


class NormPrior(Prior):
    """sum_j w_j |c_j|, where c = transform(values) and |.| is the length along the axis ``group``, if any.

    Rounded, each |c| becomes sqrt(|c|^2 + rounding^2) - rounding.
    """

    def __init__(self, transform: Transform, group: int | None, weights: float | np.ndarray, rounding: float) -> None:
        self.transform, self.group, self.weights, self.rounding = transform, group, weights, rounding

    def squares(self, coefficients: np.ndarray) -> np.ndarray:
        squares = coefficients * coefficients
        return squares if self.group is None else np.add.reduce(squares, axis=self.group, keepdims=True)

    def exact(self, values: np.ndarray) -> float:
        return float((self.weights * np.sqrt(self.squares(self.transform.analyse(values)))).sum(dtype=float))

    def __call__(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        coefficients = self.transform.analyse(values)
        length = self.squares(coefficients)
        length += self.rounding**2
        np.sqrt(length, out=length)
        coefficients *= self.weights / length
        length -= self.rounding
        length *= self.weights
        return float(length.sum()), self.transform.synthesise(coefficients)

    def curvature(self, values: np.ndarray) -> np.ndarray:
        coefficients, random = self.transform.analyse(values), np.random.default_rng(0)
        spread = np.sqrt(self.weights / np.sqrt(self.squares(coefficients) + self.rounding**2))
        probes = (spread * random.choice(np.array([-1, 1], np.float32), coefficients.shape) for _ in range(_PROBES))
        return np.mean([self.transform.synthesise(probe) ** 2 for probe in probes], axis=0)
