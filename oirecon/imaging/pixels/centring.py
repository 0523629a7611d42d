"""Putting the photocentre on the origin, when the data leave the position free.

Images move by whole pixels, which keeps the fit. A grid of our own choosing grows to make room at the end. On a
grid that the user fixed, most of the move comes before the last solve, which makes up for the light cut off.
"""

import numpy as np

from oirecon.core.grid import Grid
from oirecon.imaging.context import Context
from oirecon.imaging.search.geometry import centre_within, centred_grid
from oirecon.settings.config import Config
from oirecon.solvers.problem import Estimate, Problem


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
