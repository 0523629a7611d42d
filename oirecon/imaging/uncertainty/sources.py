"""The compact sources of a scene, as numbers with their errors."""

from typing import Any

import numpy as np

from oirecon.core.grid import Grid, regrid
from oirecon.imaging.picture import Member
from oirecon.scene.layout import power_laws
from oirecon.scene.scene import Scene

_DRAWS = 200  # give an error to 5%
_SHOWS_PROFILE = 1.5  # resolution elements across, from which a soft profile tells a knot from a star
_STANDS_OUT = 3.0  # times the brightness around it, at the resolution of the data


def _is_separate(scene: Scene, number: int, resolution: float) -> bool:
    """Tell whether a star is a thing of its own, and not a knot or a spot of the light around it."""
    part, others = scene.parts[number], [n for n in scene.drawn if not scene.parts[n].shape.is_compact]
    star = part.shape
    if not star.is_compact or star.is_given or part.spectra[0].is_coloured:
        return True
    if star.is_knot and star.diameter > _SHOWS_PROFILE * resolution and (others or len(scene.compact) > 2):
        return False
    near = Grid.square(8, max(star.diameter, resolution) / 4)
    around = 0.0
    for other in others:
        low, high = scene.parts[other].shape.bounds(resolution)
        grid, middle = Grid.square(64, (high - low)[0] / 64), (low + high) / 2
        image = regrid(scene.parts[other].shape.draw(grid, middle), grid, near, star.place - middle)
        around += scene.fluxes[other] * image.mean() / near.pixel**2
    return bool(scene.fluxes[number] / (star.diameter**2 + resolution**2) > _STANDS_OUT * around)


def stars_of(scene: Scene, resolution: float) -> list[int]:
    """Return the parts that are listed as sources, brightest first."""
    return sorted((n for n in scene.stars if _is_separate(scene, n, resolution)), key=lambda n: -scene.fluxes[n])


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
