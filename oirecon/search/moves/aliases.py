"""Other places where a companion would fit nearly as well."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from oirecon.fitting.linear import Linear
from oirecon.fitting.posterior import descend
from oirecon.model.layout import image_part, still_companions
from oirecon.model.scene import Scene
from oirecon.search import tuning
from oirecon.search.companion_prior import fades, source_at
from oirecon.search.halving import Candidate
from oirecon.search.moves.companions import free_peaks
from oirecon.search.setup import Setup


def alternatives(linear: Linear, number: int, setup: Setup) -> list[tuple[np.ndarray, float]]:
    """Return places for one source, each with its odds against the present one. The likeliest is first."""
    fit, observed = linear.fit, setup.observed
    scene, part = fit.scene, fit.scene.parts[number]
    if (
        number not in sorted(still_companions(scene), key=lambda n: scene.fluxes[n])[: tuning.RIVAL_PLACES]
        or not setup.finds_sources
    ):
        return []
    signal = (linear.jacobian @ part.shape.respond(observed.views[scene.smearing]).value[:, 0]).real
    mirror = 2 * scene.parts[image_part(scene)].shape.position - part.shape.position
    term = observed.term.under(fit.noise.covariance)

    def moved(position: np.ndarray) -> Scene:
        return scene.with_shape(number, part.shape.shifted(part.shape.position - position))

    def settled(position: np.ndarray) -> tuple[np.ndarray, float]:
        end, found = descend(observed, moved(position), term, fit.laplace, tuning.DESCENT_STEPS, tolerance=0.1)
        position = end.parts[number].shape.position
        return position, found.value / fit.noise.temperature + source_at(position, 0, setup).penalty

    pull = fit.noise.covariance.solve(signal)
    worst = (
        term(linear.visibilities)[0]
        + tuning.ALIAS_LOSS * scene.fluxes[number] ** 2 * (signal @ pull)
        + 2 * tuning.PLAUSIBLE
    )
    starts = [
        p
        for p in (mirror, *free_peaks(linear, pull, setup)[: tuning.DESCENTS])
        if term(observed.respond(moved(p)).value)[0] < worst
    ]
    found = [settled(part.shape.position)] if starts else []
    for position, score in map(settled, starts):
        if all(np.hypot(*(position - other)) > setup.resolution for other, _ in found):
            found.append((position, score))
    odds = [(position, float(np.exp(min(found[0][1] - score, 50)))) for position, score in found[1:]]
    return sorted((pair for pair in odds if pair[1] > tuning.LEAST_ODDS), key=lambda pair: -pair[1])


def aliases(linear: Linear, setup: Setup) -> Iterator[Candidate]:
    scene = linear.fit.scene
    if scene.diffuse:
        return
    for number, source in scene.compact.items():
        for position, odds in alternatives(linear, number, setup)[:1]:
            if odds > 1:
                moved = scene.with_shape(number, source_at(position, source.diameter, setup))
                smearing = scene.smearing or fades(setup, np.hypot(*position))
                yield Candidate(replace(moved, smearing=smearing), rough=False)
