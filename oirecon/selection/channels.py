"""The planes of a cube: their wavelengths, their data and their fluxes."""

from dataclasses import replace

import numpy as np

from oirecon.core.channels import Channels, bin_by_count, bin_by_edges, native_channels
from oirecon.core.dataset import DIFFERENTIAL_KINDS, Dataset
from oirecon.core.errors import OireconError
from oirecon.settings.cube import CubeConfig

_ENOUGH_VALUES = 600  # for the search to find an object
_ENOUGH_ROWS = 100  # with fewer, it takes the whole band to cover the u-v plane and to tell a star by its colour
_MOST_TRIES = 20  # bounds the time that a spectrograph's many channels take


def choose_channels(data: Dataset, config: CubeConfig) -> Channels:
    """Return the planes. With `auto` these are the data's own channels, which the fitted scene merges later."""
    wave, band = data.column("wave"), data.column("band")
    if config.edges:
        return bin_by_edges(wave, np.array(config.edges))
    if isinstance(config.channels, str):
        return native_channels(wave, band)
    return bin_by_count(wave, band, config.channels) if config.channels > 1 else Channels.grey(wave, band)


def within_edges(data: Dataset, edges: tuple[float, ...]) -> Dataset:
    kept = (
        data.where(lambda o: (o.wave >= edges[0] * (1 - 1e-6)) & (o.wave <= edges[-1] * (1 + 1e-6))) if edges else data
    )
    if not len(kept):
        raise OireconError("no data lie between the first and the last of cube.edges")
    if len(kept) < len(data):
        return replace(kept, notes=(*kept.notes, f"left out {len(data) - len(kept)} values outside cube.edges"))
    return kept


def steady_band(data: Dataset) -> Dataset:
    """Return the data for the grey start of a cube: channels over which the object changes least.

    These are the fewest neighbours that can show an object, and all others whose data look the same as theirs.
    """
    data = data.without(*DIFFERENTIAL_KINDS) if set(data.observables) - set(DIFFERENTIAL_KINDS) else data
    channels = native_channels(data.column("wave"), data.column("band"))
    trusted = data.without("t3amp") if "v2" in data else data
    values, errors, plane = trusted.column("value"), trusted.column("error"), channels.assign(trusted.column("wave"))
    row = trusted.rows
    counts = np.append(0, np.bincount(plane, minlength=len(channels)).cumsum())
    if len(channels) < 3 or counts[-1] < 2 * _ENOUGH_VALUES:
        return data
    if row.max() < _ENOUGH_ROWS and not channels.are_narrow_band:
        return data

    def unlikeness(here: np.ndarray, value: np.ndarray) -> np.ndarray:
        misfit = np.log1p(((values[here] - value) / errors[here]) ** 2)
        total, count = (np.bincount(plane[here], weights, len(channels)) for weights in (misfit, None))
        return np.where(count > 0, total / np.maximum(count, 1), np.nan)

    order = np.lexsort((plane, row))
    follows = np.diff(row[order]) == 0
    steps = unlikeness(order[1:][follows], values[order[:-1][follows]])
    steps = np.append(0, np.nan_to_num(steps, nan=np.nanmax([0, *steps])).cumsum())
    first = np.arange(len(channels) - 1)
    last = np.maximum(np.searchsorted(counts, counts[first] + _ENOUGH_VALUES), first + 2)
    first, last = first[last <= len(channels)], last[last <= len(channels)]
    roughness = (steps[last] - steps[first + 1]) / (last - first - 1)
    for best in np.argsort(roughness, kind="stable")[:: -(-len(first) // _MOST_TRIES)]:
        inside = (plane >= first[best]) & (plane < last[best])
        seen = np.bincount(row, inside)
        here = np.flatnonzero(seen[row] > 0)
        alike = unlikeness(here, (np.bincount(row, values * inside) / np.maximum(seen, 1))[row[here]])
        kept = alike <= roughness[best]  # no further from their mean than they are from each other
        kept[first[best] : last[best]] = True
        band = data.where(lambda o, kept=kept: kept[channels.assign(o.wave)])  # type: ignore[misc]
        # Instruments at other wavelengths may hold kinds of data, or baselines, that the start cannot do without.
        if band.observables.keys() == data.observables.keys() and band.resolution < 1.7 * data.resolution:
            return band
    return data


def plane_fluxes(data: Dataset, channels: Channels) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean OI_FLUX of each plane, and its error. Neighbours err together, so that is a mean too."""
    if data.spectrum is None or data.spectrum_errors is None:
        raise OireconError("cube.flux is oi_flux, but the selection has no usable OI_FLUX")
    wave, flux = data.spectrum
    plane = channels.assign(wave)
    inside = np.abs(wave - channels.wave[plane]) <= 0.501 * channels.band[plane] + 1e-6 * wave
    counts = np.maximum(np.bincount(plane[inside], minlength=len(channels)), 1)
    means, errors = (
        np.bincount(plane[inside], v[inside], len(channels)) / counts for v in (flux, data.spectrum_errors)
    )
    for index in np.flatnonzero(~(means > 0)):
        raise OireconError(f"OI_FLUX has no positive value in the channel at {channels.wave[index] * 1e6:.5g} um")
    return means, errors
