"""Telling whether the object changed between epochs, or changes with wavelength."""

from dataclasses import replace

import numpy as np

from oirecon.core.channels import native_channels
from oirecon.core.dataset import EPOCH_GAP
from oirecon.core.grid import moments
from oirecon.imaging.choice.choose import revised
from oirecon.imaging.choice.finalists import carried_noise
from oirecon.imaging.choice.linear import Linear
from oirecon.imaging.choice.race import Entrant, run_heat
from oirecon.imaging.choice.setup import Setup
from oirecon.imaging.context import Context
from oirecon.imaging.cubes.channels import spectral_patterns
from oirecon.imaging.journal import Journal
from oirecon.scene.field import cosines
from oirecon.scene.layout import overview
from oirecon.solvers.evidence import Posterior

_SUSPECT = 3.0  # chi-square against the error bars, below which nothing has changed that the data can see
_BETTER_APART = 3.0  # factor by which separate scenes must lower the misfit
_FEWEST_VALUES = 40  # for an epoch to have a scene of its own
_MODES = 5  # on a side, of the patterns by which an image may change with wavelength
_WORTH_A_CUBE = 30.0  # gain in score
_CHANGE = 0.02  # likely share by which each pattern varies across a band


def _misfit(fit: Posterior, setup: Setup) -> float:
    """Return a mean square of the residuals over their error bars, in which outliers count for little."""
    squares = (setup.observed.errors(fit.scene) / setup.observed.data.column("error")) ** 2
    return float(np.mean(np.sqrt(squares)) ** 2 * np.pi / 2)


def change_between_epochs(fit: Posterior, setup: Setup, context: Context) -> str:
    """Fit the data before and after their longest gap apart. Return a warning if that is far better."""
    data = setup.observed.data
    dates = np.unique(data.column("mjd"))
    if len(dates) < 2 or (gap := np.diff(dates).max()) < EPOCH_GAP or (together := _misfit(fit, setup)) < _SUSPECT:
        return ""
    last, first = dates[np.diff(dates).argmax() :][:2]
    sides = [data.where(lambda o: o.mjd <= last), data.where(lambda o: o.mjd >= first)]
    if min(map(len, sides)) < _FEWEST_VALUES:
        return ""
    apart, quiet = 0.0, replace(context, journal=Journal())
    for side in map(replace(setup, context=quiet).on, sides):
        own = revised(run_heat(side, carried_noise(fit, side), Entrant(fit.scene), learn=True), side, ())
        apart += _misfit(own, side) * len(side.observed.data) / len(data)
    if together < _BETTER_APART * max(apart, 0.5):
        return ""
    return (
        f"the object changed between MJD {last:.1f} and {first:.1f}, {gap:.0f} days apart: the epochs fit to "
        f"a chi-square of {apart:.2g} each, and {together:.3g} together; use batch --by-epoch, or "
        f"--mjd-max {last + gap / 2:.0f} and --mjd-min {last + gap / 2:.0f} in turn"
    )


def change_with_wavelength(fit: Posterior, setup: Setup) -> str:
    """Return a warning if smooth patterns that vary across the band would mend the residuals of a grey scene."""
    observed = setup.observed
    data, frequencies = observed.data, observed.frequencies
    channels = native_channels(data.column("wave"), data.column("band"))
    if len(channels) < 3:
        return ""
    image, grid, centre = overview(fit.scene, setup.resolution)
    middle, _, deviation = moments(image[0], grid)
    width = 5 * deviation + setup.resolution
    rows, columns = (
        cosines(axis - at, width, _MODES).T for axis, at in ((grid.north, middle[1]), (grid.east, middle[0]))
    )
    patterns = (image[0] * rows[:, None, :, None] * columns[None, :, None, :]).reshape(-1, *grid.shape)
    turn = np.exp(-2j * np.pi * frequencies.uv @ centre)[:, None]
    changes = observed.views[False].sampling(grid).forward_each(patterns) * turn
    changes -= np.outer(observed.respond(fit.scene).value, patterns.sum(axis=(1, 2)))
    strongest = spectral_patterns(data, observed.errors(fit.scene), channels)[1][0]
    for spectrum in (np.log(channels.wave), strongest):
        spectrum = (spectrum - spectrum.mean()) / (spectrum.std() + 1e-30)
        coloured = _CHANGE * changes * spectrum[channels.assign(frequencies.wave), None]
        if Linear(observed, fit).gain(coloured) > _WORTH_A_CUBE:
            return "the residuals show that the object changes with wavelength; --channels auto makes a cube"
    return ""
