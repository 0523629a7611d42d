"""What a page can know of one result."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from oirecon.core.dataset import Dataset
from oirecon.core.observation import stem_of
from oirecon.core.sky import Sky


@dataclass(frozen=True)
class Record:
    path: Path
    sky: Sky
    summary: dict[str, Any]
    settings: str  # as YAML
    maps: dict[str, np.ndarray]  # the image extensions, by name
    unit: str  # of the pixels
    log: list[dict[str, str]]
    data: Dataset | None
    remarks: tuple[str, ...]  # what is missing, or is not as it was recorded

    @property
    def name(self) -> str:
        return stem_of(self.path).removesuffix(".recon")

    @property
    def beam(self) -> float:
        return float(self.summary["resolution_mas"])

    @property
    def mjd(self) -> float | None:
        """Return the first date. Early results do not record it, but their data tell."""
        if "mjd_min" in self.summary or self.data is None:
            return self.summary.get("mjd_min")
        return float(self.data.column("mjd").min())
