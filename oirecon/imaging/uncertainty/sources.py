"""The compact sources of a scene, as numbers with their errors."""

from typing import Any

import numpy as np

from oirecon.imaging.picture import Member
from oirecon.scene.cloud import Cloud
from oirecon.scene.layout import is_clumpy, power_laws
from oirecon.scene.limb import Limb
from oirecon.scene.scene import Scene
from oirecon.scene.source import Source

_DRAWS = 200  # give an error to 5%
_SHOWS_PROFILE = 1.5  # resolution elements across, from which a soft profile tells a knot from a star
_COMPACT = 3.0  # and up to which it is still listed, if it stands alone or in a pair


def stars_of(scene: Scene, resolution: float) -> list[int]:
    """Return the parts that are stars, brightest first. Among knots, only those that cannot be one of them are."""
    shapes: dict[int, Any] = {number: scene.parts[number].shape for number in scene.having(Source, Limb)}
    doubtful = {
        number: shape
        for number, shape in shapes.items()
        if isinstance(shape, Source)
        and shape.diameter
        and not (shape.given or scene.parts[number].spectra[0].is_coloured)
    }
    widest = (_SHOWS_PROFILE if len(shapes) > 2 or scene.having(Cloud) else _COMPACT) * resolution
    is_knotty = any(shape.is_knot and shape.diameter > widest for shape in doubtful.values())
    is_knotty |= is_clumpy(scene)
    return sorted(shapes.keys() - (doubtful if is_knotty else ()), key=lambda number: -scene.fluxes[number])


def _numbers(scene: Scene, stars: list[int], member: Member, wave: np.ndarray) -> np.ndarray:
    flux, index = (values[1:][stars] for values in power_laws(scene, member.numbers, wave))
    shapes: list[Any] = [scene.parts[number].shape for number in stars]
    places = np.array([shape.place for shape in shapes]) - member.centre
    east, north = (places - places[0]).T
    polar = np.hypot(east, north), np.degrees(np.arctan2(east, north)) % 360
    return np.array([*places.T, *polar, flux, [shape.diameter for shape in shapes], index]).T


SOURCE_KEYS = ("east_mas", "north_mas", "separation_mas", "pa_deg", "flux", "diameter_mas", "index")


def describe_sources(member: Member, wave: np.ndarray, resolution: float) -> list[dict[str, Any]]:
    stars = stars_of(member.fit.scene, resolution)
    if not stars:
        return []
    wave = wave[:: -(-len(wave) // 64)]
    best = _numbers(member.fit.scene, stars, member, wave)
    offsets = (
        np.array([_numbers(s, stars, member, wave) for s in member.fit.variants(np.random.default_rng(0), _DRAWS)])
        - best
    )
    offsets[..., 3] = (offsets[..., 3] + 180) % 360 - 180
    sources = []
    for values, errors in zip(best, offsets.std(axis=0), strict=True):
        source, std = (dict(zip(SOURCE_KEYS, row.tolist(), strict=True)) for row in (values, errors))
        unresolved = {} if source["diameter_mas"] else {"diameter_mas": None}
        sources.append(source | unresolved | {"std": std | unresolved})
    return sources
