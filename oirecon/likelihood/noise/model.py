"""variance of a value = scale^2 error^2 + p e^2, and of a row's term = size^2 + p m^2

e is a value's own residual, m the mean of a row's, and p the chance that it is an outlier. So an outlier gets an
error bar as large as its misfit, and all other values keep their full weight.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse, special

from oirecon.core.dataset import AMPLITUDE_KINDS, DIFFERENTIAL_KINDS, KINDS, Dataset, labels_of
from oirecon.likelihood.noise.covariance import Covariance
from oirecon.likelihood.noise.sharing import BASELINE, OF_ERROR_BARS, OF_ROW_MEAN, PARTS, ROW, SMOOTH, WHITE, Sharing

_VALUE_LIMIT = 4.0  # deviations at which a value is as likely an outlier as not: 6 in 100,000 by chance
_ROW_LIMIT = 3.3  # the same for a row; there are fewer of those, and more are spoilt
_FREE_VARIANCE = 1e3  # of an unknown reference, in radians or as a share: no constraint at all
MEDIAN_SQUARE = 0.455  # of a unit Gaussian
# The share of each part in the variance of calibration errors, before the data have their say.
USUAL_SHARES = np.array([0, 0.4, 0.1, 0.25, 0.25, 0.1, 0, 0, 0])
_HIGH_SCALE, _HIGH_GAIN = 2.5, 0.12  # few real files need more
_USUAL_GAIN, _USUAL_OFFSET = 0.05, np.radians(1.0)  # medians of real CHARA and VLTI files


def plain_sizes(data: Dataset) -> np.ndarray:
    """Return the sizes of independent errors that are as large as their bars."""
    sizes = np.zeros((max(len(data.instruments), 1), len(KINDS), len(PARTS)))
    sizes[..., WHITE] = 1
    return sizes


def usual_sizes(data: Dataset) -> np.ndarray:
    """Return the sizes to assume until they are learned."""
    sizes = plain_sizes(data)
    for number, kind in enumerate(KINDS):
        if kind in AMPLITUDE_KINDS:
            sizes[:, number] += USUAL_SHARES * _USUAL_GAIN**2
        elif kind not in DIFFERENTIAL_KINDS:
            sizes[:, number, [ROW, BASELINE]] = _USUAL_OFFSET**2 / 2
    return sizes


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

    def surprise(self, limit: float) -> float:
        """Return minus the log of their prior probability, such that the cost is continuous at the limit."""
        return float(self.chance.sum() * (limit**2 - 1 - np.log1p(limit**2)) / 2)


@dataclass(frozen=True)
class Noise:
    """The errors of one dataset, as far as they are known."""

    sharing: Sharing
    sizes: np.ndarray  # (instruments, kinds, parts) variances
    model: np.ndarray  # the values that gains multiply
    values: Outliers
    rows: Outliers

    @staticmethod
    def of(data: Dataset, sizes: np.ndarray) -> "Noise":
        sharing = Sharing(data)
        model = np.maximum(data.column("value"), 0)
        return Noise(sharing, sizes, model, Outliers.none(len(data)), Outliers.none(sharing.row.max() + 1))

    @cached_property
    def loading(self) -> sparse.csc_array:
        return self.sharing.loading(self.model)

    @property
    def by_group(self) -> np.ndarray:
        return self.sizes.reshape(-1, len(PARTS))

    @property
    def white_variance(self) -> np.ndarray:
        return self.by_group[self.sharing.group, WHITE] * self.sharing.white_share * self.sharing.error**2

    @cached_property
    def covariance(self) -> Covariance:
        sharing = self.sharing
        variances = np.pad(self.by_group, ((0, 0), (0, 1)), constant_values=_FREE_VARIANCE)
        variances = variances[sharing.term_group, sharing.part]
        variances[: len(self.rows.chance)] += self.rows.variance
        shared = self.loading @ sparse.diags_array(np.sqrt(variances))
        return Covariance(1 / (self.white_variance + self.values.variance), shared.tocsc())

    @property
    def is_usual(self) -> bool:
        """Tell whether the sizes are those of a real night. Larger ones may be hiding a part of the object."""
        sizes = self.by_group[np.unique(self.sharing.group)]
        scale, gain = (sizes[:, parts].sum(axis=1).max() ** 0.5 for parts in (OF_ERROR_BARS, OF_ROW_MEAN))
        return bool(scale < _HIGH_SCALE and gain < _HIGH_GAIN)

    def normalisation(self, residual: np.ndarray) -> float:
        """Return the part of minus the log likelihood that is not the misfit."""
        covariance = self.covariance
        if self.sizes[..., ROW:SMOOTH].any():
            # Gains multiply, so their density is taken at the level of the data. Otherwise a model could narrow
            # its errors, and gain evidence, by lying below the data.
            covariance = replace(
                self, model=self.sharing.data.column("value") + covariance.split(residual)[0]
            ).covariance
        return covariance.log_determinant / 2 + self.values.surprise(_VALUE_LIMIT) + self.rows.surprise(_ROW_LIMIT)

    def row_means(self, residual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the gain or offset that the residuals show in each row, and its variance from white noise."""
        row, profile = self.sharing.row, np.where(self.sharing.is_phase, 1.0, self.model)
        weight = profile / (self.white_variance / self.sharing.white_share + self.values.variance)
        variance = 1 / (np.bincount(row, weight * profile) + 1e-30)
        return np.bincount(row, weight * residual) * variance, variance

    def around(self, residual: np.ndarray, outliers: bool = True) -> "Noise":
        """Return the noise for a model with these residuals: its gains multiply that model, and its outliers."""
        white = self.covariance.split(residual)[0]
        noise = replace(self, model=self.sharing.data.column("value") + residual)
        if not outliers:
            return noise
        noise = replace(noise, values=Outliers.among(white**2, self.white_variance, self.sharing.peers, _VALUE_LIMIT))
        means, variance = noise.row_means(residual)
        row_group = self.sharing.term_group[: len(means)]
        sizes = self.by_group[row_group]
        variance *= 1 + np.bincount(self.sharing.row) * sizes[:, SMOOTH] / sizes[:, WHITE]
        variance += sizes[:, OF_ROW_MEAN].sum(axis=1)
        return replace(noise, rows=Outliers.among(means**2, variance, row_group, _ROW_LIMIT))

    def settled(self, residual: np.ndarray, outliers: bool = True) -> "Noise":
        """Repeat ``around``, since an absurd value drags its neighbours out with it until it is set aside."""
        return self.around(residual, outliers).around(residual, outliers).around(residual, outliers)
