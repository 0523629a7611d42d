"""The covariance of the data, against dense matrices written from their definitions."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from helpers import edited, simulated_data, stars
from scipy import linalg, sparse

from oirecon import load_data
from oirecon.likelihood.noise.bars import SharedBars
from oirecon.likelihood.noise.model import Noise
from oirecon.likelihood.noise.prior import plain_variances
from oirecon.likelihood.noise.sharing import BASELINE, ROW, SMOOTH, TELESCOPE, TRACK, WHITE

NIGHT = {"coverage.exposures": 2, "spectrum.channels": 3}


def assert_is(covariance, dense):
    residual = np.random.default_rng(0).standard_normal(len(dense)) * np.sqrt(dense.diagonal())
    np.testing.assert_allclose(covariance.solve(residual), np.linalg.solve(dense, residual), rtol=1e-3, atol=1e-3)
    assert covariance.cost(residual)[0] == pytest.approx(residual @ np.linalg.solve(dense, residual) / 2, rel=1e-4)
    assert covariance.log_determinant == pytest.approx(np.linalg.slogdet(dense)[1], abs=0.01)


def same(column):
    return column[:, None] == column


def test_gains_of_rows_telescopes_and_nights():
    data = simulated_data(NIGHT, stars((0.9, 0, 0, 0, 0), (0.1, 0, 3, 2, 0)), t3amp=False, t3phi=False)[0]
    data = data.transform(lambda _, v2: replace(v2, error=0.02 * v2.value))  # so that all count alike in the mean
    variances, v2 = plain_variances(data), data["v2"]
    variances[..., [WHITE, ROW, TELESCOPE, BASELINE]] = np.square([1.5, 0.05, 0.04, 0.03])
    common = sum(v2.stations[:, i, None] == v2.stations[:, j] for i in (0, 1) for j in (0, 1))
    gains = 0.05**2 * same(v2.row) + 0.04**2 * same(v2.mjd) * common / 2 + 0.03**2 * (common == 2)
    # The mean of the gains is as if measured to be 0, within 1.5%. That is one more term in their inverse covariance.
    mean = np.full(len(v2), 1 / len(v2))
    gains = np.linalg.solve(np.eye(len(v2)) + gains @ np.outer(mean, mean) / 0.015**2, gains)
    assert_is(
        Noise.of(data, variances).covariance, np.diag((1.5 * v2.error) ** 2) + gains * np.outer(v2.value, v2.value)
    )


def test_offsets_of_closure_phases():
    data = simulated_data(NIGHT, t3amp=False, v2=False)[0]
    variances, phases = plain_variances(data), data["t3phi"]
    variances[..., ROW] = 0.03**2
    assert_is(Noise.of(data, variances).covariance, np.diag(phases.error**2) + 0.03**2 * same(phases.row))


def measured_by_a_pipeline(bar_of, scatter):
    """Return V2 with independent errors whose bars were made from the noisy values, and the true V2."""
    night = {"coverage.exposures": 10, "spectrum.channels": 8}
    data = simulated_data(night, stars((0.6, 0, 0, 0, 0), (0.4, 0, 3, 2, 0)), t3amp=False, t3phi=False)[0]
    truth = np.abs(data["v2"].value)
    value = truth * (1 + scatter * np.random.default_rng(3).standard_normal(len(truth)))
    return data.transform(lambda _, v2: replace(v2, value=value, error=bar_of(value, v2))), truth


@pytest.mark.parametrize("part", [SMOOTH, TRACK])
def test_bars_that_are_a_share_of_each_value_do_not_pull_the_model_below_the_data(part):
    data, truth = measured_by_a_pipeline(lambda value, _: 0.1 * value, scatter=0.1)
    variances = plain_variances(data)
    variances[..., part] = 1
    noise = Noise.of(data, variances).around(truth - data["v2"].value, outliers=False)
    weights = noise.covariance.solve(truth)
    # Weighting each value by its own bar costs 2 * 0.1^2, and no more should be lost.
    assert weights @ data["v2"].value / (weights @ truth) == pytest.approx(0.98, abs=0.01)


@pytest.mark.parametrize(
    "bar_of",
    [
        lambda value, v2: np.hypot(0.01, 0.05 * value),
        lambda value, v2: 0.05 * value * (1 + v2.row % 3),
        lambda value, v2: 0.01 * (v2.wave / v2.wave.min()) ** 6,
    ],
    ids=["a floor and a share", "poor rows", "a poor end of the band"],
)
def test_shared_errors_scale_with_the_bars_that_the_true_values_would_have_had(bar_of):
    data, truth = measured_by_a_pipeline(bar_of, scatter=0.2)
    np.testing.assert_allclose(SharedBars.of(data).at(truth), bar_of(truth, data["v2"]), rtol=0.06)


def test_oi_corr_with_a_flagged_value(small, tmp_path):
    random, count = np.random.default_rng(1), 90
    blocks = linalg.block_diag(*(np.corrcoef(random.standard_normal((9, 14))) for _ in range(10)))
    i, j = np.nonzero(np.triu(blocks, 1))
    with edited(small, tmp_path / "a.fits") as hdus:
        del hdus["OI_T3"]
        index = fits.Column("CORRINDX_VIS2DATA", "J", array=5 + 3 * np.arange(30))
        hdus["OI_VIS2"] = fits.BinTableHDU.from_columns(hdus["OI_VIS2"].columns + index, hdus["OI_VIS2"].header)
        hdus["OI_VIS2"].header["CORRNAME"], hdus["OI_VIS2"].data["FLAG"][2, 1] = "C", True
        columns = [
            fits.Column(*column[:2], array=column[2])
            for column in (("IINDX", "J", i + 5), ("JINDX", "J", j + 5), ("CORR", "D", blocks[i, j]))
        ]
        hdus.append(
            fits.BinTableHDU.from_columns(columns, fits.Header({"CORRNAME": "C", "NDATA": count + 4}), name="OI_CORR")
        )
        in_file = hdus["OI_VIS2"].data["VIS2DATA"].ravel().tolist()
    data = load_data(tmp_path / "a.fits")
    kept = [in_file.index(value) for value in data["v2"].value]
    assert sorted(kept) == [position for position in range(count) if position != 7]
    dense = blocks[kept][:, kept] * np.outer(data["v2"].error, data["v2"].error)
    assert_is(Noise.of(data, plain_variances(data)).covariance, dense)


def test_neighbours_in_a_long_row_keep_their_correlation():
    data = simulated_data(
        {"coverage": {"kind": "vlti-ut", "exposures": 1}, "spectrum.channels": 400}, t3amp=False, t3phi=False
    )[0]
    v2 = data["v2"]
    neighbours = sparse.diags_array(0.45 * (v2.row[1:] == v2.row[:-1]), offsets=1)
    data = data.transform(lambda _, o: replace(o, correlated=np.arange(len(o))))
    data = replace(data, correlation=sparse.csr_array(neighbours + neighbours.T))
    draws = Noise.of(data, plain_variances(data)).covariance.draw(np.random.default_rng(0), 50) / v2.error[:, None]
    assert np.mean(draws[1:] * draws[:-1]) == pytest.approx(0.45, abs=0.03)
    assert np.mean(draws**2) == pytest.approx(1, abs=0.03)


def test_an_absurd_value_and_a_spoilt_row_lose_their_weight_and_no_others():
    data = simulated_data(NIGHT | {"scene.name": "binary"}, t3amp=False, t3phi=False)[0]
    residual = np.random.default_rng(2).standard_normal(len(data)) * data["v2"].error
    residual[10] += 5
    residual[30:33] += 0.5 * data["v2"].value[30:33]
    pull = Noise.of(data, plain_variances(data)).settled(residual).covariance.solve(residual) * data["v2"].error
    others = np.delete(np.arange(len(data)), [9, 10, 11, 30, 31, 32])
    assert abs(pull[10]) < 0.1
    assert abs(pull[30:33].sum()) < 1
    assert np.median(pull[others] / (residual / data["v2"].error)[others]) == pytest.approx(1, abs=0.01)
