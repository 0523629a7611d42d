"""What has been learned of the errors, in a form that applies to any part of the data."""

from dataclasses import dataclass, replace

import numpy as np

from oirecon.core.dataset import KINDS, Dataset, epochs_of, labels_of
from oirecon.likelihood.noise.model import Noise
from oirecon.likelihood.prediction import predict
from oirecon.model.sky import Sky


@dataclass(frozen=True)
class TrackFactors:
    """The factors on the errors of single tracks, in a form that finds its tracks again in other data."""

    data: Dataset
    factors: np.ndarray  # (2, values)

    @staticmethod
    def of(noise: Noise) -> "TrackFactors":
        return TrackFactors(noise.sharing.data, noise.tracks[:, noise.sharing.track])

    def applied_to(self, noise: Noise) -> Noise:
        """A track that these data do not have keeps a factor of 1."""
        both = self.data, noise.sharing.data
        instrument, mjd, stations = (
            np.concatenate([data.column(name) for data in both]) for name in ("instrument", "mjd", "stations")
        )
        kind = np.concatenate([np.full(len(o), KINDS.index(k)) for data in both for k, o in data.observables.items()])
        known, wanted = np.split(
            labels_of(instrument, kind, epochs_of(mjd), *np.sort(stations, axis=1).T), [len(self.data)]
        )
        by_label, tracks = np.ones((2, len(kind))), np.ones_like(noise.tracks)
        by_label[:, known] = self.factors
        tracks[:, noise.sharing.track] = by_label[:, wanted]
        return replace(noise, tracks=tracks)


@dataclass(frozen=True)
class KnownNoise:
    variances: np.ndarray
    sky: Sky | None = None  # a good model: what the gains multiply, and what outliers lie far from
    outliers: bool = True
    tracks: TrackFactors | None = None

    def of(self, data: Dataset) -> Noise:
        noise = Noise.of(data, self.variances)
        if self.tracks:
            noise = self.tracks.applied_to(noise)
        if self.sky is None:
            return noise
        return noise.settled(
            np.concatenate(list(predict(self.sky, data).values())) - data.column("value"), self.outliers
        )
