"""How well a sky fits its data, by the file's own error bars."""

from dataclasses import dataclass

import numpy as np

from oirecon.core.dataset import KIND_NAMES, Dataset
from oirecon.likelihood.prediction import predict
from oirecon.likelihood.residuals import normalised_residuals, overall_chi2, reduced_chi2
from oirecon.model.sky import Sky


@dataclass(frozen=True)
class GoodnessOfFit:
    models: dict[str, np.ndarray]
    chi2: dict[str, float]
    overall: float
    channel_chi2: dict[str, np.ndarray]  # for each kind and for 'all'; NaN where a channel has no such data

    @staticmethod
    def of(sky: Sky, data: Dataset) -> "GoodnessOfFit":
        models = predict(sky, data)
        chi2 = reduced_chi2(data, models)
        squares = {kind: r**2 for kind, r in normalised_residuals(data, models).items()}
        planes = {kind: sky.channels.assign(data[kind].wave) for kind in squares}
        squares["all"], planes["all"] = (np.concatenate(list(parts.values())) for parts in (squares, planes))
        by_channel = {}
        for kind, plane in planes.items():
            counts = np.bincount(plane, minlength=len(sky.channels))
            by_channel[kind] = np.bincount(plane, squares[kind], len(counts)) / np.where(counts, counts, np.nan)
        return GoodnessOfFit(models, chi2, overall_chi2(data, chi2), by_channel)

    def describe(self) -> str:
        return ", ".join(f"{KIND_NAMES[kind]} {value:.3g}" for kind, value in self.chi2.items())
