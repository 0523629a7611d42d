"""Fitting the simple models: each body to the amplitudes, and then companions one by one to all the data."""

from dataclasses import replace
from itertools import product

import numpy as np

from oirecon.core.dataset import DIFFERENTIAL_KINDS, PHASE_KINDS, Dataset
from oirecon.core.frequencies import Frequencies
from oirecon.likelihood.lenient import forgiving
from oirecon.likelihood.residuals import model_values, normalised_residuals
from oirecon.model.quantities import PLACE
from oirecon.model.shape import View
from oirecon.model.specification import Address, Free, Specification
from oirecon.search import tuning
from oirecon.search.parametric.building import stated_scene
from oirecon.search.parametric.landscape import Guess, Landscape
from oirecon.search.parametric.simple_models import BACKGROUND, BODIES, BODY, CORE, SIZES, SimpleModel, part_of
from oirecon.selection.reduction import thinned


def _body(shape: str, resolution: float, other: str = CORE) -> Specification:
    size = Free(high=tuning.LARGEST * resolution)
    own = {SIZES[shape]: size, "pa": Free()}
    own |= {"width": size, "inclination": Free(high=80)} if shape == "ring" else {"axis_ratio": Free(high=6)}
    own |= {"limb_darkening": Free(high=6)} if shape == "disc" else {}
    return {BODY: part_of(shape, **own), other: part_of("point" if other == CORE else "background")}


def _trials(landscape: Landscape, rows: list[dict[Address, float]]) -> np.ndarray:
    return landscape.scene.unknowns.latent({address: np.array([row[address] for row in rows]) for address in rows[0]})


def _as_models(landscape: Landscape, guesses: list[Guess]) -> list[SimpleModel]:
    costs = (landscape.misfits(np.array([guess.latent for guess in guesses])) ** 2).sum(axis=1)
    return [
        SimpleModel(landscape.scene.placed_at(g.latent), float(cost)) for g, cost in zip(guesses, costs, strict=True)
    ]


def _refined(model: SimpleModel, landscape: Landscape, steps: int) -> SimpleModel:
    """With no ``steps``, only give it its cost on this landscape."""
    landscape, guesses = replace(landscape, scene=model.scene), [Guess(model.scene.latent.values, np.inf)]
    return _as_models(landscape, landscape.descended(guesses, steps) if steps else guesses)[0]


def _alone(landscape: Landscape, sizes: np.ndarray, steps: int) -> SimpleModel:
    """Try round bodies of all ``sizes``, then flatten the best two in each direction."""
    scene = landscape.scene
    shape, other = scene.unknowns.parts[BODY].shape, scene.names[1]
    size = BODY, SIZES[shape]

    def flattened(ratio: float, pa: float) -> dict[Address, float]:
        return {(BODY, "axis_ratio"): ratio, (BODY, "inclination"): np.degrees(np.arccos(1 / ratio)), (BODY, "pa"): pa}

    rows = [
        {size: own / 2 if shape == "ring" else own, (BODY, "width"): 0.3 * own, (BODY, "limb_darkening"): 0.2}
        | {(BODY, "flux"): 1 - flux, (other, "flux"): flux}
        | flattened(1.02, 0)
        for own, flux in product(sizes, (0.01, 0.08, 0.2, 0.42, 0.73))
    ]
    starts = []
    for guess in landscape.ranked(_trials(landscape, rows))[:2]:
        row = scene.placed_at(guess.latent).values
        forms = [
            row | flattened(r, pa) | {size: row[size] * r**0.5}
            for r, pa in product((1.05, 1.3, 1.8), range(0, 180, 30))
        ]
        starts.append(landscape.ranked(_trials(landscape, forms))[0])
    return _as_models(landscape, landscape.descended(starts, steps) if steps else starts[:1])[0]


def _peaks(host: SimpleModel, landscape: Landscape) -> np.ndarray:
    return replace(landscape, scene=host.scene).peaks(host.scene.latent.values)[: tuning.PEAKS]


def _with_one_more(host: SimpleModel, positions: np.ndarray, landscape: Landscape, count: int) -> list[SimpleModel]:
    """Return the host with a companion at each of its best few places, roughly fitted."""
    name, resolution = f"companion{len(host.companions)}", host.resolution
    companion = part_of("gaussian", east=Free(), north=Free(), fwhm=Free(high=0.1 * tuning.LARGEST * resolution))
    scene = stated_scene(
        {**host.scene.unknowns.parts, name: companion}, landscape.observed.data, scales=host.scene.unknowns.scales
    )
    rows = []
    for position, ratio in product(positions, (0.04, 0.14, 0.37)):
        fluxes = {other: host.flux(other) for other in host.scene.names} | {name: ratio * (1 - host.flux(BACKGROUND))}
        if host.is_star:  # the newcomer's light comes out of the background
            fluxes |= {name: ratio, BACKGROUND: max(fluxes[BACKGROUND] - ratio, 0.02 * fluxes[BACKGROUND] + 1e-3)}
        own = {(name, axis): at for axis, at in zip(PLACE, position, strict=True)} | {(name, "fwhm"): 0.3 * resolution}
        rows.append(
            host.scene.values | own | {(part, "flux"): flux / sum(fluxes.values()) for part, flux in fluxes.items()}
        )
    at = landscape.observed.frequencies
    can_fade = np.hypot(*positions.T).max() / resolution * (at.band / at.wave).max() > 0.3
    forms = [
        replace(landscape, scene=replace(scene, smearing=smearing))
        for smearing in {host.scene.smearing, host.scene.smearing or can_fade}
    ]
    form, ranked = min(((form, form.ranked(_trials(form, rows))) for form in forms), key=lambda pair: pair[1][0].cost)
    return _as_models(form, form.descended(form.distinct(ranked[: 3 * count], count, by_place=True), 4))


def _as_star(model: SimpleModel, least: float, data: Dataset) -> SimpleModel:
    """Return it as a star, if its core has at ``least`` this share. The rest becomes a background."""
    if model.core < least:
        return model
    old, resolution = model.scene, model.resolution
    parts = {**_body("disc", resolution, BACKGROUND), **{name: old.unknowns.parts[name] for name in model.companions}}
    star = {"flux": model.flux(CORE), "diameter": 0.4 * resolution, "axis_ratio": 1.05, "limb_darkening": 0.2}
    values = old.values | {(BODY, key): value for key, value in star.items()} | {(BACKGROUND, "flux"): model.flux(BODY)}
    scene = replace(stated_scene(parts, data, scales=old.unknowns.scales), smearing=old.smearing)
    return replace(model, scene=scene.near(values))


def plain_model(shape: str, width: float, data: Dataset, core: float = 0.0) -> SimpleModel:
    """Return a round Gaussian or disc of a given width, in mas."""
    body = part_of(shape, flux=1 - core, **{SIZES[shape]: width})
    parts = {BODY: body, CORE: part_of("point", flux=core)}
    return SimpleModel(stated_scene(parts, data))


def fit_shapes(
    data: Dataset, most: int = tuning.MOST_COMPANIONS, chains: int = tuning.RIVAL_PLACES
) -> list[SimpleModel]:
    """Return the best Gaussian, disc and ring, and models with companions where those fit far better.

    The list is sorted, best first. Companions are peeled off one by one, along several chains at once.
    """
    resolution = data.resolution
    kinds = [k for k in data.observables if k not in (*DIFFERENTIAL_KINDS, "t3amp")]
    if all(kind in PHASE_KINDS for kind in kinds):
        return [plain_model("gaussian", np.e * resolution, data)]
    *bodies, star = (
        stated_scene(_body(shape, resolution, other), data)
        for shape, other in [*product(BODIES, [CORE]), ("disc", BACKGROUND)]
    )
    data = forgiving(thinned(data.without(*set(data.observables) - set(kinds)), tuning.ROUGH_VALUES))
    # Closure phases are left out of the ranking of bodies, since no symmetric body can follow them.
    symmetric, full = (Landscape.rough(star, own) for own in (data.without(*PHASE_KINDS), data))
    sizes = np.geomspace(0.3, 60, 60) * resolution
    alone = sorted((_alone(replace(symmetric, scene=scene), sizes, 10) for scene in bodies), key=_cost)
    found = [_refined(body, full, 0) for body in alone]
    hosts = [alone[0], _alone(symmetric, sizes, 10), _alone(symmetric, np.array([0.6 * resolution]), 0)]
    accepted = last = min(map(_cost, found))
    for count in range(most):
        width, grown = chains if count < tuning.MOST_BESIDE_A_BODY else 1, []
        for host in hosts:
            positions = _peaks(host, full) if count else np.vstack([_peaks(host, symmetric), _peaks(host, full)[:6]])
            grown += _with_one_more(host, positions, full, chains) if len(positions) else []
        best = _distinct(sorted(grown, key=_cost), width + 1)
        hosts = sorted((_as_star(_refined(model, full, 10), 0.98, data) for model in best), key=_cost)
        hosts = [host for host in hosts if min(each.flux for each in host.companions.values()) > tuning.FAINTEST_GUESS]
        if not hosts or hosts[0].cost > tuning.PROMISING * last:
            break
        last = hosts[0].cost
        if last < tuning.CLEARLY_BETTER * accepted:
            found, accepted = [*_distinct(hosts, 2), *found], last
        if count + 1 >= tuning.MOST_BESIDE_A_BODY:  # a body with a bright core may have stood for further stars
            hosts = [host for host in (_as_star(host, 0.5, data) for host in hosts) if host.is_compact]
            hosts = [_refined(host, full, 4) for host in hosts[:width]]
            last = max([last, *map(_cost, hosts[:1])])
        hosts = hosts[:width]
    return found


def _cost(model: SimpleModel) -> float:
    return model.cost


def _distinct(models: list[SimpleModel], most: int) -> list[SimpleModel]:
    """Return the first few that differ in where their companions are."""
    kept: list[tuple[SimpleModel, np.ndarray]] = []
    for model in models:
        places = np.array([companion.position for companion in model.companions.values()]) / model.resolution
        gaps = (np.linalg.norm(places[:, None] - others, axis=2) for _, others in kept)
        if len(kept) < most and all(gap.min(axis=1).max() > tuning.SAME_PLACE for gap in gaps):
            kept.append((model, places))
    return [model for model, _ in kept]


def without_absurd_values(data: Dataset, model: SimpleModel) -> Dataset:
    """Leave out values that lie so far from even a crude model that they would rule a search."""
    frequencies = Frequencies.of(data)
    visibilities = model.scene.plain.respond(View(frequencies, model.scene.smearing)).value
    misfits = normalised_residuals(forgiving(data), model_values(data, frequencies, visibilities))
    limits = {kind: tuning.ABSURD_MISFIT * max(np.median(np.abs(misfit)), 1) for kind, misfit in misfits.items()}
    return data.transform(lambda kind, o: o.take(np.abs(misfits[kind]) <= limits[kind]))
