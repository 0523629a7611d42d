"""A model of the sky that can be held against any data: an image or cube, with optional stars."""

from dataclasses import dataclass

import numpy as np

from oirecon.channels import GREY, Channels
from oirecon.components import Components
from oirecon.data import Dataset
from oirecon.fidelity.frequencies import Frequencies
from oirecon.fidelity.residuals import model_values
from oirecon.grid import Grid, unit_flux
from oirecon.operators.nufft import NufftSampling
from oirecon.operators.smearing import Smearing


@dataclass(frozen=True)
class Sky:
    planes: np.ndarray  # (channels, rows, columns), east left and north up
    grid: Grid
    channels: Channels = GREY
    components: Components | None = None
    smearing: bool = False
    resolution: float | None = None  # of the data that it goes with, in mas

    def visibilities(self, uv: np.ndarray, wave: np.ndarray, band: np.ndarray) -> np.ndarray:
        """Return normalised visibilities at frequencies (n, 2) in cycles per mas, in double precision."""
        plane = self.channels.assign(wave)
        smearing = Smearing(uv, wave, band, self.grid.field) if self.smearing else None
        if smearing:
            uv, wave, plane = smearing.uv, smearing.wave, np.repeat(plane, smearing.count)
        order = np.argsort(plane, kind="stable")
        values = np.empty(len(uv), complex)
        sampling = NufftSampling(self.grid, uv[order], plane[order], len(self.planes))
        values[order] = sampling.forward(unit_flux(self.planes))
        if self.components:
            values = self.components.mix(values, uv, wave)[0]
        return smearing.average(values) if smearing else values

    def predict(self, data: Dataset) -> dict[str, np.ndarray]:
        """Return the model of every value in the data."""
        frequencies = Frequencies.of(data)
        return model_values(data, frequencies, self.visibilities(frequencies.uv, frequencies.wave, frequencies.band))
