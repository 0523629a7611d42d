"""Other places where a companion would fit nearly as well."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from oirecon.fit.linear import Linear
from oirecon.fit.posterior import descend
from oirecon.model.layout import image_part
from oirecon.model.scene import Scene
from oirecon.search.companion_prior import fades, source_at
from oirecon.search.halving import Entrant
from oirecon.search.moves.companions import free_peaks
from oirecon.search.setup import Setup

_PLACES, _STEPS = 5, 8  # that are tried for a companion, and the steps of each fit
_FAINTEST = 3  # companions; among more, the bright ones are placed beyond doubt
_ALIKE, _LEEWAY = 0.3, 30.0  # a place is fitted if it loses at most this share of the companion's signal, and this
_LEAST_ODDS = 0.01


def alternatives(linear: Linear, number: int, setup: Setup) -> list[tuple[np.ndarray, float]]:
    """Return places for one source, each with its odds against the present one. The likeliest is first."""
    fit, observed = linear.fit, setup.observed
    scene, part = fit.scene, fit.scene.parts[number]
    companions = set(scene.compact) - {
        max(scene.stars, key=lambda n: scene.fluxes[n]),
        image_part(scene),
        *scene.moving,
    }
    if number not in sorted(companions, key=lambda n: scene.fluxes[n])[:_FAINTEST] or not setup.finds_sources:
        return []
    signal = (linear.jacobian @ part.shape.respond(observed.views[scene.smearing]).value[:, 0]).real
    mirror = 2 * scene.parts[image_part(scene)].shape.place - part.shape.place
    term = observed.term.under(fit.noise.covariance)

    def moved(place: np.ndarray) -> Scene:
        return scene.replacing(number, replace(part, shape=part.shape.shifted(part.shape.place - place)))

    def settled(place: np.ndarray) -> tuple[np.ndarray, float]:
        end, found = descend(observed, moved(place), term, fit.laplace.solve, _STEPS, tolerance=0.1)
        place = end.parts[number].shape.place
        return place, found.value / fit.noise.temperature + source_at(place, 0, setup).surprise

    pull = fit.noise.covariance.solve(signal)
    worst = term(linear.visibilities)[0] + _ALIKE * scene.fluxes[number] ** 2 * (signal @ pull) + _LEEWAY
    starts = [
        p
        for p in (mirror, *free_peaks(linear, pull, setup)[:_PLACES])
        if term(observed.respond(moved(p)).value)[0] < worst
    ]
    found = [settled(part.shape.place)] if starts else []
    for place, score in map(settled, starts):
        if all(np.hypot(*(place - other)) > setup.resolution for other, _ in found):
            found.append((place, score))
    odds = [(place, float(np.exp(min(found[0][1] - score, 50)))) for place, score in found[1:]]
    return sorted((pair for pair in odds if pair[1] > _LEAST_ODDS), key=lambda pair: -pair[1])


def aliases(linear: Linear, setup: Setup) -> Iterator[Entrant]:
    scene = linear.fit.scene
    for number in scene.compact if not scene.clouds else ():
        part = scene.parts[number]
        for place, odds in alternatives(linear, number, setup)[:1]:
            if odds > 1:
                moved = scene.replacing(number, replace(part, shape=source_at(place, part.shape.diameter, setup)))
                yield Entrant(replace(moved, smearing=scene.smearing or fades(setup, np.hypot(*place))), rough=False)
