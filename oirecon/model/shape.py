"""The interface of a shape: one or more images of unit flux, as functions of a few or many parameters.

A shape starts, draws and describes itself. What only stars have is in ``Star``.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from oirecon.core.frequencies import Frequencies
from oirecon.core.grid import Grid
from oirecon.model.parameters import Parameters
from oirecon.operators.fourier.choice import SamplingChoice
from oirecon.operators.fourier.sampling import Sampling
from oirecon.operators.fourier.smearing import Smearing, smearing_cycles

POSITION = slice(0, 2)  # every shape's first parameters: east and north, in mas
_MOST_CYCLES = 8.0  # fringes within a channel; light that crosses more has none left


@dataclass(frozen=True)
class View:
    """Where the sky is observed. It keeps the sampling of each grid that it has met."""

    frequencies: Frequencies
    smearing: bool = False
    _samplings: dict[tuple[Grid, tuple[float, float]], Sampling] = field(default_factory=dict, init=False)
    _transforms: dict[tuple[Grid, int], Sampling] = field(default_factory=dict, init=False)
    _nodes: dict[int, Smearing] = field(default_factory=dict, init=False)
    _bands: dict[tuple[float, float], "tuple[slice | np.ndarray, View] | None"] = field(
        default_factory=dict, init=False
    )

    def __reduce__(self) -> tuple:
        return View, (self.frequencies, self.smearing)

    @cached_property
    def waves(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the distinct wavelengths, and which of them each frequency has."""
        return np.unique(self.frequencies.wave, return_inverse=True)

    @cached_property
    def dates(self) -> tuple[np.ndarray, np.ndarray]:
        return np.unique(self.frequencies.mjd, return_inverse=True)

    @cached_property
    def axes(self) -> np.ndarray:
        """Return u and v."""
        return np.ascontiguousarray(self.frequencies.uv.T, float)

    @cached_property
    def longest(self) -> float:
        return float(np.hypot(*self.axes).max(initial=0))

    @cached_property
    def widths(self) -> np.ndarray:
        """Return those of the channels, over their wavelengths."""
        return (self.frequencies.band / self.frequencies.wave).astype(float)

    def between(self, low: float, high: float) -> "tuple[slice | np.ndarray, View] | None":
        """Return which frequencies lie between two wavelengths and a view of those, unless there are none."""
        if (low, high) not in self._bands:
            at, self._bands[low, high] = self.frequencies, None
            if len(where := np.flatnonzero((at.wave > low) & (at.wave < high))):
                own = Frequencies.at(at.uv[where], at.wave[where], at.band[where])
                is_a_run = where[-1] - where[0] == len(where) - 1  # a slice is far faster to index by
                index = slice(where[0], where[-1] + 1) if is_a_run else where
                self._bands[low, high] = index, View(replace(own, dimming=at.dimming[where]), self.smearing)
        return self._bands[low, high]

    def passed(self, squares: np.ndarray) -> np.ndarray | float:
        """Return the (frequencies, places) share of light that each fibre passes, at squared separations in mas."""
        if self.frequencies.loss is None:
            return 1.0
        return np.exp(-np.minimum(np.outer(self.frequencies.dimming.astype(squares.dtype), squares), 30))

    def nodes(self, offset: float) -> Smearing:
        """Return frequencies across each channel, enough to smear light that lies ``offset`` mas from the centre."""
        at = self.frequencies
        cycles_per_mas = smearing_cycles(at.uv, at.wave, at.band, 1) + 1e-30
        fifths = int(np.ceil(5 * min(cycles_per_mas * offset, _MOST_CYCLES)))
        if fifths not in self._nodes:
            self._nodes[fifths] = Smearing(at.uv, at.wave, at.band, fifths / 5 / cycles_per_mas)
        return self._nodes[fifths]

    def sampling(self, grid: Grid, origin: tuple[float, float] = (0, 0)) -> Sampling:
        """Return that of a grid whose centre lies at ``origin``."""
        if (grid, origin) not in self._samplings:
            choice = SamplingChoice(smearing=self.smearing, fibres=True)
            self._samplings[grid, origin] = choice.build(grid, self.frequencies, origin, self._transforms)
        return self._samplings[grid, origin]


@dataclass(frozen=True)
class Response:
    """Values with their derivative and its adjoint, both applied to many changes at once.

    ``jvp`` is the Jacobian-vector product. It takes (changes, parameters), and gives the shape of ``value`` with one
    more axis at the end. ``vjp`` is the vector-Jacobian product, which takes those back.
    """

    value: np.ndarray
    jvp: Callable[[np.ndarray], np.ndarray]
    vjp: Callable[[np.ndarray], np.ndarray]


def constant_response(visibilities: np.ndarray) -> Response:
    """Return that of one image with no parameters."""
    return Response(
        visibilities[:, None],
        lambda changes: np.zeros((len(visibilities), 1, len(changes)), np.complex64),
        lambda gradients: np.zeros((gradients.shape[-1], 0), np.float32),
    )


@dataclass(frozen=True)
class Shape(ABC):
    parameters: Parameters

    @property
    def key(self) -> Hashable:
        """Return what tells it from shapes of another structure, whatever the values of their parameters."""
        return type(self)

    @property
    @abstractmethod
    def name(self) -> str:
        """Say what it is, in a few words. Only messages may use them."""

    @property
    def kind(self) -> str:
        """Return the shape of ``model.parts`` that it is reported as."""
        return "image"

    def physical(self) -> dict[str, float]:
        """Return the parameters of that shape which it has beside its position, by their names and in their units."""
        return {}

    @property
    def penalty(self) -> float:
        """Return minus the log of the prior odds that a sky has such a part."""
        return 0.0

    @property
    def finest(self) -> float:
        """Return the largest pixel, in mas, that holds its detail, if that is finer than the data's resolution asks."""
        return np.inf

    @property
    def pixels(self) -> int:
        """Return how many it computes on."""
        return 0

    @property
    def count(self) -> int:
        """Return the number of images."""
        return 1

    def blend(self, wave: np.ndarray) -> np.ndarray | float:
        """Return the (images, wavelengths) weights, if its images share one spectrum and ``respond`` blends them."""
        return 1.0

    @property
    def is_plausible(self) -> bool:
        """Tell whether the shape is still the thing that it stands for."""
        return True

    def shifted(self, centre: np.ndarray) -> Self:
        """Return the shape as seen from a new origin."""
        if not len(self.parameters):
            return self
        move = np.pad(centre, (0, len(self.parameters) - 2))
        return replace(
            self,
            parameters=replace(self.parameters, values=self.parameters.values - move, mean=self.parameters.mean - move),
        )

    @property
    def position(self) -> np.ndarray:
        return self.parameters.values[POSITION]

    def bounds(self, resolution: float) -> np.ndarray:
        """Return the lowest and the highest (east, north) of its light."""
        return self.position + np.array([[-1], [1]]) * 2 * resolution

    def on_pixels(self, pixel: float) -> Self:
        """Return the shape as it should be fitted, if it is to be drawn on such pixels."""
        return self

    @abstractmethod
    def respond(self, view: View) -> Response:
        """Return the (frequencies, count) visibilities."""

    @abstractmethod
    def draw(self, grid: Grid, centre: np.ndarray) -> np.ndarray:
        """Return (count, rows, columns) images, with the point ``centre`` (east, north) at their origin."""


class Star(Shape):
    """A shape that has a diameter, and is listed among the sources."""

    @property
    @abstractmethod
    def diameter(self) -> float:
        """Return that of a circle of the same area, in mas. A point has 0."""

    @property
    @abstractmethod
    def ellipticity(self) -> np.ndarray | None:
        """Return its two terms, or None if the star is held round."""
