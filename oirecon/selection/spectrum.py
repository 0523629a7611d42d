"""One spectrum from the OI_FLUX tables, whose rows differ in unit, calibration and telescope."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from oirecon.core.dataset import Observable, labels_of
from oirecon.core.observation import Table

_PASSES = 20  # of the alternating fit; with few flags it converges in two or three


@dataclass(frozen=True)
class FluxSpectrum:
    values: np.ndarray  # (2, n): rising wavelengths, and fluxes
    errors: np.ndarray
    unit: str
    is_calibrated: bool


def _common_shape(flux: np.ndarray, error: np.ndarray, usable: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fit flux = level of the row x spectrum, so that a row that is missing from a channel leaves no mark.

    Return the spectrum and its errors.
    """
    flux, variance = np.where(usable, flux, 0), np.where(usable, error, 0) ** 2
    order = np.lexsort((variance.sum(axis=1), flux.sum(axis=1)))  # even the rounding must not depend on the files
    flux, variance, usable, level = flux[order], variance[order], usable[order], np.ones(len(flux))
    for _ in range(_PASSES):
        spectrum = flux.sum(axis=0) / np.maximum(level @ usable, 1e-300)
        level = np.maximum(flux.sum(axis=1) / np.maximum(usable @ spectrum, 1e-300), 0)
        level /= level[usable.any(axis=1)].mean() or 1
    rows = np.maximum(level @ usable, 1e-300)
    return flux.sum(axis=0) / rows, np.sqrt(variance.sum(axis=0)) / rows


def read_spectrum(tables: Sequence[tuple[Table, np.ndarray]], notes: list[str]) -> FluxSpectrum | None:
    """Take tables with their usable values. Calibrated ones come first, and then the commonest unit."""
    counts: Counter = Counter()
    for table, usable in tables:
        counts[table.keywords.get("CALSTAT") == "C", table.unit] += int(usable.sum())
    if tables and not counts.total():
        notes.append("left out OI_FLUX, which has no usable value")
    if not counts.total():
        return None
    chosen = max(+counts, key=lambda key: (key[0], counts[key], key[1]))
    for calibrated, unit in set(+counts) - {chosen}:
        what = f"{'' if calibrated else 'un'}calibrated OI_FLUX" + (f" in {unit}" if unit else "")
        notes.append(
            f"left out {what}, for the {'calibrated' if chosen[0] else 'other'} one"
            + (f" in {chosen[1]}" if chosen[1] else "")
        )
    alike = defaultdict(list)
    for table, usable in tables:
        if (table.keywords.get("CALSTAT") == "C", table.unit) == chosen and usable.any():
            alike[table.wave.tobytes()].append((table.columns["FLUXDATA"], table.columns["FLUXERR"], usable))
    pieces = []
    for key, group in sorted(alike.items()):
        flux, error, usable = map(np.vstack, zip(*group, strict=True))
        pieces.append(np.array([np.frombuffer(key), *_common_shape(flux, error, usable)])[:, usable.any(axis=0)])
    waves, fluxes, errors = np.hstack(pieces)
    wave, which, count = np.unique(waves, return_inverse=True, return_counts=True)
    values = np.array([wave, np.bincount(which, fluxes) / count])
    return FluxSpectrum(values, np.sqrt(np.bincount(which, errors**2)) / count, chosen[1], chosen[0])


def per_total_flux(o: Observable, unit: str, spectrum: FluxSpectrum | None, notes: list[str]) -> Observable:
    """Divide correlated fluxes by the total flux. Where no calibrated OI_FLUX gives that, guess it for the fit."""
    channel = labels_of(o.instrument, o.wave)
    total = np.zeros(channel.max() + 1)
    np.maximum.at(total, channel, np.maximum(o.value - o.error, o.error))
    total, is_known = total[channel], np.zeros(len(o), bool)
    if spectrum and spectrum.is_calibrated and (factor := _conversion(spectrum.unit, unit)):
        wave, flux = spectrum.values
        nearest = np.searchsorted((wave[1:] + wave[:-1]) / 2, o.wave)
        is_known = (np.abs(wave[nearest] - o.wave) <= o.band / 2 + 1e-6 * o.wave) & (flux[nearest] > 0)
        total = np.where(is_known, factor * flux[nearest], total)
    if is_known.all():
        notes.append("correlated fluxes: the total flux is taken from the calibrated OI_FLUX")
    else:
        which = (
            "each channel that OI_FLUX lacks" if is_known.any() else "each channel, as no calibrated OI_FLUX gives it"
        )
        notes.append(f"correlated fluxes: the total flux is fitted in {which}")
    order = np.where(is_known, -1, 0).astype(np.int8)
    return replace(o, value=o.value / total, error=o.error / total, unit=total, order=order, segment=channel)


def _conversion(old: str, new: str) -> float:
    """Return the factor from one unit of flux to another, or 0 if there is none. A missing unit matches any."""
    if not old or not new or old.lower() == new.lower():
        return 1.0
    from astropy.units import Unit

    try:
        return float(Unit(old).to(new))
    except ValueError:
        return 0.0
