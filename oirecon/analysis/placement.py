"""Which parts of a scene go on the pixels of a result. All the others are written to COMPONENTS.

The rule is ``in_image``: extended light, and the stars that lie near it and have its colour. The functions here apply
it to what the settings ask for.
"""

import numpy as np

from oirecon.core.grid import Grid
from oirecon.model.layout import NEAR, are_plain_stars, image_part, in_image
from oirecon.model.parts.closed_form import ClosedForm
from oirecon.model.scene import Scene
from oirecon.model.stated import StatedScene
from oirecon.search.setup import Setup


def drawn_parts(scene: Scene, cube: bool, setup: Setup) -> list[int]:
    """Return those that the automatic route draws. With ``stars_alone: image``, a sky of stars keeps fewer."""
    numbers = in_image(scene, setup.resolution, cube)
    if setup.config.model.stars_alone == "table" or scene.extended:
        return numbers
    primary = scene.parts[image_part(scene)].shape.position
    return [n for n in numbers if np.hypot(*(scene.parts[n].shape.position - primary)) < NEAR * setup.resolution]


def stars_outside(scene: Scene, grid: Grid, centre: np.ndarray) -> list[int]:
    """Return those for which a grid of the user's is too small."""
    half = np.array(grid.shape[::-1]) * grid.pixel / 2 - grid.pixel
    stars = {number: star for number, star in scene.compact.items() if number != image_part(scene)}
    return [number for number, star in stars.items() if (np.abs(star.position - centre) > half).any()]


def is_only_pictured(scene: Scene, setup: Setup) -> bool:
    """Tell whether the sky is plain stars that the pixels cannot hold. The image then shows them, but has no flux."""
    grid = setup.config.grid
    if setup.config.model.stars_alone != "table" or not are_plain_stars(scene):
        return False
    # The pixels that epochs share cannot suit the stars of each.
    is_on_shared_grid = grid.origin == "star" and grid.pixel_size is not None
    are_stated = len(scene.given) == len(scene.drawn)
    return is_on_shared_grid or are_stated or len(in_image(scene, setup.resolution, False)) < len(scene.drawn)


def solved_parts(scene: Scene, planes: int, setup: Setup) -> list[int]:
    """Return those whose light is solved for as pixels, under named priors."""
    if isinstance(scene, StatedScene) and scene.image is not None:
        return [scene.image]
    if setup.config.model.keep_stars and planes == 1 and scene.extended:
        return in_image(scene, setup.resolution, False)
    return [number for number in scene.drawn if number not in scene.given]


def drawn_in_afterwards(scene: Scene) -> list[int]:
    """Return the stated parts that are held beside those pixels, but that COMPONENTS cannot hold."""
    return [number for number in scene.extended if isinstance(scene.parts[number].shape, ClosedForm)]
