"""The spectrum of a result: its total flux, and the maps of a spectral line."""

from dataclasses import dataclass

import numpy as np

from oirecon.analysis.fluxes import FluxScale
from oirecon.analysis.solution import Solution
from oirecon.core.dataset import Dataset
from oirecon.io.wcs import nominal_axis_warning
from oirecon.likelihood.goodness import GoodnessOfFit
from oirecon.likelihood.prediction import sky_visibilities
from oirecon.model.sky import Sky
from oirecon.operators.blur import blur
from oirecon.run.journal import Journal
from oirecon.search.cubes.channels import line_profile
from oirecon.settings.cube import CubeConfig

_LIGHT = 299_792.458  # km/s
_RESOLVES_LINES = 400  # resolving power below which a line's velocities cannot be measured; GRAVITY's MEDIUM passes
_WIDEST_LINE = 1500.0  # km/s on each side of its centre
_LEAST_CHANGE = 0.03  # of the flux or the image, from the continuum to a line
_WING = 0.15  # of a line's peak, where it ends
_BRIGHT = 0.08  # of the line image's peak; a velocity in fainter light is noise


@dataclass(frozen=True)
class Line:
    """Maps in units of the continuum's flux. The line's is the sum over its planes, each times its width in km/s."""

    rest: float  # metres
    planes: np.ndarray  # the numbers of those in the line
    ratio: np.ndarray  # of each plane's flux to the continuum's
    is_measured: bool  # by OI_FLUX; if not, it is the least that leaves no light negative
    continuum: np.ndarray
    image: np.ndarray
    velocity: np.ndarray  # km/s; NaN where the line is faint


@dataclass(frozen=True)
class Spectral:
    flux: FluxScale | None = None  # without it, each plane sums to 1
    totals: np.ndarray | None = None  # of each plane, in the data's unit, where correlated fluxes were fitted
    line: Line | None = None

    @property
    def scales(self) -> np.ndarray:
        """Return (planes, 1, 1) or (1, 1, 1): what the planes sum to."""
        return (self.flux.total * self.flux.share if self.flux else np.ones(1))[:, None, None]

    @property
    def unit(self) -> str:
        return self.flux.unit if self.flux else ""


def _totals(sky: Sky, data: Dataset, fit: GoodnessOfFit) -> np.ndarray | None:
    if "corrflux" not in data:
        return None
    o = data["corrflux"]
    amplitude = np.abs(sky_visibilities(sky, o.uv[:, 0], o.wave, o.band, o.mjd, o.aperture))
    total = o.unit * fit.models["corrflux"] / (amplitude + 1e-30)
    plane = sky.channels.assign(o.wave)
    counts = np.bincount(plane, minlength=len(sky.channels))
    return np.bincount(plane, total, len(counts)) / np.where(counts, counts, np.nan)


def _line(sky: Sky, data: Dataset, rest: float | None) -> Line | None:
    channels = sky.channels
    if len(channels) < 4 or (channels.wave / (channels.band + 1e-30)).max() < _RESOLVES_LINES:
        return None
    profile = line_profile(data, channels)
    smooth = blur(sky.planes.astype(np.float32), data.resolution / sky.grid.pixel).reshape(len(channels), -1)
    if profile is None:  # a line adds light beside the star, so it leaves the image less peaked
        peaks = smooth[:, smooth.mean(axis=0).argmax()].astype(float)
        excess = np.log(np.average(peaks[peaks >= np.median(peaks)]) / peaks)
    else:
        excess = profile
    narrow = channels.wave / (channels.band + 1e-30) >= _RESOLVES_LINES
    allowed = narrow & (np.abs(channels.wave / rest - 1) * _LIGHT < _WIDEST_LINE if rest else True)
    # Unless the line is named, it must be in emission: dips are mostly the Earth's atmosphere.
    strength = np.abs(excess) if rest else excess
    peak = int(np.argmax(strength * allowed))
    if not allowed[peak] or strength[peak] < _LEAST_CHANGE:
        return None
    near = np.abs(channels.wave / channels.wave[peak] - 1) * _LIGHT < _WIDEST_LINE
    lit = np.flatnonzero(near & narrow & (excess / excess[peak] > _WING))
    runs = np.cumsum(np.diff(lit, prepend=lit[0]) > 3)  # a double-peaked line has a dip between its peaks
    lit = lit[runs == runs[lit == peak]]
    planes = np.arange(lit[0], lit[-1] + 1)
    others = np.setdiff1d(np.arange(len(channels)), planes)
    if not len(others):
        return None
    nearness = 1 / (1 + (np.abs(channels.wave[others] / channels.wave[peak] - 1) * _LIGHT / _WIDEST_LINE) ** 4)
    continuum = np.average(sky.planes[others], axis=0, weights=nearness * channels.band[others] + 1e-300)
    ratio = np.exp(excess - np.average(excess[others], weights=nearness))
    widths = np.diff(
        [channels.wave[0] - channels.band[0] / 2, *channels.cuts, channels.wave[-1] + channels.band[-1] / 2]
    )
    widths = np.minimum(widths, channels.band + 1e-30)[planes] / channels.wave[peak] * _LIGHT
    rest = rest or float(np.average(channels.wave[planes], weights=np.abs(ratio[planes] - 1) * widths))
    light = (sky.planes[planes] * ratio[planes, None, None] - continuum) * widths[:, None, None]
    seen = np.maximum(blur(light, 0.5 * data.resolution / sky.grid.pixel) * np.sign(excess[peak]), 0)
    total = seen.sum(axis=0)
    velocity = np.tensordot((channels.wave[planes] / rest - 1) * _LIGHT, seen, 1) / (total + 1e-300)
    velocity[total < _BRIGHT * total.max()] = np.nan
    return Line(rest, planes, ratio, profile is not None, continuum, light.sum(axis=0), velocity)


def spectral_products(
    solution: Solution, data: Dataset, fit: GoodnessOfFit, config: CubeConfig, journal: Journal
) -> Spectral:
    sky = solution.sky
    totals, line = _totals(sky, data, fit), _line(sky, data, config.rest_wavelength)
    if totals is not None:
        source = "fitted" if data["corrflux"].order.max() >= 0 else "from OI_FLUX"
        journal.note(f"total flux: {np.nanmean(totals):.4g} {data.flux_unit or 'in the unit of VISAMP'} ({source})")
    if line:
        how = "given" if config.rest_wavelength else "its centroid; cube.rest_wavelength sets it"
        journal.note(f"line: {len(line.planes)} planes, with velocities from {line.rest * 1e6:.5f} um ({how})")
    elif config.rest_wavelength:
        journal.warn(f"wrote no line maps: the planes show no resolved line near {config.rest_wavelength * 1e6:.5g} um")
    if config.uneven_axis == "nominal" and (warning := nominal_axis_warning(sky.channels)):
        journal.warn(warning)
    return Spectral(FluxScale.of(solution, data) if config.flux == "oi_flux" else None, totals, line)
