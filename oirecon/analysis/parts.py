"""The parts of a fitted scene by name, each parameter with its error, as the summary holds them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from oirecon.analysis.rendering import Member
from oirecon.core.channels import Channels
from oirecon.core.frequencies import Frequencies
from oirecon.core.sky import Sky
from oirecon.fitting.posterior import Posterior
from oirecon.model.distributions import Bounded, Distribution, Flat
from oirecon.model.layout import power_laws
from oirecon.model.parts.background import Background
from oirecon.model.quantities import PLACE, QUANTITIES, SHAPES, key_of, numbered
from oirecon.model.scene import Scene
from oirecon.model.shape import View
from oirecon.model.stated import StatedScene
from oirecon.model.unknowns import Values
from oirecon.search.setup import Setup

COMPONENT_KEYS = ("flux", "index", "east_mas", "north_mas", "diameter_mas")
_ROUNDING = 1e-12  # the scatter of what is fixed
_DRAWS = 1000  # of a stated model's parameters, which cost little
_OF_SPECTRA = 48  # draws, which give an error to 10%
_ON_A_BOUND = 2.0  # deviations
_LOOSE = 0.6  # of the prior's deviation: a parameter that keeps more is not constrained
_LOOSE_ANGLE = 0.16  # of its period; an angle that could be anything has 0.29
_OTHER_MINIMUM, _LEAST_ODDS = 4.0, 1e-3  # the deviations by which one must differ, and its odds, to be listed


@dataclass(frozen=True)
class Parts:
    by_name: dict[str, dict[str, Any]]
    draws: Values = field(default_factory=dict)  # of a stated model's free parameters; the first is the best fit
    other_minima: tuple[dict[str, Any], ...] = ()


def offsets(parameter: str, values: np.ndarray) -> np.ndarray:
    """Return how far values lie from the first, the short way round for an angle."""
    gaps, period = values[1:] - values[0], QUANTITIES[parameter].period
    return (gaps + period / 2) % period - period / 2 if period else gaps


def deviation(parameter: str, values: np.ndarray) -> float:
    """Return the root mean square of draws about the best value, which comes first."""
    return float(np.sqrt(np.mean(offsets(parameter, values) ** 2)))


def _described(shape: str, values: dict[str, np.ndarray]) -> dict[str, Any]:
    deviations = {parameter: deviation(parameter, own) for parameter, own in values.items()}
    best = {key_of(parameter): float(own[0]) for parameter, own in values.items()}
    return {"shape": shape, **best, "std": {key_of(p): std for p, std in deviations.items() if std > _ROUNDING}}


def _found_values(scene: Scene, member: Member, wave: np.ndarray) -> list[dict[str, float]]:
    """Return the parameters of each part of a scene that the search found. Fluxes and indices are those of sources."""
    fluxes, indices = (values[1:] for values in power_laws(scene, member.in_light, wave))
    fluxes = fluxes / (1 - fluxes.clip(max=0).sum())
    rows = []
    for part, flux, index in zip(scene.parts, fluxes, indices, strict=True):
        place = (
            {}
            if isinstance(part.shape, Background)
            else dict(zip(PLACE, part.shape.position - member.centre, strict=True))
        )
        rows.append({"flux": flux, **place, **part.shape.physical(), "index": index})
    return rows


def _found_parts(member: Member, wave: np.ndarray) -> dict[int, tuple[str, dict[str, Any]]]:
    scene, wave = member.fit.scene, wave[:: -(-len(wave) // 64)]
    rows = [_found_values(each, member, wave) for each in (scene, *member.variants)]
    order = sorted(range(len(scene.parts)), key=lambda number: -rows[0][number]["flux"])
    shapes, parts = [scene.parts[number].shape.kind for number in order], {}
    for number, shape, name in zip(order, shapes, numbered(shapes), strict=True):
        parameters = [parameter for parameter in ("flux", *SHAPES[shape], "index") if parameter in rows[0][number]]
        parts[number] = name, _described(shape, {p: np.array([row[number][p] for row in rows]) for p in parameters})
    return parts


def _stated_values(scene: StatedScene, latent: np.ndarray) -> Values:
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


def _stated_parts(scene: StatedScene, values: Values) -> dict[int, tuple[str, dict[str, Any]]]:
    parts: dict[str, dict[str, Any]] = {
        name: _described(stated.shape, {parameter: values[name, parameter] for parameter in stated.settings})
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


def _other_minima(fits: list[Posterior], draws: Values, setup: Setup) -> list[dict[str, Any]]:
    """List those that are other skies, and not the same one with its parts renamed, or within its errors."""
    scene, at = fits[0].scene, setup.observed.frequencies
    assert isinstance(scene, StatedScene)
    u, v = np.random.default_rng(0).permutation(at.uv)[: 2 * (min(len(at), 80) // 2)].reshape(2, -1, 2) * 0.6
    triangles = View(
        Frequencies.at(np.vstack([u, v, -u - v]), np.full(3 * len(u), scene.reference), np.zeros(3 * len(u)))
    )

    def looks(values: Values) -> np.ndarray:
        """Return triple products that were not observed. They do not depend on where a sky lies."""
        return scene.visibilities(values, triangles).reshape(3, len(u), -1).prod(axis=0)

    own, listed, found = looks({address: values[:30] for address, values in draws.items()}), [draws], []
    scatter = np.linalg.norm(own[:, 1:] - own[:, :1], axis=0).mean()
    for fit in fits[1:]:
        assert isinstance(fit.scene, StatedScene)
        values, odds = _stated_values(scene, fit.scene.latent.values[None]), float(np.exp(fits[0].score - fit.score))
        is_apart = all(
            any(
                deviation(a[1], np.array([other[a][0], values[a][0]])) > _OTHER_MINIMUM * deviation(a[1], draws[a])
                for a in scene.unknowns.free
            )
            for other in listed
        )
        # Smearing is centred on the origin, so two stars that change places do not quite give the same sky.
        least = scatter * (1 if fit.scene.fluxes.argmax() == scene.fluxes.argmax() else _OTHER_MINIMUM)
        if odds > _LEAST_ODDS and is_apart and np.linalg.norm(looks(values) - own[:, :1]) > least:
            listed.append(values)
            parts = scene.unknowns.parts.items()
            found.append(
                {
                    "odds": odds,
                    "parts": {n: {key_of(p): float(values[n, p][0]) for p in part.settings} for n, part in parts},
                }
            )
    return found


def _spectra(member: Member, channels: Channels) -> list[dict[str, list[float]]]:
    """Return each part's share of the total in each plane."""
    scenes = member.fit.scene, *member.variants[:_OF_SPECTRA]
    shares = np.array([[share.sum(axis=0) for share in scene.shares(channels.wave)] for scene in scenes])
    shares /= shares.clip(0).sum(axis=1, keepdims=True)
    errors = np.sqrt(np.mean((shares[1:] - shares[0]) ** 2, axis=0))
    return [
        {"wave_m": channels.wave.tolist(), "flux": flux.tolist(), "std": std.tolist()}
        for flux, std in zip(shares[0], errors, strict=True)
    ]


def describe_parts(
    member: Member, rivals: list[Posterior], wave: np.ndarray, channels: Channels, setup: Setup
) -> Parts:
    """``wave`` are the distinct wavelengths of the data, and ``channels`` the planes of the result."""
    scene, draws, others = member.fit.scene, {}, []
    if isinstance(scene, StatedScene):
        departures = scene.pieces(member.departures(_DRAWS))[-1]
        values = _stated_values(scene, scene.latent.values + np.pad(departures, ((1, 0), (0, 0))))
        parts = _stated_parts(scene, values)
        draws = {address: values[address] for address in scene.unknowns.free if np.ptp(values[address]) > _ROUNDING}
        others = _other_minima([member.fit, *rivals], values, setup) if rivals else []
        if any(part.has_free_spectrum for part in scene.unknowns.parts.values()) and len(channels) == 1:
            channels = next((s.channels for part in scene.parts for s in part.spectra if s.channels), channels)
    else:
        parts = _found_parts(member, wave)
    if len(channels) > 1 or setup.config.cube.wanted:
        for number, spectrum in enumerate(_spectra(member, channels)):
            parts[number][1]["spectrum"] = spectrum
    return Parts(dict(parts.values()), draws, tuple(others))


def parts_beside_pixels(sky: Sky, sources: Sequence[Mapping[str, Any]]) -> dict[str, dict[str, Any]]:
    """Return the parts of a result under named priors: its image, and what COMPONENTS holds beside that."""
    if not sky.components:
        return {"image": {"shape": "image", "flux": 1.0, "index": 0.0, "std": {}}}
    image, background, *stars = (dict(zip(COMPONENT_KEYS, row.tolist(), strict=True)) for row in sky.components.values)
    parts = [
        {"shape": shape, "flux": row["flux"], "index": row["index"], "std": {}}
        for shape, row in (("image", image), ("background", background))
        if row["flux"]
    ]
    for star in stars:
        std = {key: value for key, value in errors_of_star(star, sources).items() if value}
        if not star["diameter_mas"]:
            del star["diameter_mas"]
        parts.append({"shape": "disc" if "diameter_mas" in star else "point", **star, "std": std})
    return dict(zip(numbered([part["shape"] for part in parts]), parts, strict=True))


def errors_of_star(star: Mapping[str, float], sources: Sequence[Mapping[str, Any]]) -> dict[str, float]:
    """Return those of the listed source that a row of COMPONENTS stands for."""
    if not sources:
        return {}
    same = min(sources, key=lambda source: np.hypot(*(source[key] - star[key] for key in ("east_mas", "north_mas"))))
    return {key: same["std"][key] or 0.0 for key in COMPONENT_KEYS}
