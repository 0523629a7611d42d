"""What the residuals of a grey scene say about wavelength: which channels differ, and in how many ways."""

import math

import numpy as np
import scipy

from oirecon.core.channels import Channels, grouped_channels, native_channels
from oirecon.core.dataset import Dataset
from oirecon.likelihood.noise.model import MEDIAN_SQUARE
from oirecon.search import tuning


def residual_table(data: Dataset, errors: np.ndarray, channels: Channels) -> tuple[np.ndarray, np.ndarray]:
    """Return (rows, channels) weighted sums of residuals, without each row's mean, and the sums of their weights."""
    kind = np.repeat(np.arange(len(data.observables)), [len(o) for o in data.observables.values()])
    row, weight = data.rows, data.column("error") ** -2
    errors = errors - (np.bincount(row, weight * errors) / np.bincount(row, weight))[row]
    # Neighbouring channels differ by their noise alone, which tells how far to believe the error bars.
    scaled = errors * np.sqrt(weight)
    for number in range(kind.max() + 1):
        steps = np.diff(scaled[kind == number])
        weight[kind == number] /= max(np.median(steps**2) / (2 * MEDIAN_SQUARE), 0.01) if len(steps) else 1
    errors = np.clip(errors, *np.outer([-30, 30], weight**-0.5))
    position, shape = row * len(channels) + channels.assign(data.column("wave")), (row.max() + 1, len(channels))
    sums, weights = (
        np.bincount(position, values, math.prod(shape)).reshape(shape) for values in (weight * errors, weight)
    )
    return sums, weights


def line_profile(data: Dataset, channels: Channels) -> np.ndarray | None:
    """Return the log of OI_FLUX over its smooth continuum, in each channel."""
    if data.spectrum is None or (data.spectrum[1] > 0).sum() < 5:
        return None
    wave, flux = data.spectrum[:, data.spectrum[1] > 0]
    if len(flux) < 2 * tuning.CONTINUUM_CHANNELS:
        excess = np.log(flux / np.median(flux))
    else:
        excess = np.log(flux) - scipy.ndimage.median_filter(np.log(flux), tuning.CONTINUUM_CHANNELS)
        # The Earth's lines come in forests, and the ends of a band are steep. A star's line stands alone.
        ripple = scipy.ndimage.percentile_filter(np.abs(excess), 70, 2 * tuning.CONTINUUM_CHANNELS)
        stands_out = np.abs(excess) > tuning.LINE_CONTRAST * ripple
        stands_out[: tuning.CONTINUUM_CHANNELS // 2] = stands_out[-tuning.CONTINUUM_CHANNELS // 2 :] = False
        excess *= scipy.ndimage.binary_dilation(stands_out, iterations=4)
    plane = channels.assign(wave)
    return np.bincount(plane, excess, len(channels)) / np.maximum(np.bincount(plane, minlength=len(channels)), 1)


def working_channels(data: Dataset, errors: np.ndarray, most: int, line: np.ndarray | None = None) -> Channels:
    """Merge neighbouring channels, the most alike first: wide ones in the continuum, narrow ones across lines.

    Those at the wavelengths of a ``line`` stay apart, unless they are too many.
    """
    native = native_channels(data.column("wave"), data.column("band"))
    sums, weights = residual_table(data, errors, native)
    if (profile := line_profile(data, native)) is not None:
        sums = np.vstack([sums, profile / tuning.SPECTRUM_ERROR**2])
        weights = np.vstack([weights, np.full(len(native), tuning.SPECTRUM_ERROR**-2)])
    sums, weights = (np.pad(table.T.cumsum(axis=0), ((1, 0), (0, 0))) for table in (sums, weights))
    edges = list(range(len(native) + 1))
    widest = tuning.WIDEST_CHANNEL if len(native) > most else tuning.WIDEST_CHANNEL / 4

    stays_apart = np.zeros(len(native), bool)
    if line is not None and len(line) < most / 2:
        stays_apart[native.assign(line)] = True

    def difference(at: int) -> float:
        first, middle, last = edges[at - 1 : at + 2]
        if native.wave[last - 1] > (1 + widest) * native.wave[first] or stays_apart[first:last].any():
            return np.inf
        a, b = weights[middle] - weights[first] + 1e-30, weights[last] - weights[middle] + 1e-30
        step = (sums[middle] - sums[first]) / a - (sums[last] - sums[middle]) / b
        count = max(int(np.count_nonzero(np.minimum(a, b) > 1e-20)), 1)
        return float((step**2 @ (a * b / (a + b)) - count) / np.sqrt(2 * count))

    differences = [math.inf, *map(difference, range(1, len(native))), math.inf]
    while (least := min(differences)) < (np.inf if len(edges) > most + 1 else tuning.DIFFERENT_CHANNELS):
        at = differences.index(least)
        del edges[at], differences[at]
        for neighbour in (at - 1, at):
            differences[neighbour] = difference(neighbour) if 0 < neighbour < len(edges) - 1 else np.inf
    return grouped_channels(native, np.repeat(np.arange(len(edges) - 1), np.diff(edges)))


def spectral_patterns(data: Dataset, errors: np.ndarray, channels: Channels) -> tuple[np.ndarray, np.ndarray]:
    """Return the singular values of the residuals, in units of the largest that noise gives, and their spectra."""
    sums, weights = residual_table(data, errors, channels)
    # One weight for a whole row keeps the noisier channels from looking different.
    table = sums / (weights + 1e-30) * np.sqrt(np.minimum(weights, np.quantile(weights, 0.6, axis=1, keepdims=True)))
    _, values, vectors = np.linalg.svd(table, full_matrices=False)
    return values / (np.sqrt(np.count_nonzero(weights, axis=0).max()) + np.sqrt(len(channels))), vectors
