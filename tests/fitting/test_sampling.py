import numpy as np
import pytest

from oirecon.fitting.sampling import sample


def test_the_chains_follow_a_curved_posterior_from_a_poor_start():
    """x is a unit Gaussian, and y is x^2 / 2 to within 0.3."""

    def cost(points):
        x, y = points.T
        return (x**2 + ((y - x**2 / 2) / 0.3) ** 2) / 2

    randoms = np.random.default_rng(0).spawn(8)
    x, y = np.vstack([sample(cost, 0.3 * random.standard_normal((128, 2)), random) for random in randoms]).T
    assert (x.mean(), x.std()) == pytest.approx((0, 1), abs=0.1)
    assert (y.mean(), np.std(y - x**2 / 2)) == pytest.approx((0.5, 0.3), abs=0.08)
