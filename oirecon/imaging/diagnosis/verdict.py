"""Holding a solution against its data."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from oirecon.core.dataset import Dataset
from oirecon.core.errors import OireconError
from oirecon.imaging.choice.setup import Setup
from oirecon.imaging.context import Context
from oirecon.imaging.diagnosis.changes import change_between_epochs, change_with_wavelength
from oirecon.imaging.diagnosis.culprits import culprits
from oirecon.imaging.diagnosis.fit import Fit
from oirecon.imaging.diagnosis.noise import summarise_noise
from oirecon.imaging.diagnosis.warnings import warn_after
from oirecon.imaging.solution import Solution
from oirecon.likelihood.noise.model import Noise
from oirecon.likelihood.noise.prior import plain_sizes
from oirecon.likelihood.prediction import predict
from oirecon.solvers.evidence import Posterior


@dataclass(frozen=True)
class Verdict:
    fit: Fit
    noise: dict[str, Any]


def judge_solution(solution: Solution, data: Dataset, fits: list[Posterior], setup: Setup, context: Context) -> Verdict:
    config, journal, sky = context.config, context.journal, solution.sky
    fit = Fit.of(sky, data)
    if not (np.isfinite(sky.planes).all() and np.isfinite(fit.overall)):
        raise OireconError("the solver found no finite image; check the errors in the data and the weights")
    errors = np.concatenate(list(fit.models.values())) - data.column("value")
    if config.noise.model == "independent":
        noise = Noise.of(replace(data, correlation=None), plain_sizes(data))
    else:
        noise = fits[0].noise
        if len(fitted := noise.sharing.data) != len(data):  # the sizes are those of binned or fewer values
            errors = np.concatenate(list(predict(sky, fitted).values())) - fitted.column("value")
        noise = noise.settled(errors, config.noise.outliers)
    summary = summarise_noise(noise, errors, config.noise.model)
    changed = (
        change_between_epochs(fits[0], setup, context)
        if fits and config.priors is None and not config.cube.wanted
        else ""
    )
    if config.priors is None:  # the data are not to blame for what a grid of the user's own cannot hold
        errors = setup.observed.errors(fits[0].scene)
        noise = fits[0].noise.settled(errors, setup.observed.rules.outliers)
    for warning in [changed] if changed else culprits(noise, errors):
        journal.warn(warning)
    if fits and not config.cube.wanted and not changed and (colour := change_with_wavelength(fits[0], setup)):
        journal.warn(colour)
    warn_after(sky, data, fit, summary, config.grid.smearing is False or not fits, journal)
    return Verdict(fit, summary)
