"""The parts of a stated model, the parameters that rest on a bound or are not constrained, and its other minima."""

from typing import Any

import numpy as np
from scipy import special

from oirecon.analysis.parts.scatter import ROUNDING, described, deviation
from oirecon.core.frequencies import Frequencies
from oirecon.fitting.posterior import Posterior
from oirecon.model.distributions import Bounded, Distribution, Flat
from oirecon.model.quantities import QUANTITIES, key_of
from oirecon.model.shape import View
from oirecon.model.stated import StatedScene
from oirecon.model.unknowns import Values
from oirecon.search.setup import Setup
from oirecon.search.stated.fitting import stated

_TRIANGLES = 40  # on which skies are compared
_ON_A_BOUND = 2.0  # deviations
_LOOSE = 0.6  # of the prior's deviation: a parameter that keeps more is not constrained
_LOOSE_ANGLE = 0.16  # of its period; an angle that could be anything has 0.29
_OTHER_MINIMUM, _LEAST_ODDS = 4.0, 1e-3  # the deviations by which one must differ, and its odds, to be listed


def stated_values(scene: StatedScene, latent: np.ndarray) -> Values:
    """Give each angle that has no bounds its usual range."""
    values, unknowns = scene.unknowns.values(latent), scene.unknowns
    for address, source in unknowns.sources.items():
        if (period := QUANTITIES[address[1]].period) and isinstance(unknowns.priors.get(source), Flat):
            values[address] = values[address] % period
    return values


def _is_loose(parameter: str, prior: Distribution, values: np.ndarray) -> bool:
    """Tell whether the data leave a parameter about as open as its prior. One with a Gaussian prior is known anyway."""
    if period := QUANTITIES[parameter].period:
        return deviation(parameter, values) > _LOOSE_ANGLE * period
    if isinstance(prior, Bounded):
        return bool(np.std(special.ndtr(prior.latent(values[1:]))) > _LOOSE / np.sqrt(12))
    return isinstance(prior, Flat) and deviation(parameter, values) > _LOOSE * prior.unit


def stated_parts(scene: StatedScene, values: Values) -> dict[int, tuple[str, dict[str, Any]]]:
    parts: dict[str, dict[str, Any]] = {
        name: described(stated.shape, {parameter: values[name, parameter] for parameter in stated.settings})
        | ({"path": stated.path} if stated.path else {})
        | {"on_bound": {}, "unconstrained": []}
        for name, stated in scene.unknowns.parts.items()
    }
    for (name, parameter), prior in scene.unknowns.priors.items():
        own, key = values[name, parameter], key_of(parameter)
        bound = min((prior.low, prior.high), key=lambda end: abs(end - own[0]))
        is_the_rest = parameter == "flux" and bound == 1  # it is the other parts that rest on 0
        if _is_loose(parameter, prior, own):
            parts[name]["unconstrained"].append(key)
        elif abs(bound - own[0]) < _ON_A_BOUND * deviation(parameter, own) and not is_the_rest:
            parts[name]["on_bound"][key] = float(bound)
    return dict(enumerate(parts.items()))


def _triple_products(scene: StatedScene, values: Values, setup: Setup) -> np.ndarray:
    """Return (triangles, trials) on triangles that were not observed. They do not depend on where a sky lies."""
    u, v = 0.6 * np.random.default_rng(0).choice(setup.observed.frequencies.uv, (2, _TRIANGLES))
    uv = np.vstack([u, v, -u - v])
    view = View(Frequencies.at(uv, np.full(len(uv), scene.reference), np.zeros(len(uv))))
    return scene.visibilities(values, view).reshape(3, _TRIANGLES, -1).prod(axis=0)


def _are_apart(one: Values, other: Values, draws: Values) -> bool:
    gaps = {address: deviation(address[1], np.array([one[address][0], other[address][0]])) for address in draws}
    return any(gap > _OTHER_MINIMUM * deviation(address[1], draws[address]) + ROUNDING for address, gap in gaps.items())


def other_minima(best: Posterior, rivals: list[Posterior], draws: Values, setup: Setup) -> list[dict[str, Any]]:
    """List those that are other skies, and not the same one with its parts renamed, or within its errors."""
    scene, listed, found = stated(best), [draws], []
    own = _triple_products(scene, {address: values[:_TRIANGLES] for address, values in draws.items()}, setup)
    scatter = np.linalg.norm(own[:, 1:] - own[:, :1], axis=0).mean()
    for rival in rivals:
        values, odds = stated_values(scene, stated(rival).latent.values[None]), float(np.exp(best.score - rival.score))
        # Smearing is centred on the origin, so two stars that change places do not quite give the same sky.
        least = scatter * (1 if rival.scene.fluxes.argmax() == scene.fluxes.argmax() else _OTHER_MINIMUM)
        is_another_sky = np.linalg.norm(_triple_products(scene, values, setup) - own[:, :1]) > least
        if odds > _LEAST_ODDS and is_another_sky and all(_are_apart(values, other, draws) for other in listed):
            listed.append(values)
            parts: dict[str, dict[str, float]] = {name: {} for name in scene.names}
            for (name, parameter), value in values.items():
                parts[name][key_of(parameter)] = float(value[0])
            found.append({"odds": odds, "parts": parts})
    return found
