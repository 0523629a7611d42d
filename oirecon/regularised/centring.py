"""Putting the photocentre on the origin, when the data leave the position free.

Images move by whole pixels, which keeps the fit. A grid of our own choosing grows to make room at the end. On a
grid that the user fixed, most of the move comes before the last solve, which makes up for the light cut off.
"""

import numpy as np

from oirecon.core.framing import enclose, even_size, light_box
from oirecon.core.grid import Grid, centroid
from oirecon.regularised.problem import Estimate, Problem
from oirecon.run.context import Context
from oirecon.settings.config import Config


def _is_fixed(config: Config) -> bool:
    return bool(config.grid.size or config.start.image)


def _may_move(problem: Problem, context: Context) -> bool:
    return context.config.grid.recentre and not (problem.choice.has_phase_centre or context.is_anchored(problem.data))


def centred_early(problem: Problem, estimate: Estimate, context: Context) -> Estimate:
    if not (_may_move(problem, context) and _is_fixed(context.config)):
        return estimate
    centre = centre_within(estimate.image, problem.grid, 5e-3, margin=problem.data.resolution)
    return estimate.moved(problem.grid, problem.grid, centre)


def final_frame(problem: Problem, estimate: Estimate, context: Context) -> tuple[Grid, np.ndarray]:
    """Return the grid of the result, and where its origin lies."""
    if not _may_move(problem, context):
        return problem.grid, np.zeros(2)
    if _is_fixed(context.config):
        return problem.grid, centre_within(estimate.image, problem.grid, 1e-5)
    return centred_grid(estimate.image, problem.grid)


def centred_grid(image: np.ndarray, grid: Grid) -> tuple[Grid, np.ndarray]:
    """Return a grid that holds all the light, and its origin: the pixel nearest the photocentre."""
    centre = grid.origin_near(centroid(image, grid))
    low, high = light_box(image, grid, 1e-5)
    width = enclose(low - centre, high - centre, anchored=True)[0]
    return Grid.square(max(even_size(width / grid.pixel + 2), grid.rows), grid.pixel), centre


def centre_within(image: np.ndarray, grid: Grid, lost: float, margin: float = 0.0) -> np.ndarray:
    """Return the pixel nearest the photocentre that keeps all but the share ``lost`` clear of the edges."""
    low, high = light_box(image, grid, lost)
    least = np.minimum(high + margin - [grid.east[0], grid.north[-1]], 0)
    most = np.maximum(low - margin - [grid.east[-1], grid.north[0]], 0)
    return grid.origin_near(np.clip(centroid(image, grid), least, most))
