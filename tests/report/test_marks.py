import numpy as np
import pytest
from helpers import stars

from oirecon.report.marks import whole_sky


def test_a_faint_far_star_joins_the_sky_with_its_flux():
    image, grid = whole_sky(stars((0.004, 0, 30, -20, 0)), 1.0)
    near = np.hypot(grid.east - 30, grid.north[:, None] + 20) < 3
    assert (image.sum(), image[near].sum()) == pytest.approx((1, 0.004), rel=1e-3)
