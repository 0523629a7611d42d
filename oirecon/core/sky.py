"""A model of the sky that can be held against any data: an image or cube, with optional stars."""

from dataclasses import dataclass

import numpy as np

from oirecon.core.channels import GREY, Channels
from oirecon.core.components import Components
from oirecon.core.grid import Grid


@dataclass(frozen=True)
class Sky:
    planes: np.ndarray  # (channels, rows, columns), east left and north up
    grid: Grid
    channels: Channels = GREY
    components: Components | None = None
    smearing: bool = False
    resolution: float | None = None  # of the data that it goes with, in mas
