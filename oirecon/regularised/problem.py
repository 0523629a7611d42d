"""A dataset set on a grid, and an estimate of its image."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from oirecon.core.channels import GREY, Channels
from oirecon.core.dataset import Dataset
from oirecon.core.frequencies import Frequencies
from oirecon.core.grid import Grid, regrid, unit_flux
from oirecon.likelihood.amplitudes import measured_amplitudes
from oirecon.likelihood.noise.known import KnownNoise
from oirecon.likelihood.noise.model import Noise
from oirecon.likelihood.tied import TiedTerm
from oirecon.model.composite import Composite
from oirecon.model.shape import View
from oirecon.model.sky import Sky
from oirecon.operators.fourier.choice import SamplingChoice
from oirecon.operators.fourier.sampling import Sampling
from oirecon.priors.base import Scale
from oirecon.priors.central_star import Pixel


@dataclass(frozen=True)
class Problem:
    """The operators are built on first use, and again in each process that the problem is sent to."""

    data: Dataset
    grid: Grid
    channels: Channels = GREY
    choice: SamplingChoice = SamplingChoice()  # noqa: RUF009 - frozen
    support: np.ndarray | None = None  # True where flux is allowed
    noise: KnownNoise | None = None  # without it, the errors are independent and as large as their bars
    star: Pixel | None = None  # of an unresolved star in the image, which the adaptive priors leave free

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @cached_property
    def frequencies(self) -> Frequencies:
        return Frequencies.of(self.data, self.channels)

    @cached_property
    def sampling(self) -> Sampling:
        return self.choice.build(self.grid, self.frequencies)

    @cached_property
    def plane_samplings(self) -> list[Sampling]:
        if len(self.channels) == 1:
            return [self.sampling]
        samplings, at = [], self.frequencies
        for part in map(at.of_plane, range(at.planes)):
            own = {name: getattr(at, name)[part] for name in ("uv", "wave", "band", "dimming")}
            samplings.append(self.choice.build(self.grid, replace(at, **own, plane=0 * at.plane[part], planes=1)))
        return samplings

    @cached_property
    def view(self) -> View:
        """Return where the parts beside the image are observed."""
        return View(replace(self.frequencies, loss=self.fibre_loss), self.choice.smearing)

    @property
    def fibre_loss(self) -> sparse.csr_array | None:
        return self.frequencies.loss if self.choice.fibres else None

    @cached_property
    def term(self) -> TiedTerm:
        term = TiedTerm(self.data, self.frequencies)
        return term.under(self.errors.covariance) if self.errors else term

    @cached_property
    def errors(self) -> Noise | None:
        return self.noise.of(self.data) if self.noise else None

    @property
    def temperature(self) -> float:
        """Return how many times as much a prior counts, where no model of the errors is exact."""
        return self.errors.temperature if self.errors else 1.0

    @cached_property
    def soft_term(self) -> TiedTerm:
        return TiedTerm(self.data, self.frequencies, self.amplitudes).under(self.term.covariance)

    @cached_property
    def amplitudes(self) -> np.ndarray:
        return measured_amplitudes(self.data, self.frequencies)[0]

    @cached_property
    def beam(self) -> float:
        return self.data.resolution / self.grid.pixel

    def scale_of(self, image: np.ndarray) -> Scale:
        """Take the flux-weighted mean pixel as the typical brightness."""
        brightness = float((unit_flux(image.mean(axis=0)) ** 2).sum())
        return Scale((len(self.channels), *self.grid.shape), self.beam, brightness)

    def scale_like(self, other: Scale) -> Scale:
        """Return the same surface brightness for this problem's pixels."""
        return Scale(
            (len(self.channels), *self.grid.shape), self.beam, other.brightness * (other.beam / self.beam) ** 2
        )

    def sky(self, estimate: "Estimate") -> Sky:
        aperture = self.data.aperture if self.choice.fibres else None
        return Sky(
            estimate.image, self.grid, self.channels, estimate.composite, self.choice.smearing, aperture=aperture
        )


@dataclass(frozen=True)
class Estimate:
    image: np.ndarray  # each plane has unit flux
    composite: Composite | None = None
    objective: float = np.inf
    chi2: float = np.inf  # reduced, over all the data that were fitted
    iterations: int = 0
    converged: bool = False
    distances: tuple[float, ...] = ()  # between the three images of BCFB

    def moved(self, old: Grid, new: Grid, centre: np.ndarray | None = None) -> "Estimate":
        """Return the estimate on another grid, whose origin lies at ``centre``."""
        centre = np.zeros(2) if centre is None else centre
        image = unit_flux(regrid(self.image, old, new, centre) + 1e-30)
        return replace(self, image=image, composite=self.composite and self.composite.shifted(centre))
