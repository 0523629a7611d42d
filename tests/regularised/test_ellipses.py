"""The ellipses that a prior learns from an image, against images whose ellipses are known."""

import numpy as np
import pytest

from oirecon.priors.adaptive import AdaptiveSparsity, EllipticalSparsity
from oirecon.priors.base import Scale

SCALE = Scale((1, 56, 64), 3.0, 1.0)


def elliptical(axis_ratio, angle, centre, offset=0.0, border=0):
    """Return the radius and the azimuth in a disc's plane, with the (row, column) direction of its ellipses."""
    row, column = np.indices(np.add(SCALE.shape[1:], border)) + offset - np.reshape(centre, (2, 1, 1))
    position = (column + 1j * row) * np.exp(-1j * angle)
    in_plane = position.real + 1j * axis_ratio * position.imag
    along = (-in_plane.imag + 1j * in_plane.real / axis_ratio) * np.exp(1j * angle)
    return np.abs(in_plane), np.angle(in_plane), np.array([along.imag, along.real]) / (np.abs(along) + 1e-30)


def ring(radius, middle=14):
    return np.exp(-(((radius - middle) / 4) ** 2))[None]


@pytest.mark.parametrize(("axis_ratio", "angle", "centre"), [(1, 0, (28, 32)), (1.5, 0.6, (25, 36)), (2, 2, (30, 27))])
def test_it_finds_the_ellipses_of_a_lopsided_ring(axis_ratio, angle, centre):
    radius, azimuth, _ = elliptical(axis_ratio, angle, centre)
    ellipses = EllipticalSparsity(SCALE).renewed(ring(radius) * (1 + 0.3 * np.sin(azimuth))).ellipses
    # Haar details lie on the corners of the pixels.
    at_corners, _, along = elliptical(axis_ratio, angle, centre, -1.5, 2)
    dearest = np.linalg.eigh(np.moveaxis(ellipses.matrix, (0, 1), (2, 3)))[1][..., 1]
    cosines = np.abs(np.einsum("ijf,fij->ij", dearest, along))[np.abs(at_corners - 14) < 4]
    assert np.degrees(np.arccos(cosines.min())) < 4
    assert ellipses.ratio > 10


def test_a_ripple_costs_more_along_a_ring_than_across_it():
    radius, azimuth, _ = elliptical(1, 0, (28, 32))
    image = ring(radius)

    def along_over_across(kind):
        prior = kind(SCALE).renewed(image)
        along, across = (prior(image * (1 + 0.3 * np.cos(phase)))[0] for phase in (14 * azimuth, radius))
        return along / across

    assert along_over_across(EllipticalSparsity) > 1.5 * along_over_across(AdaptiveSparsity)


def test_scattered_clumps_leave_the_prior_nearly_as_it_was():
    positions = np.random.default_rng(0).uniform(8, 48, (14, 2))
    image = sum(ring(elliptical(1, 0, position)[0], 0) ** 2 for position in positions)
    assert EllipticalSparsity(SCALE).renewed(image).ellipses.ratio < 2


@pytest.mark.parametrize("image", [np.ones(SCALE.shape), np.pad([[[1.0]]], ((0, 0), (20, 35), (30, 33)))])
def test_a_flat_image_and_one_pixel_have_a_finite_cost(image):
    value, gradient = EllipticalSparsity(SCALE).renewed(image)(image)
    assert np.isfinite(value)
    assert np.isfinite(gradient).all()
