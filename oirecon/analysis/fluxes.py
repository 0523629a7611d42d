"""flux of a plane = OI_FLUX x the share of all the light that the pixels hold

The rest of OI_FLUX belongs to the stars and the background beside the image.
"""

from dataclasses import dataclass

import numpy as np

from oirecon.analysis.solution import Solution
from oirecon.core.dataset import Dataset
from oirecon.selection.channels import plane_fluxes


@dataclass(frozen=True)
class FluxScale:
    """Arrays are (planes,). Without samples, the errors of the share are None."""

    unit: str
    total: np.ndarray
    total_std: np.ndarray
    share: np.ndarray
    share_std: np.ndarray | None
    share_index_std: float | None  # of the share's power law in wavelength

    @staticmethod
    def of(solution: Solution, data: Dataset) -> "FluxScale":
        sky, draws = solution.sky, solution.share_draws
        (total, total_std), share = plane_fluxes(data, sky.channels), sky.image_shares(sky.channels.wave)
        if draws is None:
            return FluxScale(data.spectrum_unit, total, total_std, share, None, None)
        logs = np.log(draws)
        index_std = float(np.polyfit(np.log(sky.channels.wave), logs.T, 1)[0].std()) if len(share) > 1 else 0.0
        return FluxScale(data.spectrum_unit, total, total_std, share, share * logs.std(axis=0), index_std)
