"""Second thoughts on the grey start of a cube, where the object changes too fast for one image to fit.

The search then mimics colour with stray light, or ends in the wrong place. A cube of a few planes shows that.
"""

from dataclasses import replace
from functools import partial

from oirecon.core.channels import Channels
from oirecon.core.dataset import DIFFERENTIAL_KINDS, Dataset
from oirecon.core.grid import unit_flux
from oirecon.imaging.choice.cross_validation import softened
from oirecon.imaging.choice.first_fit import few_planes, settle_cube
from oirecon.imaging.context import Context
from oirecon.imaging.search.geometry import bright_part, field_for_image
from oirecon.imaging.search.shape_fits import thinned
from oirecon.imaging.search.starts import GOOD_CHI2, Found
from oirecon.solvers.problem import Estimate

_MOST_VALUES = 2000  # of each kind


def _as_cube(data: Dataset, channels: Channels, found: Found) -> Estimate:
    problem = few_planes(replace(found.problem, data=data, channels=channels))[0]
    problem = replace(problem, data=thinned(problem.data, _MOST_VALUES))
    return settle_cube(problem, softened(found.problem, found.estimate))


def reconsider(
    found: Found, simple: Found, data: Dataset, channels: Channels, anchored: bool, context: Context
) -> Found:
    """Return the best grey start for a cube: the search's image, its bright part, or the simple model."""
    if found.estimate.chi2 < GOOD_CHI2:
        return found
    data = data.without("t3amp", *DIFFERENTIAL_KINDS) if "v2" in data else data
    grid, image = found.problem.grid, found.estimate.image
    bright = unit_flux(bright_part(image, found.problem.beam) + 1e-3 * image)
    field = field_for_image(bright, grid, data.resolution, anchored, 0.01)
    candidates = [replace(found, estimate=replace(found.estimate, image=bright)).on_field(*field), simple, found]
    cubes = context.executor.local.map(partial(_as_cube, data, channels), candidates)
    good_enough = GOOD_CHI2 * max(min(cube.chi2 for cube in cubes), 1)
    fitting = [pair for pair in zip(candidates, cubes, strict=True) if pair[1].chi2 <= good_enough]
    smallest = min(candidate.problem.grid.field for candidate, _ in fitting)
    # More pixels always fit more noise, so objectives compare only between fields of about one size.
    chosen, cube = min(fitting, key=lambda pair: (pair[0].problem.grid.field > 1.25 * smallest, pair[1].objective))
    return replace(chosen, estimate=replace(cube, image=cube.image.mean(axis=0, keepdims=True)))
