"""What has been learned of the errors, in a form that applies to any part of the data."""

from dataclasses import dataclass

import numpy as np

from oirecon.core.dataset import Dataset
from oirecon.core.sky import Sky
from oirecon.likelihood.noise.model import Noise
from oirecon.likelihood.prediction import predict


@dataclass(frozen=True)
class KnownNoise:
    sizes: np.ndarray
    sky: Sky | None = None  # a good model: what the gains multiply, and what outliers lie far from
    outliers: bool = True

    def of(self, data: Dataset) -> Noise:
        noise = Noise.of(data, self.sizes)
        if self.sky is None:
            return noise
        return noise.settled(
            np.concatenate(list(predict(self.sky, data).values())) - data.column("value"), self.outliers
        )
