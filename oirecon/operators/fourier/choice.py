"""Choosing the implementation of a sampling."""

from dataclasses import dataclass, field

import numpy as np

from oirecon.core.frequencies import Frequencies
from oirecon.core.grid import Grid
from oirecon.core.running.executor import Executor
from oirecon.operators.fourier.grouped import PIXELS_PER_GROUP, GroupedSampling
from oirecon.operators.fourier.nufft import NufftSampling
from oirecon.operators.fourier.pruned import PrunedSampling
from oirecon.operators.fourier.sampling import Sampling
from oirecon.operators.fourier.smearing import SmearedSampling, Smearing
from oirecon.operators.fourier.snapped import SnappedSampling

_MOST_PRUNED_POINTS = 150_000  # its matrix takes 400 bytes a point
_LARGEST_SINGLE = 400  # on more pixels, single precision cannot place a frequency accurately enough


@dataclass(frozen=True)
class SamplingChoice:
    snapped: bool = False
    oversampling: int = 1
    smearing: bool = False
    executor: Executor = field(default_factory=Executor)

    def build(self, grid: Grid, frequencies: Frequencies) -> Sampling:
        uv, plane, planes = frequencies.uv, frequencies.plane, frequencies.planes
        if self.snapped:
            return SnappedSampling(grid, uv, plane, planes, self.oversampling)
        if not self.smearing:
            return self._exact(grid, uv, plane, planes)
        smearing = Smearing(uv, frequencies.wave, frequencies.band, 0.6 * grid.field)
        at_nodes = self._exact(grid, smearing.uv, np.repeat(plane, smearing.count), planes)
        return SmearedSampling(at_nodes, smearing, uv, plane)

    def _exact(self, grid: Grid, uv: np.ndarray, plane: np.ndarray, planes: int) -> Sampling:
        if len(uv) > _MOST_PRUNED_POINTS:
            return NufftSampling(grid, uv, plane, planes, 5e-5, single=max(grid.shape) <= _LARGEST_SINGLE)
        if planes * grid.rows * grid.columns > 2 * PIXELS_PER_GROUP and planes > 1:
            return GroupedSampling(grid, uv, plane, planes, self.executor)
        return PrunedSampling(grid, uv, plane, planes)
