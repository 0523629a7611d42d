"""The interface of a shape: one or more images of unit flux, as functions of a few or many parameters."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from oirecon.core.frequencies import Frequencies
from oirecon.core.grid import Grid
from oirecon.operators.fourier.choice import SamplingChoice
from oirecon.operators.fourier.sampling import Sampling
from oirecon.scene.parameters import Parameters

PLACE = slice(0, 2)  # every shape's first parameters: east and north, in mas


@dataclass(frozen=True)
class View:
    """Where the sky is observed. It keeps the sampling of each grid that it has met."""

    frequencies: Frequencies
    smearing: bool = False
    _samplings: dict[Grid, Sampling] = field(default_factory=dict, init=False)

    def __reduce__(self) -> tuple:
        return View, (self.frequencies, self.smearing)

    @cached_property
    def waves(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the distinct wavelengths, and which of them each frequency has."""
        return np.unique(self.frequencies.wave, return_inverse=True)

    @cached_property
    def sum_by_wave(self) -> sparse.csr_array:
        which = self.waves[1]
        return sparse.csr_array((np.ones(len(which), np.float32), (which, np.arange(len(which)))))

    def sampling(self, grid: Grid) -> Sampling:
        if grid not in self._samplings:
            self._samplings[grid] = SamplingChoice(smearing=self.smearing).build(grid, self.frequencies)
        return self._samplings[grid]


@dataclass(frozen=True)
class Response:
    """Values with their derivative and its adjoint, both applied to many changes at once.

    ``push`` takes (changes, parameters) and gives the shape of ``value`` with one more axis at the end.
    """

    value: np.ndarray
    push: Callable[[np.ndarray], np.ndarray]
    pull: Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Shape(ABC):
    parameters: Parameters

    @property
    def count(self) -> int:
        """Return the number of images."""
        return 1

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
    def place(self) -> np.ndarray:
        return self.parameters.values[PLACE]

    @abstractmethod
    def respond(self, view: View) -> Response:
        """Return the (frequencies, count) visibilities."""

    @abstractmethod
    def draw(self, grid: Grid, centre: np.ndarray) -> np.ndarray:
        """Return (count, rows, columns) images, with the point ``centre`` (east, north) at their origin."""


@dataclass(frozen=True)
class Background(Shape):
    """V = 0: light that every baseline resolves."""

    parameters: Parameters = field(default_factory=lambda: Parameters.of([], []))

    def respond(self, view: View) -> Response:
        size = len(view.frequencies)
        return Response(
            np.zeros((size, 1), np.complex64),
            lambda changes: np.zeros((size, 1, len(changes)), np.complex64),
            lambda gradients: np.zeros((gradients.shape[-1], 0), np.float32),
        )

    def draw(self, grid: Grid, centre: np.ndarray) -> np.ndarray:
        return np.zeros((1, *grid.shape))
