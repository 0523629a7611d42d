"""From a grey scene to one that changes with wavelength: a few images of its cloud, each with a free spectrum."""

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage, special

from oirecon.core.channels import Channels, grouped_channels, native_channels
from oirecon.core.dataset import Dataset, labels_of
from oirecon.imaging.choice.adjustments import with_halo
from oirecon.imaging.choice.contest import ROUNDS
from oirecon.imaging.choice.finalists import carried_noise, kept_rows
from oirecon.imaging.choice.survey import Survey, rebased
from oirecon.imaging.context import Context
from oirecon.likelihood.noise.model import MEDIAN_SQUARE, Noise
from oirecon.scene.cloud import Cloud
from oirecon.scene.field import cosines, matern
from oirecon.scene.layout import is_near
from oirecon.scene.parameters import Parameters
from oirecon.scene.scene import Part, Scene
from oirecon.scene.source import Source
from oirecon.scene.spectrum import COLOUR, INDEX_SPREAD, LOG_FLUX, Spectrum
from oirecon.selection.reduction import binned
from oirecon.solvers.evidence import Observed, Posterior, fit_scene

_MOST_CHANNELS = 48  # that the model tells apart; narrower ones are merged where the data look alike
_WIDEST = 0.02  # of a merged channel, as a share of its wavelength, so that baselines do not blur
_DIFFERENT = 4.0  # deviations at which two channels stay apart
_MOST_VALUES = 8000  # of each kind
_MOST_IMAGES = 6  # enough for the two wings and the core of a line, beside a continuum that changes
_ABOVE_NOISE = 1.25  # times the largest singular value of pure noise
_SPECTRAL_DEVIATION = 0.4  # first guess for a log flux around its power law
_FLUX_ERROR = 0.01  # of OI_FLUX, for telling channels apart


def residual_table(data: Dataset, errors: np.ndarray, channels: Channels) -> tuple[np.ndarray, np.ndarray]:
    """Return (rows, channels) weighted sums of residuals, without each row's mean, and the sums of their weights."""
    kind = np.repeat(np.arange(len(data.observables)), [len(o) for o in data.observables.values()])
    row, weight = labels_of(kind, data.column("row")), data.column("error") ** -2
    errors = errors - (np.bincount(row, weight * errors) / np.bincount(row, weight))[row]
    # Neighbouring channels differ by their noise alone, which tells how far to believe the error bars.
    scaled = errors * np.sqrt(weight)
    for number in range(kind.max() + 1):
        steps = np.diff(scaled[kind == number])
        weight[kind == number] /= max(np.median(steps**2) / (2 * MEDIAN_SQUARE), 0.01) if len(steps) else 1
    errors = np.clip(errors, *np.outer([-30, 30], weight**-0.5))
    place, shape = row * len(channels) + channels.assign(data.column("wave")), (row.max() + 1, len(channels))
    sums, weights = (
        np.bincount(place, values, math.prod(shape)).reshape(shape) for values in (weight * errors, weight)
    )
    return sums, weights


def line_profile(data: Dataset, channels: Channels) -> np.ndarray | None:
    """Return the log of OI_FLUX over its smooth continuum, in each channel."""
    if data.spectrum is None or (data.spectrum[1] > 0).sum() < 5:
        return None
    wave, flux = data.spectrum[:, data.spectrum[1] > 0]
    excess = np.log(flux) - ndimage.median_filter(np.log(flux), len(flux) if len(flux) < 100 else 61, mode="reflect")
    plane = channels.assign(wave)
    return np.bincount(plane, excess, len(channels)) / np.maximum(np.bincount(plane, minlength=len(channels)), 1)


def working_channels(data: Dataset, errors: np.ndarray) -> Channels:
    """Merge neighbouring channels, the most alike first: wide ones in the continuum, narrow ones across lines."""
    native = native_channels(data.column("wave"), data.column("band"))
    if len(native) <= _MOST_CHANNELS:
        return native
    sums, weights = residual_table(data, errors, native)
    if (profile := line_profile(data, native)) is not None:
        sums, weights = (
            np.vstack([sums, profile / _FLUX_ERROR**2]),
            np.vstack([weights, np.full(len(native), _FLUX_ERROR**-2)]),
        )
    sums, weights = (np.pad(table.T.cumsum(axis=0), ((1, 0), (0, 0))) for table in (sums, weights))
    edges = list(range(len(native) + 1))

    def difference(at: int) -> float:
        first, middle, last = edges[at - 1 : at + 2]
        if native.wave[last - 1] > (1 + _WIDEST) * native.wave[first]:
            return np.inf
        a, b = weights[middle] - weights[first] + 1e-30, weights[last] - weights[middle] + 1e-30
        step = (sums[middle] - sums[first]) / a - (sums[last] - sums[middle]) / b
        count = max(np.count_nonzero(np.minimum(a, b) > 1e-20), 1)
        return float((step**2 @ (a * b / (a + b)) - count) / np.sqrt(2 * count))

    differences: list[float] = [np.inf, *map(difference, range(1, len(native))), np.inf]
    while (least := float(np.min(differences))) < (np.inf if len(edges) > _MOST_CHANNELS + 1 else _DIFFERENT):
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


def _mixtures(values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Return (images, channels) log shares. Each image starts as that of a channel which is unlike the others."""
    count = int(np.clip(np.count_nonzero(values > _ABOVE_NOISE) + 1, 2, min(_MOST_IMAGES, vectors.shape[1])))
    points = (vectors * values[:, None])[: count - 1].T
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    chosen = [int(distances.max(axis=1).argmax())]
    while len(chosen) < count:
        chosen.append(int(distances[chosen].min(axis=0).argmax()))
    nearest = np.sort(distances[np.ix_(chosen, chosen)], axis=1)[:, 1:2] + 1e-30
    return np.log(special.softmax(-3 * (distances[chosen] / nearest) ** 2, axis=0) + 0.03)


def _free_spectrum(spectrum: Spectrum, channels: Channels, profile: np.ndarray | None, start: np.ndarray) -> Spectrum:
    count = len(channels)
    functions = cosines((np.arange(count) + 0.5) / count - 0.5, 1.0, count)[:, 1:].astype(float)
    spread, features = matern(np.arange(1, count) / 2, 0.15, 1 / count, _SPECTRAL_DEVIATION, 1.5)
    own = spectrum.parameters.reset(COLOUR, spectrum.index, INDEX_SPREAD)
    own = own.reset(LOG_FLUX, own.values[LOG_FLUX] + start.mean(), own.spread[LOG_FLUX])
    parameters = Parameters.join(own, Parameters.of(start @ functions / count, spread, features=features * [1, 4]))
    if profile is not None:  # a line of OI_FLUX belongs to some parts and not to others
        parameters, functions = (
            Parameters.join(parameters, Parameters.of([0], 3)),
            np.column_stack([functions, profile]),
        )
    return replace(spectrum, parameters=parameters, channels=channels, functions=functions)


def cube_scenes(grey: Posterior, survey: Survey, data: Dataset, context: Context) -> tuple[list[Posterior], Survey]:
    """Fit all the data with scenes whose parts have spectra of their own. Return them, best first."""
    errors = Observed(data, survey.observed.rules).errors(grey.scene)
    channels = working_channels(data, errors)
    if len(channels) < len(native_channels(data.column("wave"), data.column("band"))):
        context.journal.note(
            f"the model tells {len(channels)} bins of wavelength apart; within one, the data look alike"
        )
        data = binned(data, channels)
    survey = survey.on(kept_rows(data, _MOST_VALUES, context))
    data, profile, flat = survey.observed.data, line_profile(data, channels), np.zeros(len(channels))
    values, vectors = spectral_patterns(data, survey.observed.errors(grey.scene), channels)
    mixtures = _mixtures(values, vectors)

    def coloured(scene: Scene) -> Scene:
        parts = []
        for number, part in enumerate(rebased(scene).parts):
            shape, (spectrum,) = part.shape, part.spectra
            if isinstance(shape, Cloud):
                spectra = tuple(_free_spectrum(spectrum, channels, profile, start) for start in mixtures)
                part = Part(shape.split(len(mixtures), survey.resolution), spectra)
            elif is_near(scene, number, survey.resolution):
                part = Part(shape, (_free_spectrum(spectrum, channels, profile, flat),))
            elif not (isinstance(shape, Source) and shape.given):  # the file can hold only a power law for these
                part = replace(part, spectra=(spectrum if spectrum.is_coloured else spectrum.with_colour(True),))
            parts.append(part)
        return replace(scene, parts=tuple(parts))

    def fitted(scene: Scene, noise: Noise, to_beat: float) -> Posterior:
        measured = grey.laplace.measured.sum() + 30 * sum(part.shape.count for part in scene.parts) + len(channels)
        fit = fit_scene(survey.observed, scene, noise, ROUNDS + 2, to_beat=to_beat, measured=measured)
        context.journal.log_scene("cube", len(fits), fit, survey.observed)
        context.journal.listener.tick()
        return fit

    context.journal.listener.begin("fitting the cube", 2)
    fits: list[Posterior] = []
    fits.append(fitted(coloured(grey.scene), carried_noise(grey, survey), np.inf))
    if not grey.scene.having(Cloud):  # light around the stars may show in a few channels alone
        left = spectral_patterns(data, survey.observed.errors(fits[0].scene), channels)[0]
        if left[0] > _ABOVE_NOISE:
            fits.append(fitted(coloured(with_halo(grey.scene, survey)), fits[0].noise, fits[0].cost))
    return sorted(fits, key=lambda fit: fit.cost)[:1], survey
