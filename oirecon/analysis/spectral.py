"""The spectrum of a result: its total flux, and the maps of a spectral line."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from oirecon.analysis.fluxes import FluxScale
from oirecon.analysis.line.light import line_light
from oirecon.analysis.line.maps import Map, moment_maps
from oirecon.analysis.line.photocentres import describe_photocentres
from oirecon.analysis.solution import Solution
from oirecon.core.dataset import Dataset
from oirecon.core.units import LIGHT_KM_S
from oirecon.io.wcs import nominal_axis_warning
from oirecon.likelihood.goodness import GoodnessOfFit
from oirecon.likelihood.prediction import sky_visibilities
from oirecon.model.sky import Sky
from oirecon.run.journal import Journal
from oirecon.settings.cube import CubeConfig


@dataclass(frozen=True)
class Line:
    """Maps in units of the continuum's flux. The line's is the sum over its planes, each times its width in km/s."""

    rest: float  # metres
    planes: np.ndarray  # the numbers of those in the line
    ratio: np.ndarray  # of each plane's flux to the continuum's
    is_measured: bool  # by OI_FLUX
    continuum: np.ndarray
    maps: dict[str, Map]  # LINE, VELOCITY and DISPERSION; the last two are in km/s, and NaN where the line is faint
    astrometry: dict[str, Any]  # as in the summary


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


def _line(solution: Solution, data: Dataset, rest: float | None) -> Line | None:
    if not (line := line_light(solution, data, rest)):
        return None
    channels, grid, planes = solution.sky.channels, solution.sky.grid, line.planes
    edges = [channels.wave[0] - channels.band[0] / 2, *channels.cuts, channels.wave[-1] + channels.band[-1] / 2]
    wave, widths = channels.wave[planes], np.minimum(np.diff(edges), channels.band + 1e-30)[planes]
    rest = rest or float(np.average(wave, weights=np.abs(line.ratio[planes] - 1) * widths))
    velocities = (wave / rest - 1) * LIGHT_KM_S
    maps = moment_maps(line.light, velocities, widths / rest * LIGHT_KM_S, data.resolution / grid.pixel)
    astrometry = describe_photocentres(line, solution, data, velocities)
    return Line(rest, planes, line.ratio, line.is_measured, line.continuum[0].astype(float), maps, astrometry)


def spectral_products(
    solution: Solution, data: Dataset, fit: GoodnessOfFit, config: CubeConfig, journal: Journal
) -> Spectral:
    sky = solution.sky
    totals, line = _totals(sky, data, fit), _line(solution, data, config.rest_wavelength)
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
