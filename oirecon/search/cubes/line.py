"""Finding an emission line: in OI_FLUX, or without that in how the amplitudes change from channel to channel."""

from dataclasses import dataclass

import numpy as np

from oirecon.core.channels import Channels, native_channels
from oirecon.core.dataset import AMPLITUDE_KINDS, KINDS, Dataset
from oirecon.core.units import LIGHT_KM_S
from oirecon.likelihood.noise.model import MEDIAN_SQUARE
from oirecon.search import tuning
from oirecon.search.cubes.channels import line_profile, spectral_patterns

RESOLVES_LINES = 400  # resolving power below which a line's velocities cannot be measured; GRAVITY's MEDIUM passes
WIDEST_LINE = 1500.0  # km/s on each side of its centre
LEAST_LINE = 0.03  # of the continuum, at its peak
_FEWEST_FLANKS = 20  # channels on each side of the peak, among which the continuum is sought
_CORE = 0.25  # of the peak; the continuum is taken from twice as far out
_FAINTEST_WING = 0.01  # of the peak
_LEAST_ERROR = 0.002  # of the continuum's level
_OTHER_PEAK = 0.35  # of the highest; a disc or a pair of cones gives one line two peaks
_GUESSED_PEAK, _GUESSED_ERROR = 0.5, 0.1  # of a line that OI_FLUX does not give


@dataclass(frozen=True)
class LineProfile:
    wave: np.ndarray  # of the channels in the line
    ratio: np.ndarray  # of its light to the continuum's
    error: float  # of each ratio
    is_measured: bool  # if not, the ratios are a guess

    @property
    def centre(self) -> float:
        return float(np.average(self.wave, weights=self.ratio))

    @property
    def width(self) -> float:
        """Return its deviation, in metres."""
        return float(np.sqrt(np.average((self.wave - self.centre) ** 2, weights=self.ratio)))

    def in_channels(self, channels: Channels, wave: np.ndarray) -> np.ndarray:
        """Return the mean ratio in each channel, given all the wavelengths of the data."""
        counts = np.bincount(channels.assign(wave), minlength=len(channels)).clip(1)
        inside = wave[(wave > self.wave[0] * (1 - 1e-6)) & (wave < self.wave[-1] * (1 + 1e-6))]
        return np.bincount(channels.assign(inside), np.interp(inside, self.wave, self.ratio), len(channels)) / counts


def _widened(channels: np.ndarray, is_lit: np.ndarray) -> np.ndarray:
    """Return all from the first of some channels to the last, and beyond those as far as they stay lit."""
    dark = np.concatenate([[-1], np.flatnonzero(~is_lit), [len(is_lit)]])
    return np.arange(dark[dark < channels[0]].max() + 1, dark[dark > channels[-1]].min())


def _continuum(wave: np.ndarray, flux: np.ndarray, core: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a straight continuum through the flanks of a line, and which channels those are."""
    reach = len(core) // 2 + 1
    blue = np.arange(max(core[0] - reach, 0) + 1)
    red = np.arange(min(core[-1] + reach, len(wave) - 1), len(wave))
    (near, far), (first, last) = ([np.median(own[flank]) for flank in (blue, red)] for own in (wave, flux))
    # A slope beyond that of any spectrum means that one flank lies in the line's wing.
    steepest = 1 + tuning.CONTINUUM_INDEX * (far / near - 1)
    first, last = min(first, last * steepest), min(last, first * steepest)
    return first + (last - first) * (wave - near) / (far - near), np.append(blue, red)


def _around(wave: np.ndarray, flux: np.ndarray, peak: int, is_measured: bool) -> LineProfile | None:
    is_near = np.abs(wave / wave[peak] - 1) * LIGHT_KM_S < WIDEST_LINE
    near = np.flatnonzero(is_near | (np.abs(np.arange(len(wave)) - peak) <= _FEWEST_FLANKS))
    wave, flux, peak = wave[near], flux[near], peak - near[0]
    lowest = min(np.median(flux), max(flux[0], flux[-1]))
    if not flux[peak] > lowest:
        return None
    height = (flux - lowest) / (flux[peak] - lowest)
    core = _widened(np.flatnonzero(height > _OTHER_PEAK), height > _CORE)
    continuum, flanks = _continuum(wave, flux, core)
    ratio = flux / continuum - 1
    error = max(float(np.median(ratio[flanks] ** 2) / MEDIAN_SQUARE) ** 0.5, _LEAST_ERROR)
    lit = _widened(core, ratio > max(2 * error, _FAINTEST_WING * ratio[peak]))
    stands_out = ratio[peak] > max(LEAST_LINE, tuning.LINE_CONTRAST * error, 2 * ratio[lit[[0, -1]]].min())
    if not stands_out or len(lit) < tuning.FEWEST_IMAGES or len(core) == len(wave):
        return None
    return LineProfile(wave[lit], ratio[lit].clip(error), error if is_measured else _GUESSED_ERROR, is_measured)


def _like_a_spectrum(data: Dataset, errors: np.ndarray, channels: Channels) -> np.ndarray | None:
    """Return the strongest pattern in the residuals of the amplitudes, as a line of a usual height."""
    amplitudes = data.without(*set(KINDS) - set(AMPLITUDE_KINDS))
    if not len(amplitudes):
        return None
    own = np.concatenate([errors[data.slices[kind]] for kind in amplitudes.observables])
    strengths, patterns = spectral_patterns(amplitudes, own, channels)
    if strengths[0] < tuning.ABOVE_NOISE:
        return None
    pattern = patterns[0] - np.median([patterns[0, 0], patterns[0, -1], np.median(patterns[0])])
    return np.maximum(1 + _GUESSED_PEAK * pattern / pattern[np.abs(pattern).argmax()], _GUESSED_PEAK)


def find_line(data: Dataset, rest: float | None, errors: np.ndarray | None = None) -> LineProfile | None:
    """Return the strongest line, or the one near ``rest``. ``errors`` are those of a model of the continuum."""
    channels = native_channels(data.column("wave"), data.column("band"))
    allowed = channels.wave >= RESOLVES_LINES * channels.band
    if np.count_nonzero(allowed) < 2 * tuning.FEWEST_IMAGES:
        return None
    if rest:
        allowed &= np.abs(channels.wave / rest - 1) * LIGHT_KM_S < WIDEST_LINE
    height = line_profile(data, channels)
    if height is not None and data.spectrum is not None:
        flux = np.interp(channels.wave, *data.spectrum[:, data.spectrum[1] > 0])
    elif errors is not None and (guess := _like_a_spectrum(data, errors, channels)) is not None:
        flux = guess
    else:
        return None
    standing_out = (np.log(flux) if height is None else height) * allowed
    if not standing_out.max() > 0:
        return None
    return _around(channels.wave, flux, int(standing_out.argmax()), height is not None)
