import numpy as np
import pytest
import pywt
from helpers import direct_transform

from oirecon.core.grid import Grid, centroid, regrid
from oirecon.core.running.executor import Executor
from oirecon.operators import differences
from oirecon.operators.fourier import grouped
from oirecon.operators.fourier.choice import SamplingChoice
from oirecon.operators.fourier.nufft import NufftSampling, ToeplitzNormal
from oirecon.operators.fourier.pruned import PrunedSampling
from oirecon.operators.fourier.smearing import SmearedSampling, Smearing
from oirecon.operators.fourier.snapped import SnappedSampling, snap
from oirecon.operators.wavelets import Dictionary

GRIDS = [Grid(12, 16, 0.3), Grid(13, 9, 0.3)]
SAMPLINGS = {
    "finufft": (NufftSampling, 1e-8),
    "pruned": (PrunedSampling, 1e-4),
    "grouped": (lambda *a: grouped.GroupedSampling(*a, Executor(2)), 1e-4),
    "grid": (SnappedSampling, 1e-12),
    "grid x3": (lambda *a: SnappedSampling(*a, 3), 1e-12),
}


def setting(grid, name="finufft"):
    random = np.random.default_rng(1)
    uv = np.vstack([random.uniform(-2.2, 2.2, (58, 2)), [[0, 0], [0, 1]]])  # some lie past the Nyquist frequency
    image = random.random((3, *grid.shape))
    plane = np.repeat([0, 1, 2], 20)
    return random, uv, plane, image / image.sum(axis=(1, 2), keepdims=True), SAMPLINGS[name][0](grid, uv, plane, 3)


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("name", SAMPLINGS)
def test_sampling_is_the_fourier_sum_and_has_its_adjoint(grid, name, monkeypatch):
    monkeypatch.setattr(grouped, "PIXELS_PER_GROUP", 250)
    random, uv, plane, image, sampling = setting(grid, name)
    tolerance = SAMPLINGS[name][1]
    uv = snap(grid, uv, 3 if "x3" in name else 1) if name.startswith("grid") else uv
    expected = np.concatenate([direct_transform(image[p], grid, uv[plane == p]) for p in range(3)])
    np.testing.assert_allclose(sampling.forward(image), expected, atol=tolerance)
    values = random.standard_normal(60) + 1j * random.standard_normal(60)
    assert np.vdot(sampling.adjoint(values), image) == pytest.approx(np.vdot(values, expected).real, abs=10 * tolerance)


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("name", ["finufft", "grid", "grid x3", "grouped"])
def test_fast_normal_operators_equal_forward_then_adjoint(grid, name):
    random, _, _, image, sampling = setting(grid, name)
    d = random.random(60)
    c = d * np.exp(2j * np.pi * random.random(60)) * 0.9
    v = sampling.forward(image)
    normal = ToeplitzNormal(sampling) if name == "finufft" else sampling.normal
    np.testing.assert_allclose(normal(d, c)(image), sampling.adjoint(d * v + c * v.conj()), atol=1e-5)


@pytest.mark.parametrize("grid", GRIDS)
def test_lipschitz_constant_on_the_grid_is_the_spectral_norm(grid):
    random, uv, *_ = setting(grid)
    sampling, size = SnappedSampling(grid, uv, np.zeros(60, int), 1), grid.rows * grid.columns
    d = random.random(60) ** 4 * (np.abs(uv).min(axis=1) > 0.2)
    c = 0.5 * d * np.exp(2j * np.pi * random.random(60))
    matrix = np.array([sampling.normal(d, c)(e.reshape(1, *grid.shape)).ravel() for e in np.eye(size)])
    assert sampling.norm_bound(d, c)[0] == pytest.approx(np.linalg.norm(matrix, 2))


def test_smearing_of_a_point_is_a_sinc():
    grid, random = Grid(40, 40, 0.5), np.random.default_rng(0)
    image = np.zeros((1, 40, 40))
    image[0, 36, 5] = 1
    uv, wave, band = random.uniform(-0.9, 0.9, (30, 2)), np.full(30, 2e-6), np.full(30, 2e-7)
    smearing = Smearing(uv, wave, band, 0.6 * grid.field)
    nodes = NufftSampling(grid, smearing.uv, np.zeros(len(smearing.uv), int), 1)
    sampling = SmearedSampling(nodes, smearing, uv, np.zeros(30, int))
    cycles = uv @ [7.5, 8.0]
    np.testing.assert_allclose(sampling.forward(image), np.sinc(0.1 * cycles) * np.exp(-2j * np.pi * cycles), atol=2e-3)
    values = random.standard_normal(30) + 0j
    assert np.vdot(sampling.adjoint(values), image) == pytest.approx(np.vdot(values, sampling.forward(image)).real)


@pytest.mark.parametrize("wavelet", ["haar", "db8", "sym4", "coif2"])
@pytest.mark.filterwarnings("ignore:Level value")
def test_wavelet_coefficients_are_those_of_pywavelets(wavelet):
    image = np.random.default_rng(0).random((1, 32, 48))
    expected = pywt.coeffs_to_array(pywt.wavedec2(image[0], wavelet, "periodization", level=3))[0]
    ours = Dictionary([wavelet], 3, image.shape).analyse(image)
    np.testing.assert_allclose(ours.reshape(32, 48), expected, atol=1e-10)


@pytest.mark.parametrize("bases", [["pixel"], ["db8"], ["pixel", "db1", "db4"]])
@pytest.mark.parametrize("shape", [(1, 32, 32), (2, 21, 18)])
def test_dictionaries_are_tight_frames(bases, shape):
    image = np.random.default_rng(0).random(shape)
    dictionary = Dictionary(bases, 4, shape)
    coefficients = dictionary.analyse(image)
    assert np.linalg.norm(coefficients) == pytest.approx(np.linalg.norm(image))
    np.testing.assert_allclose(dictionary.synthesise(coefficients), image, atol=1e-10)


@pytest.mark.parametrize("name", ["GRADIENT", "LAPLACIAN", "HESSIAN"])
def test_differences_match_numpy_and_have_their_adjoint(name):
    random = np.random.default_rng(0)
    image = random.random((2, 7, 10))
    padded = np.pad(image, ((0, 0), (3, 3), (3, 3)))
    dx, dy = (np.roll(padded, -1, axis) - padded for axis in (2, 1))
    dxx, dyy, dxy = dx - np.roll(dx, 1, 2), dy - np.roll(dy, 1, 1), np.roll(dx, -1, 1) - dx
    energy = {"GRADIENT": dx**2 + dy**2, "LAPLACIAN": (dxx + dyy) ** 2, "HESSIAN": dxx**2 + dyy**2 + 2 * dxy**2}
    operator = differences.Differences(getattr(differences, name), image.shape)
    coefficients = operator.analyse(image)
    np.testing.assert_allclose((coefficients**2).sum(axis=(0, 2)), energy[name].sum(axis=(1, 2)))
    other = random.standard_normal(coefficients.shape)
    assert np.vdot(other, coefficients) == pytest.approx(np.vdot(operator.synthesise(other), image))


@pytest.mark.parametrize("new", [Grid(41, 50, 0.13), Grid(12, 14, 0.7)])
def test_regridding_keeps_flux_and_photocentre(new):
    old = Grid(9, 10, 0.3)
    image = np.random.default_rng(0).random((1, 9, 10))
    moved = regrid(image, old, new, (0.2, -0.1))
    assert moved.sum() == pytest.approx(image.sum())
    np.testing.assert_allclose(centroid(moved, new), centroid(image, old) - [0.2, -0.1], atol=0.01)


@pytest.mark.parametrize("size", [400, 1024])
def test_the_sampling_chosen_for_very_many_points_is_accurate(size):
    grid, uv = Grid.square(size, 0.1), np.random.default_rng(0).uniform(-2, 2, (160_000, 2))
    sampling = SamplingChoice()._exact(grid, uv, np.zeros(len(uv), int), 1)
    image = np.zeros(sampling.shape)
    image[0, 50, 70] = 1
    expected = np.exp(-2j * np.pi * uv @ [grid.east[70], grid.north[50]])
    np.testing.assert_allclose(sampling.forward(image), expected, atol=3e-4)
    assert sampling.adjoint(expected)[0, 50, 70] == pytest.approx(len(uv), rel=3e-4)
