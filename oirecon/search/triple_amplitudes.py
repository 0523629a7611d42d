"""Deciding whether the triple amplitudes can be believed. They are often calibrated less carefully than V2."""

from dataclasses import replace

import numpy as np

from oirecon.core.dataset import KINDS, Dataset
from oirecon.fitting.posterior import NoiseRules, Observed, Posterior
from oirecon.likelihood.noise.model import MEDIAN_SQUARE
from oirecon.likelihood.noise.prior import plain_variances
from oirecon.likelihood.noise.sharing import OF_ERROR_BARS, OF_ROW_MEAN
from oirecon.likelihood.prediction import predict
from oirecon.regularised.first_fit import settle, softened
from oirecon.regularised.problem import Problem
from oirecon.regularised.start import Start
from oirecon.run.context import Context
from oirecon.search import tuning
from oirecon.search.setup import Setup
from oirecon.selection.reduction import fewer_rows
from oirecon.settings.config import Config


def vetted(data: Dataset, fits: list[Posterior], setup: Setup, start: Start | None, context: Context) -> Dataset:
    """Hold T3AMP against a model that was fitted without it, and leave it out if it is far off."""
    if "t3amp" not in data or "v2" not in data or context.config.data.t3amp:
        return data
    fitted = setup.observed.data
    low, high = fitted.column("wave").min(), fitted.column("wave").max()
    pair = data.without(*set(KINDS) - {"v2", "t3amp"}).where(lambda o: (o.wave > 0.99 * low) & (o.wave < 1.01 * high))
    if len(pair.observables) < 2:
        return data
    pair = fewer_rows(pair, 5000)
    if fits:
        errors, variances = Observed(pair, NoiseRules(None, False)).errors(fits[0].scene), fits[0].noise.variances
    else:
        assert start
        problem = Problem(fitted, start.grid)
        sky = problem.sky(settle(problem, softened(problem, start.number(0)), soft_first=True))
        errors = np.concatenate(list(predict(sky, pair).values())) - pair.column("value")
        variances = plain_variances(data)
    misfits = {}
    for kind, part in pair.slices.items():
        o, own = pair[kind], variances[pair[kind].instrument, KINDS.index("v2")]
        variance = (
            np.maximum(own[:, OF_ERROR_BARS].sum(axis=1), 1) * o.error**2
            + own[:, OF_ROW_MEAN].sum(axis=1) * (o.value + errors[part]) ** 2
        )
        misfits[kind] = float(np.median(errors[part] ** 2 / variance) / MEDIAN_SQUARE) ** 0.5
    if misfits["t3amp"] < tuning.T3AMP_MISFIT * max(misfits["v2"], 1):
        return data
    context.journal.note(
        f"left out T3AMP: it contradicts V2 (it lies {misfits['t3amp']:.3g} deviations from the model, and V2 "
        f"{misfits['v2']:.2g}); data.t3amp: true keeps it"
    )
    return data.without("t3amp")


def without_repeated_amplitudes(data: Dataset, config: Config) -> Dataset:
    """Leave T3AMP out of a fit of named parameters. It comes from the same fringes as V2, which would count twice."""
    if "t3amp" not in data or "v2" not in data or config.data.t3amp:
        return data
    note = "left out T3AMP: it repeats V2, and would make a model's errors too small; data.t3amp: true keeps it"
    return replace(data.without("t3amp"), notes=(*data.notes, note))
