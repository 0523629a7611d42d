"""The data that a cube is fitted to, and the limits on their noise."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from oirecon.core.channels import Channels, native_channels
from oirecon.core.dataset import AMPLITUDE_KINDS, KINDS, Dataset
from oirecon.fitting.posterior import Observed, Posterior
from oirecon.likelihood.noise.model import Noise
from oirecon.likelihood.noise.sharing import OF_ROW_MEAN
from oirecon.search import tuning
from oirecon.search.cubes.channels import working_channels
from oirecon.search.cubes.line import LineProfile, find_line
from oirecon.search.finalists import kept_rows
from oirecon.search.setup import Setup
from oirecon.selection.reduction import binned


def _with_gains_of(noise: Noise, setup: Setup, share: float) -> Setup:
    """More channels say nothing new about errors that a row shares, so those must not grow to hide a misfit."""
    rules = setup.observed.rules
    if not (noise.is_usual and (constrain := rules.constrain)):
        return setup
    most = np.full(noise.variances.shape, np.inf)
    for kind in noise.sharing.data.observables:
        most[:, KINDS.index(kind), OF_ROW_MEAN] = noise.variances[:, KINDS.index(kind), OF_ROW_MEAN] * (
            share**2 if kind in AMPLITUDE_KINDS else 1
        )
    most[np.setdiff1d(np.arange(len(most)), noise.sharing.data.column("instrument"))] = np.inf
    rules = replace(rules, constrain=partial(_capped, constrain, most))
    return replace(setup, observed=replace(setup.observed, rules=rules))


def _capped(constrain: Callable[[np.ndarray], np.ndarray], most: np.ndarray, variances: np.ndarray) -> np.ndarray:
    return constrain(np.minimum(variances, most))


def cube_setup(grey: Posterior, setup: Setup, data: Dataset) -> tuple[Setup, Channels, LineProfile | None]:
    """Return the data that a cube is fitted to, the channels that it tells apart, and any emission line."""
    journal = setup.context.journal
    rows = max(len(np.unique(o.row)) for o in data.observables.values())
    errors = Observed(data, setup.observed.rules).errors(grey.scene)
    line = find_line(data, setup.config.cube.rest_wavelength, errors)
    most = int(np.clip(tuning.FINAL_VALUES // rows, *tuning.MODEL_CHANNELS))
    channels = working_channels(data, errors, most, line.wave if line else None)
    native = native_channels(data.column("wave"), data.column("band"))
    if len(channels) < len(native):
        journal.note(f"the model tells {len(channels)} bins of wavelength apart; within one, the data look alike")
        if data.correlation is not None:
            journal.note(f"the bins do without OI_CORR: each counts as at most {tuning.INDEPENDENT_CHANNELS} channels")
        data = binned(data, channels, tuning.INDEPENDENT_CHANNELS)
    if "v2" in data and "t3amp" in data and len(data) > tuning.VALUES_WITH_T3AMP:
        journal.note("fitted the cube without T3AMP, which adds little to so many V2; its chi-square is still given")
        data = data.without("t3amp")
    # The ripples of hundreds of channels would outvote the one mean of their row, and trade it for faint wide light.
    gain_share = float(np.clip(np.sqrt(tuning.MANY_CHANNELS / len(native)), tuning.LEAST_GAIN_SHARE, 1))
    setup = setup.on(kept_rows(data, tuning.FINAL_VALUES, setup.context), tuning.FINAL_NOISE_TOLERANCE)
    setup = replace(setup, observed=replace(setup.observed, steps=tuning.CUBE_STEPS, saturation=tuning.SATURATION))
    return _with_gains_of(grey.noise, setup, gain_share), channels, line
