"""Choosing the implementation of a sampling."""

from dataclasses import dataclass, field

import numpy as np

from oirecon.core.frequencies import Frequencies
from oirecon.core.grid import Grid
from oirecon.core.running.executor import Executor
from oirecon.operators.fourier.fibres import dimmed
from oirecon.operators.fourier.grouped import PIXELS_PER_GROUP, GroupedSampling
from oirecon.operators.fourier.pruned import PrunedSampling
from oirecon.operators.fourier.sampling import Sampling
from oirecon.operators.fourier.shifted import ShiftedSampling
from oirecon.operators.fourier.smearing import SmearedSampling, Smearing
from oirecon.operators.fourier.snapped import SnappedSampling


@dataclass(frozen=True)
class SamplingChoice:
    snapped: bool = False
    oversampling: int = 1
    smearing: bool = False
    executor: Executor = field(default_factory=Executor)
    fibres: bool = False  # larger telescopes dim the outer light more than the smallest do

    @property
    def has_phase_centre(self) -> bool:
        """Tell whether moving an image changes more than the phases of its visibilities."""
        return self.smearing or self.fibres

    def build(
        self,
        grid: Grid,
        frequencies: Frequencies,
        origin: tuple[float, float] = (0, 0),
        transforms: dict[tuple[Grid, int], Sampling] | None = None,
    ) -> Sampling:
        """The grid's centre lies ``origin`` mas from the phase centre, about which channels smear and fibres dim.

        ``transforms`` keeps what can serve another origin at the same frequencies.
        """
        uv, plane, planes = frequencies.uv, frequencies.plane, frequencies.planes
        if self.snapped:
            return SnappedSampling(grid, uv, plane, planes, self.oversampling)
        reach = 0.6 * grid.field + float(np.hypot(*origin))
        smearing = Smearing(uv, frequencies.wave, frequencies.band, reach) if self.smearing else None
        nodes, transforms = smearing.count if smearing else 1, {} if transforms is None else transforms
        if (grid, nodes) not in transforms:
            transforms[grid, nodes] = self._exact(
                grid, smearing.uv if smearing else uv, np.repeat(plane, nodes), planes
            )
        sampling = transforms[grid, nodes]
        if self.fibres:
            sampling = dimmed(sampling, np.repeat(frequencies.dimming, nodes), origin)
        if any(origin):
            sampling = ShiftedSampling(sampling, origin)
        return SmearedSampling(sampling, smearing, uv, plane) if smearing else sampling

    def _exact(self, grid: Grid, uv: np.ndarray, plane: np.ndarray, planes: int) -> Sampling:
        if planes * grid.rows * grid.columns > 2 * PIXELS_PER_GROUP and planes > 1:
            return GroupedSampling(grid, uv, plane, planes, self.executor)
        return PrunedSampling(grid, uv, plane, planes)
