"""Sorting wavelengths into the planes of a cube."""

from dataclasses import dataclass

import numpy as np

from oirecon.core.errors import OireconError

_NARROW_BAND = 0.02  # as a share of the wavelength


@dataclass(frozen=True)
class Channels:
    wave: np.ndarray  # centres, rising
    band: np.ndarray
    cuts: np.ndarray  # the wavelengths between one plane and the next

    def __len__(self) -> int:
        return len(self.wave)

    @property
    def are_narrow_band(self) -> bool:
        """Tell whether they span so little that only a line can change the sky among them."""
        return bool(self.wave[-1] < (1 + _NARROW_BAND) * self.wave[0])

    def assign(self, wave: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.cuts, wave)

    def warning_of_strays(self, wave: np.ndarray, what: str) -> str:
        """Return a warning if some wavelengths lie outside every plane of a cube, and so take the nearest one."""
        if len(self) == 1:
            return ""
        plane = self.assign(wave)
        # Planes that are given no width, or a narrow one, stand for the wavelengths between them.
        reach = np.maximum(self.band, np.median(np.diff(self.wave)))[plane]
        if not (strays := wave[np.abs(wave - self.wave[plane]) > reach]).size:
            return ""
        return (
            f"{strays.size} of {wave.size} {what}, from {strays.min() * 1e6:.4g} to {strays.max() * 1e6:.4g} um, lie "
            f"outside the cube's planes ({self.wave[0] * 1e6:.4g} to {self.wave[-1] * 1e6:.4g} um), "
            "and take the nearest plane"
        )

    @staticmethod
    def nearest(wave: np.ndarray, band: np.ndarray) -> "Channels":
        return Channels(wave, band, (wave[1:] + wave[:-1]) / 2)

    @staticmethod
    def grey(wave: np.ndarray, band: np.ndarray) -> "Channels":
        low, high = np.nanmin(wave - band / 2), np.nanmax(wave + band / 2)
        return Channels.nearest(np.array([(low + high) / 2]), np.array([high - low]))


GREY = Channels.nearest(np.zeros(1), np.zeros(1))


def native_channels(wave: np.ndarray, band: np.ndarray) -> Channels:
    """Return one plane for each wavelength, merging those that differ only by calibration."""
    waves, first = np.unique(wave, return_index=True)
    bands = band[first]
    # Over-sampled spectra have bands several steps wide, but not ten.
    tolerance = np.maximum(0.1 * bands, 1e-6 * waves)
    labels, anchor = np.zeros(len(waves), int), 0
    for index in range(1, len(waves)):
        is_new = waves[index] - waves[anchor] > min(tolerance[index], tolerance[anchor])
        anchor = index if is_new else anchor
        labels[index] = labels[index - 1] + 1 if is_new else labels[index - 1]
    return merge_channels(waves, bands, labels)


def bin_by_count(wave: np.ndarray, band: np.ndarray, count: int) -> Channels:
    """Share the wavelengths among ``count`` planes, each wavelength in the plane whose centre is nearest."""
    native = native_channels(wave, band)
    if count > len(native):
        raise OireconError(f"cannot make {count} channels from {len(native)} distinct wavelengths")
    labels = np.arange(len(native)) * count // len(native)
    for _ in range(100):
        # Moving the cuts to the midpoints lets them settle in the gaps between spectral bands.
        moved = merge_channels(native.wave, native.band, labels).assign(native.wave)
        if np.array_equal(moved, labels) or len(np.unique(moved)) < count:
            break
        labels = moved
    merged = merge_channels(native.wave, native.band, labels)
    if np.array_equal(merged.assign(native.wave), labels):
        return merged
    return grouped_channels(native, labels)


def bin_by_edges(wave: np.ndarray, edges: np.ndarray) -> Channels:
    channels = Channels((edges[1:] + edges[:-1]) / 2, np.diff(edges), edges[1:-1])
    for index in np.flatnonzero(np.bincount(channels.assign(wave), minlength=len(channels)) == 0):
        raise OireconError(f"no data between the edges {edges[index] * 1e6:.5g} and {edges[index + 1] * 1e6:.5g} um")
    return channels


def merge_channels(waves: np.ndarray, bands: np.ndarray, labels: np.ndarray) -> Channels:
    starts = np.flatnonzero(np.diff(labels, prepend=-1))
    low, high = np.minimum.reduceat(waves - bands / 2, starts), np.maximum.reduceat(waves + bands / 2, starts)
    return Channels.nearest(np.bincount(labels, waves) / np.bincount(labels), high - low)


def grouped_channels(channels: Channels, labels: np.ndarray) -> Channels:
    """Merge the channels that have one label, and keep each wavelength on its side of a cut."""
    merged = merge_channels(channels.wave, channels.band, labels)
    return Channels(merged.wave, merged.band, channels.cuts[np.diff(labels) > 0])
