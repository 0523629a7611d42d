"""The planes of a cube: their wavelengths, their data and their fluxes."""

from dataclasses import replace

import numpy as np

from oirecon.core.channels import Channels, bin_by_count, bin_by_edges, native_channels
from oirecon.core.dataset import DIFFERENTIAL_KINDS, Dataset
from oirecon.core.errors import OireconError
from oirecon.settings.cube import CubeConfig

_ENOUGH_VALUES = 500  # for the search to find an object


def choose_channels(data: Dataset, config: CubeConfig) -> Channels:
    wave, band = data.column("wave"), data.column("band")
    """Return the planes. With `auto` these are the data's own channels, which the fitted scene merges later."""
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


def central_band(data: Dataset) -> Dataset:
    """Return the data for the grey start of a cube: few enough wavelengths that one image can fit them."""
    data = data.without(*DIFFERENTIAL_KINDS) if set(data.observables) - set(DIFFERENTIAL_KINDS) else data
    wave = np.sort(data.column("wave"))
    middle = wave[len(wave) // 2]
    reach = np.sort(np.abs(wave - middle))[min(max(len(wave) // 3, _ENOUGH_VALUES), len(wave) - 1)]
    central = data.where(lambda o: np.abs(o.wave - middle) <= reach)
    # Instruments at other wavelengths may hold kinds of data, or baselines, that the start cannot do without.
    is_complete = central.observables.keys() == data.observables.keys() and central.resolution < 1.5 * data.resolution
    return central if is_complete else data


def plane_fluxes(data: Dataset, channels: Channels, config: CubeConfig) -> np.ndarray:
    if config.flux == "unit":
        return np.ones((len(channels), 1, 1))
    if data.spectrum is None:
        raise OireconError("cube.flux is oi_flux, but the selection has no usable OI_FLUX")
    wave, flux = data.spectrum
    plane = channels.assign(wave)
    inside = np.abs(wave - channels.wave[plane]) <= 0.501 * channels.band[plane] + 1e-6 * wave
    counts = np.bincount(plane[inside], minlength=len(channels))
    means = np.bincount(plane[inside], flux[inside], len(channels)) / np.maximum(counts, 1)
    for index in np.flatnonzero(~(means > 0)):
        raise OireconError(f"OI_FLUX has no positive value in the channel at {channels.wave[index] * 1e6:.5g} um")
    return means[:, None, None]
