import numpy as np
import pytest
from helpers import stars

from oirecon.report.marks import all_light


def test_a_far_star_is_drawn_with_its_flux_on_a_grid_of_bounded_size():
    sky = all_light(stars((0.25, 0, 3000, -500, 0)), 0.5)
    image, grid = sky.planes[0] / sky.planes.sum(), sky.grid
    assert max(grid.shape) <= 258
    assert image[np.hypot(grid.east - 3000, grid.north[:, None] + 500) < 2 * grid.pixel].sum() == pytest.approx(0.25)
