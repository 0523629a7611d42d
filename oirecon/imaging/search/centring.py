"""Putting the photocentre on the origin, when the data leave the position free.

Images move by whole pixels, which keeps the fit. A grid of our own choosing grows to make room at the end. On a
grid that the user fixed, most of the move comes before the last solve, which makes up for the light cut off.
"""

import numpy as np

from oirecon.core.dataset import Dataset
from oirecon.core.grid import Grid
from oirecon.imaging.search.geometry import centre_within, centred_grid
from oirecon.settings.config import Config
from oirecon.solvers.problem import Estimate, Problem


def is_anchored(data: Dataset, config: Config) -> bool:
    """Tell whether the origin has a meaning for the data or the model."""
    return data.fixes_position or config.grid.smearing or bool(config.model.stars)


def is_pinned(problem: Problem, config: Config) -> bool:
    """Tell whether the image has to stay where it is: anchored, or tied to a mask or a prior image."""
    has_map = problem.support is not None or any(prior.image for prior in config.priors or ())
    return has_map or is_anchored(problem.data, config)


def _is_fixed(config: Config) -> bool:
    return bool(config.grid.size or config.start.image)


def centred_early(problem: Problem, estimate: Estimate, config: Config) -> Estimate:
    if not (config.grid.recentre and _is_fixed(config)) or is_pinned(problem, config):
        return estimate
    centre = centre_within(estimate.image, problem.grid, 5e-3, margin=problem.data.resolution)
    return estimate.moved(problem.grid, problem.grid, centre)


def final_frame(problem: Problem, estimate: Estimate, config: Config) -> tuple[Grid, np.ndarray]:
    """Return the grid of the result, and where its origin lies."""
    if not config.grid.recentre or is_pinned(problem, config):
        return problem.grid, np.zeros(2)
    if _is_fixed(config):
        return problem.grid, centre_within(estimate.image, problem.grid, 1e-5)
    return centred_grid(estimate.image, problem.grid)
