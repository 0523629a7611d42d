"""A prior that leaves the pixel of an unresolved star free."""

import numpy as np
import pytest
from helpers import assert_gradient, blob, simulated_data

from oirecon import load_config, reconstruct
from oirecon.core.grid import Grid, unit_flux
from oirecon.model.sky import Sky
from oirecon.priors.adaptive import EllipticalJointSparsity, EllipticalSparsity
from oirecon.priors.base import Scale
from oirecon.priors.central_star import AroundStar

STAR = 4, 7


@pytest.mark.parametrize("kind", [EllipticalSparsity, EllipticalJointSparsity])
def test_its_gradient(kind):
    random = np.random.default_rng(0)
    values = random.random((3, 10, 12)) ** 3 + 0.01
    assert_gradient(AroundStar(kind(Scale(values.shape, 2.5, 1.0)), STAR).renewed(values), values, random)


def test_a_point_costs_nothing_on_that_pixel_alone():
    disc = np.ones((1, 10, 12))
    plain = EllipticalSparsity(Scale(disc.shape, 2.5, 1.0))
    prior, on_it, elsewhere = AroundStar(plain, STAR), disc.copy(), disc.copy()
    on_it[0, *STAR] = elsewhere[0, 4, 3] = 100
    assert prior(on_it)[0] == pytest.approx(plain(disc)[0])
    assert prior(elsewhere)[0] == pytest.approx(plain(elsewhere)[0])
    assert plain(elsewhere)[0] > plain(disc)[0]


@pytest.mark.long
def test_the_preset_keeps_a_grey_star_in_its_envelope_on_one_pixel():
    grid = Grid.square(65, 0.15)
    truth = 0.6 * unit_flux(blob(grid, 0.5, 0.3, 2.5)) + 0.4 * (grid.radius == 0)
    night = {"coverage.exposures": 3, "spectrum.channels": 3}
    sky = reconstruct(simulated_data(night, Sky(truth[None], grid))[0], load_config("l1.yaml")).sky
    assert not sky.beside
    assert sky.planes.max() == pytest.approx(0.4, abs=0.03)
