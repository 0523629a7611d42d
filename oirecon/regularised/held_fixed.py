"""What BCFB holds fixed while it moves the images: the stars beside them, and the errors that values share."""

from dataclasses import replace
from typing import Any

import numpy as np

from oirecon.core.dataset import Dataset, Observable
from oirecon.operators.fourier.fibres import Normalised
from oirecon.regularised.problem import Estimate, Problem
from oirecon.regularised.solvers.tied import dimmed_visibilities, model_visibilities


def beside_the_image(problem: Problem, estimate: Estimate) -> tuple[Any, Any]:
    """Return the image's share of each visibility, and what stars add. They keep their starting values."""
    if not estimate.composite and problem.fibre_loss is None:
        return 1.0, 0.0
    at = problem.frequencies
    share, stars = np.ones(len(at)), np.zeros(len(at), complex)
    if estimate.composite:
        mixture = estimate.composite.mix(stars, problem.view)
        share, stars = mixture.image_share, mixture.value.astype(complex)
    if problem.fibre_loss is not None:
        passed = Normalised(dimmed_visibilities(problem, estimate)[0], problem.fibre_loss).passed
        share, stars = share / passed, stars / passed
    share[at.zero], stars[at.zero] = 1, 0  # V(0) stands for the image's own flux
    return share, stars


def calibrated(problem: Problem, estimate: Estimate, fits: bool) -> Dataset:
    """Return the data with independent errors.

    The shared errors are a fourth block of unknowns, solved exactly for an estimate that ``fits``.
    """
    data, term = problem.data, problem.term
    value, error = data.column("value"), term.covariance.weight**-0.5 if problem.noise else data.column("error")
    factors = np.ones(len(data))
    if fits and (problem.noise or "corrflux" in data):
        visibilities = model_visibilities(problem, estimate)[0]
        errors = term.errors(visibilities)
        if "corrflux" in data:  # the total flux, where it is fitted
            part = data.slices["corrflux"]
            factors[part] = (
                np.abs(problem.frequencies.products("corrflux", visibilities)) / (value + errors + 1e-30)[part]
            )
        value = value + errors - term.covariance.split(errors)[0]

    def corrected(kind: str, observable: Observable) -> Observable:
        part = data.slices[kind]
        return replace(observable, value=value[part] * factors[part], error=error[part] * np.abs(factors[part]))

    return data.transform(corrected)
