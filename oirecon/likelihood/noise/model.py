"""variance of a value = scale^2 error^2 + p e^2, and of a row's term = size^2 + p m^2

e is a value's own residual, m the mean of a row's, and p the chance that it is an outlier. So an outlier gets an
error bar as large as its misfit, and all other values keep their full weight. A station that is low all night is an
outlier in the same way.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse, special

from oirecon.core.dataset import KINDS, Dataset, labels_of
from oirecon.likelihood.noise.covariance import Covariance
from oirecon.likelihood.noise.prior import MEAN_GAIN, size_cost, track_cost
from oirecon.likelihood.noise.sharing import (
    BASELINE,
    OF_ERROR_BARS,
    OF_ROW_MEAN,
    PARTS,
    ROW,
    SMOOTH,
    STATION,
    WHITE,
    Sharing,
    scaled_terms,
)

_VALUE_LIMIT = 4.0  # deviations at which a value is as likely an outlier as not: 6 in 100,000 by chance
_ROW_LIMIT = 3.3  # the same for a row; there are fewer of those, and more are spoilt
_STATION_LIMIT, _STATION_GAIN = 4.0, 0.03  # the same for a station, and how far stations usually differ
_FREE_VARIANCE = 1e3  # of an unknown reference, in radians or as a share: no constraint at all
MEDIAN_SQUARE = 0.455  # of a unit Gaussian
_HIGH_SCALE, _HIGH_GAIN = 3.5, 0.12  # few real files need more
_LASTING = 0.6  # share of the variance; 0.3 is usual
_GOOD_NIGHT, _HARD_NIGHT = 0.4, 0.7  # of those
_DISTRUST = 2.0  # real residuals sway an evidence three times as far as a wholly shared error should
_FAINT = 10.0  # error bars; a smaller V2 says little about its gain


@dataclass(frozen=True)
class Outliers:
    chance: np.ndarray
    square: np.ndarray  # of the residual

    @staticmethod
    def none(count: int) -> "Outliers":
        return Outliers(np.zeros(count), np.zeros(count))

    @staticmethod
    def among(square: np.ndarray, variance: np.ndarray, group: np.ndarray, limit: float) -> "Outliers":
        ratio, labels = square / variance, labels_of(group)
        counts = np.bincount(labels)
        medians = ratio[np.lexsort((ratio, labels))][np.cumsum(counts) - (counts + 1) // 2]
        ratio /= np.maximum(medians / MEDIAN_SQUARE, 1)[labels]  # where most values misfit, none of them stands out
        return Outliers(special.expit((ratio - limit**2) / 2), square)

    @property
    def variance(self) -> np.ndarray:
        return self.chance * self.square

    def penalty(self, limit: float) -> float:
        """Return minus the log of their prior probability, such that the cost is continuous at the limit."""
        return float(self.chance.sum() * (limit**2 - 1 - np.log1p(limit**2)) / 2)


@dataclass(frozen=True)
class Noise:
    """The errors of one dataset, as far as they are known."""

    sharing: Sharing
    variances: np.ndarray  # (instruments, kinds, parts) variances
    model: np.ndarray  # the values that gains multiply
    values: Outliers
    rows: Outliers
    stations: Outliers
    tracks: np.ndarray  # (2, tracks) factors on the variance of their white and of their shared errors

    @staticmethod
    def of(data: Dataset, variances: np.ndarray) -> "Noise":
        sharing = Sharing(data)
        model = np.maximum(data.column("value"), 0)
        values, rows = Outliers.none(len(data)), Outliers.none(sharing.row.max() + 1)
        stations = Outliers.none(len(sharing.station_rows[0]))
        return Noise(sharing, variances, model, values, rows, stations, np.ones((2, sharing.track.max() + 1)))

    @cached_property
    def loading(self) -> sparse.csc_array:
        return self.sharing.loading(self.model)

    @property
    def is_outlier(self) -> np.ndarray:
        """Tell for each value whether it, or its whole row, is more likely spoilt than not."""
        return (self.values.chance > 0.5) | (self.rows.chance[self.sharing.row] > 0.5)

    @property
    def by_group(self) -> np.ndarray:
        return self.variances.reshape(-1, len(PARTS))

    @cached_property
    def white_variance(self) -> np.ndarray:
        sharing = self.sharing
        scale = self.by_group[sharing.group, WHITE] * self.tracks[0, sharing.track]
        return scale * sharing.white_share * sharing.error**2

    @cached_property
    def term_factors(self) -> np.ndarray:
        return np.append(self.tracks[1], 1)[self.sharing.term_track]

    @property
    def term_variances(self) -> np.ndarray:
        variances = np.pad(self.by_group, ((0, 0), (0, 1)), constant_values=_FREE_VARIANCE)
        return variances[self.sharing.term_group, self.sharing.part] * self.term_factors

    @cached_property
    def _mean_gain(self) -> np.ndarray:
        """Return what each term adds to the mean gain of V2, over its allowance. Spoilt rows all lie low: skip them."""
        sharing = self.sharing
        votes = (sharing.group % len(KINDS) == KINDS.index("v2")) * (1 - self.rows.chance[sharing.row])
        votes /= np.hypot(self.model, _FAINT * sharing.error)
        shares = self.loading.T @ votes / (MEAN_GAIN * max(votes @ np.abs(self.model), 1))
        shares[sharing.station_rows[0]] *= 1 - self.stations.chance
        return shares * (sharing.part != WHITE)  # the correlations that a file states are no gains

    @cached_property
    def covariance(self) -> Covariance:
        variances = self.term_variances
        variances[: len(self.rows.chance)] += self.rows.variance
        variances[self.sharing.station_rows[0]] += self.stations.variance
        weight, sizes = 1 / (self.white_variance + self.values.variance), np.sqrt(variances)
        return Covariance(
            weight, scaled_terms(self.loading, sizes), self._mean_gain * sizes, self.sharing.elimination_order
        )

    def pulls_on_terms(self, pulls: np.ndarray) -> np.ndarray:
        """Return how hard (values, count) pulls act on each term, less what the mean gain holds back."""
        terms, held = self.loading.T @ pulls, self._mean_gain * self.term_variances
        return terms - np.outer(self._mean_gain, held @ terms / (1 + held @ self._mean_gain))

    @cached_property
    def strain(self) -> float:
        """Return the largest size, over what few real nights pass."""
        return max(self._largest(OF_ERROR_BARS) / _HIGH_SCALE, self._largest(OF_ROW_MEAN) / _HIGH_GAIN)

    def _largest(self, parts: list[int]) -> float:
        return float(self.by_group[np.unique(self.sharing.group)][:, parts].sum(axis=1).max() ** 0.5)

    @property
    def has_usual_gains(self) -> bool:
        return self._largest(OF_ROW_MEAN) < _HIGH_GAIN

    @property
    def is_usual(self) -> bool:
        """Tell whether the variances are those of a real night. Larger ones may be hiding a part of the object."""
        return self.strain < 1

    @property
    def lasts(self) -> bool:
        """Tell whether most of the gains last all night. On real nights few do, so those may be the object."""
        variances = self.by_group[np.unique(self.sharing.group)]
        return bool(variances[:, [BASELINE, STATION]].sum() > _LASTING * variances[:, OF_ROW_MEAN].sum())

    @property
    def is_quiet(self) -> bool:
        """Tell whether the variances are those of a good night, and leave nothing to be explained."""
        return self.strain < _GOOD_NIGHT

    @cached_property
    def temperature(self) -> float:
        """Return what log evidences are to be divided by. Where error bars are shared, no model of them is exact."""
        variances = self.by_group[self.sharing.group][:, OF_ERROR_BARS]
        return 1 + _DISTRUST * float(np.mean(1 - variances[:, 0] / variances.sum(axis=1)))

    @property
    def widening(self) -> float:
        """Return the factor on a posterior's deviations, for what no model of a real night's errors holds."""
        return float(self.temperature**0.5 * np.clip(self.strain / _HARD_NIGHT, 1, 3) ** 0.7)

    @cached_property
    def cost(self) -> float:
        """Return the part of minus the log likelihood that is not the misfit."""
        covariance = self.covariance
        if self.variances[..., ROW:].any():
            # Shared errors grow with the model, so their density is taken at the level of the data. Otherwise a model
            # could narrow its errors, and gain evidence, by lying below the data.
            value = self.sharing.data.column("value")
            white = covariance.split(np.where(self.sharing.is_phase, 0, self.model - value))[0]
            covariance = replace(self, model=value + white).covariance
        outliers = self.values.penalty(_VALUE_LIMIT) + self.rows.penalty(_ROW_LIMIT)
        outliers += self.stations.penalty(_STATION_LIMIT)
        prior = size_cost(self.by_group[np.unique(self.sharing.group)]) + track_cost(self.tracks)
        return covariance.log_determinant / 2 + outliers + prior

    def row_means(self, residual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the gain or offset that the residuals show in each row, and its variance from white noise."""
        row, profile = self.sharing.row, np.where(self.sharing.is_phase, 1.0, self.model)
        weight = profile / (self.white_variance / self.sharing.white_share + self.values.variance)
        variance = 1 / (np.bincount(row, weight * profile) + 1e-30)
        return np.bincount(row, weight * residual) * variance, variance

    def around(self, residual: np.ndarray, outliers: bool = True) -> "Noise":
        """Return the noise for a model with these residuals: its gains multiply that model, and its outliers."""
        noise = replace(self, model=self.sharing.data.column("value") + residual)
        if not outliers:
            return noise
        white = self.covariance.split(residual)[0]
        noise = replace(noise, values=Outliers.among(white**2, self.white_variance, self.sharing.peers, _VALUE_LIMIT))
        means, variance = noise.row_means(residual)
        noise = replace(noise, stations=self._low_stations(means, variance))
        means = means - self.sharing.station_rows[1].T @ (noise.stations.chance * np.sqrt(noise.stations.square / 2))
        row_group = self.sharing.term_group[: len(means)]
        variances, (own, shared) = self.by_group[row_group], self.tracks[:, self.sharing.term_track[: len(means)]]
        variance *= 1 + np.bincount(self.sharing.row) * shared * variances[:, SMOOTH:].sum(axis=1) / (
            own * variances[:, WHITE]
        )
        variance += shared * variances[:, OF_ROW_MEAN].sum(axis=1)
        return replace(noise, rows=Outliers.among(means**2, variance, row_group, _ROW_LIMIT))

    def _low_stations(self, excess: np.ndarray, variance: np.ndarray) -> Outliers:
        """Hold each station against the rest of its night, and that night against the others.

        ``excess`` is how far the model lies above each row.
        """
        terms, own, night = self.sharing.station_rows
        powers = excess[:, None] ** np.arange(3) / (variance + _STATION_GAIN**2)[:, None]
        group = self.sharing.term_group
        of_all = np.array([np.bincount(group[: len(powers)], column)[group[terms]] for column in powers.T]).T
        of_station, of_night = own @ powers, night @ powers

        def lowness(inside: np.ndarray, outside: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            inside, outside = inside + 1e-30, np.where(outside[:, :1] > 1, outside, inside) + 1e-30
            loss = np.maximum(inside[:, 1] / inside[:, 0] - outside[:, 1] / outside[:, 0], 0)
            scatter = sum(sums[:, 2] - sums[:, 1] ** 2 / sums[:, 0] for sums in (inside, outside))
            return loss**2 / (scatter / (inside + outside)[:, 0] + _STATION_GAIN**2 / 2 + 1 / inside[:, 0]), loss

        alone, loss = lowness(of_station, of_night - of_station)
        together, nights = lowness(of_night, of_all - of_night)
        chance = special.expit((np.maximum(alone, together) - _STATION_LIMIT**2) / 2)
        return Outliers(chance, np.where(alone > together, 2 * loss**2, nights**2 / 2))  # a row has two stations

    def settled(self, residual: np.ndarray, outliers: bool = True) -> "Noise":
        """Repeat ``around``, since an absurd value drags its neighbours out with it until it is set aside.

        The gains multiply the model from the start. A gain on the absurd value itself would take it in, and leave
        its neighbours as the outliers.
        """
        noise = replace(self, model=self.sharing.data.column("value") + residual)
        return noise.around(residual, outliers).around(residual, outliers).around(residual, outliers)
