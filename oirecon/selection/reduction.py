"""Smaller datasets that hold nearly the same information, for the stages that try many models."""

from dataclasses import replace

import numpy as np

from oirecon.core.channels import Channels, grouped_channels, native_channels
from oirecon.core.dataset import DIFFERENTIAL_KINDS, PHASE_KINDS, Dataset, Observable, labels_of

_WIDEST_BIN = 0.01  # as a share of the wavelength: light 10 beams from the centre then loses 0.4% of its contrast
_FEWEST_IN_A_ROW = 6  # channels, which still tell a colour from a gain and its slope


def thinned(data: Dataset, most: int) -> Dataset:
    """Keep at most ``most`` values of each kind, always the same ones."""

    def thin(_: str, observable: Observable) -> Observable:
        return observable.take(np.sort(np.random.default_rng(0).permutation(len(observable))[:most]))

    return data.transform(thin)


def staggered(data: Dataset, most: int) -> Dataset:
    """Keep every row and every channel, but of each exposure only every few channels: about ``most`` of each kind."""
    channels = native_channels(data.column("wave"), data.column("band"))
    step = min(round(max(map(len, data.observables.values())) / most), len(channels) // _FEWEST_IN_A_ROW)
    if step < 2:
        return data
    return data.where(lambda o: (o.exposure + channels.assign(o.wave)) % step == 0)


def binned(data: Dataset, channels: Channels, independent: float = np.inf) -> Dataset:
    """Average the values of each row over each channel. The error shrinks as for at most ``independent`` values."""
    # The rows of a table keep one wavelength for each bin, so that they still share their baselines' frequencies.
    places = labels_of(data.column("instrument"), data.column("setup"), channels.assign(data.column("wave")))
    numbers, widths = 1 / data.column("wave"), data.column("band") / data.column("wave") ** 2
    centre, low, high = np.bincount(places, numbers) / np.bincount(places), *np.full((2, places.max() + 1), np.inf)
    np.minimum.at(low, places, numbers - widths / 2)
    np.minimum.at(high, places, -numbers - widths / 2)

    def average(kind: str, o: Observable) -> Observable:
        place = places[data.slices[kind]]
        bins, weight = labels_of(o.row, o.segment * (kind in DIFFERENTIAL_KINDS), place), o.error**-2
        first, total = np.unique(bins, return_index=True)[1], np.bincount(bins, weight)
        if kind in PHASE_KINDS:
            value = np.arctan2(*(np.bincount(bins, weight * part(o.value)) for part in (np.sin, np.cos)))
        else:
            value = np.bincount(bins, weight * o.value) / total
        o, place = o.take(first), place[first]
        uv, band = o.uv * (o.wave * centre[place])[:, None, None], (-high - low)[place] / centre[place] ** 2
        segment = np.where(kind in DIFFERENTIAL_KINDS, o.segment, place)
        return replace(
            o,
            uv=uv,
            wave=1 / centre[place],
            band=band,
            value=value,
            error=(total * np.minimum(independent / np.bincount(bins), 1)) ** -0.5,
            segment=segment,
            correlated=np.full(len(o), -1),
        )

    return data.transform(average)


def merged_channels(data: Dataset, most: int) -> Dataset:
    """Bin narrow channels, as far as that does no harm, towards ``most`` values of each kind."""
    excess = max(map(len, data.observables.values())) / most
    if excess < 1.3 or data.correlation is not None:
        return data
    native = native_channels(data.column("wave"), data.column("band"))
    step = np.minimum(np.diff(np.log(native.wave)) / _WIDEST_BIN, 1)
    labels = np.cumsum(np.append(0, np.maximum(step, 1 / np.ceil(excess)) + 1e-9)).astype(int)
    return binned(data, grouped_channels(native, labels)) if labels[-1] < 0.6 * len(native) else data


def reduced(data: Dataset, most: int) -> Dataset:
    return fewer_rows(merged_channels(data, most), most)


def fewer_rows(data: Dataset, most: int) -> Dataset:
    """Keep whole rows, always the same ones, up to about ``most`` values of the largest kind."""
    share = most / max(map(len, data.observables.values()))
    if share > 0.75:
        return data

    def thin(_: str, observable: Observable) -> Observable:
        row = labels_of(observable.row)
        return observable.take(
            np.random.default_rng(0).permutation(row.max() + 1)[row] < max(share * (row.max() + 1), 30)
        )

    return data.transform(thin)
