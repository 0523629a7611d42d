"""Which parts of a scene are written in the image, and which beside it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from oirecon.core.dataset import spans_a_band
from oirecon.core.grid import Grid
from oirecon.model.composite import Composite, power_law, uniform_disc
from oirecon.model.parameters import Parameters
from oirecon.model.parts.background import Background
from oirecon.model.parts.diffuse import Diffuse
from oirecon.model.parts.geometric import Geometric
from oirecon.model.parts.moving import Moving
from oirecon.model.parts.source import Source
from oirecon.model.parts.template import Template
from oirecon.model.scene import Scene
from oirecon.model.shape import Shape, Star
from oirecon.model.stated import StatedScene
from oirecon.operators.alignment import Aligner

NEAR = 20.0  # resolution elements from the main part; a source further out would make the grid large
SHOWS_PROFILE = 1.5  # resolution elements across, from which a soft profile tells a Gaussian from a star
_AMONG_STARS = 1.6  # times as far where there are only stars, which cost nothing to draw
_HOT_STAR = -4.0  # only differences of index are measured, so a star is taken to be on the Rayleigh-Jeans tail


def is_near(scene: Scene, number: int, resolution: float) -> bool:
    if number not in scene.compact:
        return number in scene.drawn
    if (number in scene.given and scene.extended) or number in scene.moving:
        return False
    main = scene.parts[scene.brightest(n for n in scene.drawn if n not in scene.moving)].shape
    reach = max([0, *(np.ptp(scene.parts[n].shape.bounds(resolution)[:, 0]) / 2 for n in scene.extended)])
    reach = max(reach, NEAR * resolution * (1 if reach else _AMONG_STARS))
    return bool(np.hypot(*(scene.compact[number].position - main.position)) < reach)


def is_formless(shape: Shape, resolution: float) -> bool:
    """Tell whether a shape is extended light with no edge: diffuse emission, or a resolved Gaussian."""
    if isinstance(shape, Source):
        return shape.is_gaussian and shape.diameter > SHOWS_PROFILE * resolution
    return isinstance(shape, Diffuse)


def in_image(scene: Scene, resolution: float, cube: bool) -> list[int]:
    """Return extended light, and the stars that lie in its field and have its colour. A cube can hold any colour."""
    index = scene.parts[image_part(scene)].index
    of_other_colours = [] if cube else [n for n in scene.compact if scene.parts[n].index != index]
    return [number for number in scene.drawn if is_near(scene, number, resolution) and number not in of_other_colours]


def are_plain_stars(scene: Scene) -> bool:
    """Tell whether uniform round discs hold all the light that can be drawn."""
    return not scene.extended and all(source.is_plain for source in scene.compact.values())


def extent(scene: Scene, numbers: Sequence[int], resolution: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the lowest and the highest (east, north) of the light of some parts."""
    corners = np.concatenate([scene.parts[number].shape.bounds(resolution) for number in numbers])
    return corners.min(axis=0), corners.max(axis=0)


def draw_parts(scene: Scene, numbers: Sequence[int], grid: Grid, centre: np.ndarray) -> np.ndarray:
    return np.concatenate([scene.parts[number].shape.draw(grid, centre) for number in numbers])


def overview(scene: Scene, resolution: float) -> tuple[np.ndarray, Grid, np.ndarray]:
    """Return a coarse (1, rows, columns) image of all the near light, with its grid and the centre of that."""
    numbers = in_image(scene, resolution, True)
    low, high = extent(scene, numbers, resolution)
    grid = Grid.square(2 * int(np.ceil(1.5 * (high - low).max() / resolution)), resolution / 3)
    shares = scene.shares(np.array([scene.reference]))
    image = np.tensordot(
        np.concatenate([shares[n] for n in numbers]).T, draw_parts(scene, numbers, grid, (low + high) / 2), 1
    )
    return image, grid, (low + high) / 2


def likeness(scene: Scene, other: Scene, resolution: float) -> tuple[float, np.ndarray]:
    """Return the SNR in dB of one scene against another, and where the other's origin lies in it."""
    (image, grid, centre), (reference, other_grid, other_centre) = (overview(s, resolution) for s in (scene, other))
    correlation, shift = Aligner(reference, other_grid, resolution, grid.field).match(image, grid)
    return float(-10 * np.log10(max(1 - correlation**2, 1e-12))), shift + centre - other_centre


def power_laws(scene: Scene, numbers: Sequence[int], wave: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the flux and index of the parts ``numbers`` together, and then of every part."""
    shares = np.array([share.sum(axis=0) for share in scene.continuum_shares(wave)])
    image = shares[list(numbers) or [image_part(scene)]].sum(axis=0)
    colour = np.log(wave / scene.reference)
    ratios = np.log(np.abs(np.vstack([image, shares])) / image).T
    if spans_a_band(wave):
        index = (colour - colour.mean()) @ ratios / (len(wave) * colour.var())
    else:
        index = np.array([0, *(part.index - scene.parts[image_part(scene)].index for part in scene.parts)])
    level = ratios.mean(axis=0) - index * colour.mean()
    flux = np.exp(level) * [min(len(numbers), 1), *(part.sign for part in scene.parts)]
    flux /= flux[0] + sum(own for number, own in enumerate(flux[1:]) if number not in numbers)
    stars = list(scene.stars)
    if scene.given or isinstance(scene, StatedScene):
        first = stars[0] if stars else 0
        index += scene.parts[first].index - index[1 + first]
    elif stars and np.ptp(index) > 1e-6:
        index += _HOT_STAR - index[1 + max(stars, key=lambda n: flux[1 + n])]
    return flux, np.round(index, 9) + 0.0


def composite_of(scene: Scene, numbers: Sequence[int], wave: np.ndarray, centre: np.ndarray) -> Composite | None:
    """Return what the parts ``numbers`` leave out, for an image whose origin lies at ``centre``."""
    if len(numbers) == len(scene.parts):
        return None
    flux, index = power_laws(scene, numbers, wave)
    # Stars from the settings keep their order. The others are numbered as the sources are.
    order = sorted(range(len(scene.parts)), key=lambda n: 0 if n in scene.given else -flux[1 + n])
    shapes = {number: _as_written(scene.parts[number].shape) for number in order if number not in numbers}
    beside = (power_law(shape, flux[1 + n], index[1 + n], scene.reference) for n, shape in shapes.items())
    return Composite.of(flux[0], index[0], scene.reference, *beside).shifted(centre)


def _as_written(shape: Shape) -> Shape:
    """Return it with all its parameters fixed. A star that the search found becomes a uniform disc."""
    if isinstance(shape, Background | Geometric | Template):
        return replace(shape, parameters=Parameters.of(shape.parameters.values, 0))
    diameter = shape.diameter if isinstance(shape, Star) else 0.0
    return uniform_disc(shape.position, diameter, shape.motion if isinstance(shape, Moving) else None)


def image_part(scene: Scene) -> int:
    """Return the part whose colour the image has: its extended light, or else its brightest star."""
    extended = [number for number in scene.extended if number not in scene.lines]
    return max(extended or scene.compact, key=lambda n: (n not in scene.moving, scene.fluxes[n]))


def main_diameter(scene: Scene) -> float:
    """Return that of the image's part, or 0 if it is no star."""
    star = scene.stars.get(image_part(scene))
    return star.diameter if star else 0.0


def still_companions(scene: Scene) -> list[int]:
    """Return the compact sources that do not move, and are neither the brightest star nor the image's part."""
    if not scene.compact:
        return []
    others = {image_part(scene), scene.brightest(scene.stars), *scene.moving}
    return [number for number in scene.compact if number not in others]
