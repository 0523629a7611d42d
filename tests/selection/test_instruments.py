"""What is known of instruments, and of the ways in which their pipelines write files."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from helpers import JWST, edited, observed, simulated_file, stars, written

from oirecon import OireconError, load_config, load_data
from oirecon.likelihood.noise.model import Noise
from oirecon.likelihood.noise.prior import plain_variances, usual_variances
from oirecon.selection.values import select
from oirecon.settings.data import DataConfig

SMALL = {"coverage": {"kind": "vlti-ut", "exposures": 2}, "spectrum.channels": 4, "scene.size": 32}
N_BAND = {"spectrum.wave_min": "8um", "spectrum.wave_max": "12um"}
BINNING = {"ESO PRO REC1 PARAM7 NAME": "spectralBinning", "ESO PRO REC1 PARAM7 VALUE": "5"}


def named(instrument, header=None, settings=None):
    observation = observed(SMALL | (settings or {}))
    tables = tuple(replace(table, instrument=instrument) for table in observation.tables)
    return replace(observation, tables=tables, header=header or {})


def chosen(*observations, **settings):
    return select(observations, DataConfig(**settings))


def test_a_matisse_channel_is_as_wide_as_its_binning_unless_a_key_says_otherwise():
    plain, data = chosen(named("OTHER", BINNING)), chosen(named("MATISSE", BINNING))
    np.testing.assert_allclose(data["v2"].band, 5 * plain["v2"].band)
    assert any("5 times as wide" in note for note in data.notes)
    np.testing.assert_allclose(chosen(named("MATISSE", BINNING), channel_width=1)["v2"].band, plain["v2"].band)


def test_matisse_detectors_have_their_own_noise_and_signs():
    both = named("MATISSE"), named("MATISSE", {"ESO PRO REC1 PIPE ID": "matisse/1.7.6"}, N_BAND)
    data, flipped = chosen(*both), chosen(*both, flip_phases="MATISSE-N")
    assert data.instruments == ("MATISSE-LM", "MATISSE-N")
    assert ["--flip-phases MATISSE-N" in warning for warning in data.warnings] == [True]
    assert not flipped.warnings
    np.testing.assert_allclose(flipped["t3phi"].value, data["t3phi"].value * np.where(data["t3phi"].wave > 6e-6, -1, 1))
    with pytest.raises(OireconError, match="matches nothing"):
        chosen(*both, flip_phases="GRAVITY")


def test_one_name_brings_old_and_new_matisse_pipelines_to_agree():
    old, new = (
        named("MATISSE", {"ESO PRO REC1 PIPE ID": f"matisse/{version}"}, N_BAND | {"coverage.nights": [night]})
        for version, night in [("1.7.6", 60001), ("2.0.0", 60010)]
    )
    assert not chosen(new).warnings
    data, flipped = chosen(old, new), chosen(old, new, flip_phases="MATISSE-N-OLD")
    assert not flipped.warnings
    signs = np.where(data["t3phi"].mjd < 60005, -1, 1)
    np.testing.assert_allclose(flipped["t3phi"].value, signs * data["t3phi"].value)
    assert ["2.0.0" in warning for warning in chosen(old, new, flip_phases="MATISSE-N").warnings] == [True]


def test_matisse_without_recipe_keywords_is_told_that_its_channels_may_be_wider():
    assert any("data.channel_width" in note and "taken to be one" in note for note in chosen(named("MATISSE")).notes)


def test_squared_correlated_fluxes_are_not_fitted_as_v2():
    header = {"ESO PRO REC1 PARAM3 NAME": "corrFlux", "ESO PRO REC1 PARAM3 VALUE": "true"}
    observation = named("MATISSE", header, {"coverage.vis": "absolute"})
    data = chosen(observation)
    assert ("v2" in data, "t3amp" in data, "corrflux" in data, "t3phi" in data) == (False, False, True, True)
    assert any("squared correlated fluxes" in note for note in data.notes)
    assert "v2" in chosen(observation, squared_fluxes=False)


@pytest.mark.parametrize(("category", "count"), [("SINGLE_SCI_VIS", 1), ("SINGLE_SCI_VIS_CALIBRATED", 0)])
def test_the_header_tells_an_uncalibrated_product(category, count):
    warnings = chosen(named("GRAVITY_SC", {"ESO PRO CATG": category})).warnings
    assert sum("uncalibrated" in warning for warning in warnings) == count


def test_gravitys_polarisations_share_their_rows_and_its_tracker_is_left_out():
    first, *others = (named(name) for name in ("GRAVITY_SC_P1", "GRAVITY_SC_P2", "GRAVITY_FT_P1", "GRAVITY_FT_P2"))
    data = chosen(replace(first, tables=first.tables + tuple(t for other in others for t in other.tables)))
    alone = chosen(first)["v2"]
    assert (data.instruments, len(data["v2"])) == (("GRAVITY_SC",), 2 * len(alone))
    assert len(np.unique(data["v2"].row)) == len(np.unique(alone.row))


@pytest.mark.parametrize("instrument", ["MIRCX", "GRAVITY_SC"])
def test_rows_of_one_exposure_belong_together_though_their_dates_differ(instrument):
    def jittered(name):
        observation = named(name)
        tables = tuple(replace(t, mjd=t.mjd + np.arange(len(t.mjd)) * 5e-5) for t in observation.tables)
        return len(np.unique(chosen(replace(observation, tables=tables))["v2"].exposure))

    assert jittered(instrument) == 2 < jittered("OTHER")


def cost_of(data, residual):
    return Noise.of(data, usual_variances(data)).covariance.cost(residual)[0]


def test_the_order_of_a_triangles_stations_does_not_matter():
    data = chosen(observed(SMALL), v2=False, t3amp=False)
    o = data["t3phi"]
    swap, residual = o.mjd > o.mjd.min(), np.random.default_rng(0).normal(0.03, 0.02, len(o))
    other = replace(o, stations=np.where(swap[:, None], o.stations[:, [1, 0, 2]], o.stations))
    assert cost_of(replace(data, observables={"t3phi": other}), np.where(swap, -residual, residual)) == pytest.approx(
        cost_of(data, residual)
    )


def test_phases_that_come_from_a_masks_baselines_count_for_less_than_those_that_do_not():
    data = chosen(observed(JWST, stars((1, 0, 0, 0, 0))), v2=False, t3amp=False)
    (a, b, c), random = data["t3phi"].stations.T, np.random.default_rng(0)
    of_baselines = random.standard_normal((7, 7))
    closing = sum(of_baselines[i, j] - of_baselines[j, i] for i, j in ((a, b), (b, c), (c, a)))
    sizes = usual_variances(data) * (
        np.arange(usual_variances(data).shape[-1]) % 12 == 0
    )  # white noise and that of legs
    covariance = Noise.of(data, sizes).covariance
    closing *= data["t3phi"].error / closing.std()
    assert covariance.cost(closing)[0] < 0.8 * covariance.cost(random.permutation(closing))[0]


def test_cpcov_gives_the_errors_and_their_correlations(tmp_path):
    root = np.random.default_rng(0).standard_normal((35, 50)) * 1e-3
    with edited(written(tmp_path / "a.fits", observed(JWST, stars((1, 0, 0, 0, 0)))), tmp_path / "b.fits") as hdus:
        hdus.append(
            fits.ImageHDU((root @ root.T)[None], fits.Header({"INSNAME": hdus["OI_T3"].header["INSNAME"]}), "CPCOV")
        )
    data = load_data(tmp_path / "b.fits", load_config(None, {"data": {"v2": False, "t3amp": False}}))
    residual = root[:, 0]
    expected = residual @ np.linalg.solve(root @ root.T, residual) / 2
    assert Noise.of(data, plain_variances(data)).covariance.cost(residual)[0] == pytest.approx(expected, rel=0.1)


def test_each_integration_in_a_cell_is_a_value(tmp_path):
    with edited(written(tmp_path / "a.fits", observed(JWST, stars((1, 0, 0, 0, 0)))), tmp_path / "b.fits") as hdus:
        table, each = hdus["OI_VIS2"], 1 + 1e-3 * np.random.default_rng(0).standard_normal((21, 6))
        wide = {"VIS2DATA": each, "VIS2ERR": 1e-3 + 0 * each}
        columns = [fits.Column(c.name, "6D", array=wide[c.name]) if c.name in wide else c for c in table.columns]
        hdus["OI_VIS2"] = fits.BinTableHDU.from_columns(columns, table.header)
    o = load_data(tmp_path / "b.fits")["v2"]
    assert o.value.mean() == pytest.approx(each.mean())
    assert (o.error**-2.0).sum() == pytest.approx(each.size * 1e6, rel=0.5)


def test_dates_come_from_the_header_where_mjd_is_zero_and_time_is_never_added_twice(tmp_path):
    source = simulated_file(tmp_path / "a.fits", SMALL)
    dates = load_data(source).column("mjd")
    for keeps_mjd in (True, False):
        with edited(source, tmp_path / "b.fits") as hdus:
            for table in (hdus["OI_VIS2"], hdus["OI_T3"]):
                table.header["DATE-OBS"] = "2023-02-24"  # MJD 59999
                table.data["TIME"] = (table.data["MJD"] - 59999) * 86400
                table.data["MJD"] *= keeps_mjd
        np.testing.assert_allclose(load_data(tmp_path / "b.fits").column("mjd"), dates, rtol=0, atol=1e-6)


def test_julian_dates_are_taken_for_what_they_are(small, tmp_path):
    with edited(small, tmp_path / "a.fits") as hdus:
        for table in (hdus["OI_VIS2"], hdus["OI_T3"]):
            table.data["MJD"] += 2400000.5
    data = load_data(tmp_path / "a.fits")
    np.testing.assert_allclose(data.column("mjd"), load_data(small).column("mjd"), rtol=0, atol=1e-6)
    assert any("Julian dates" in note for note in data.notes)


@pytest.mark.parametrize("name", ["OI_Q4", "OI_INSPOL", "OI_SOMETHING"])
def test_a_table_that_is_not_used_gets_a_note(small, tmp_path, name):
    with edited(small, tmp_path / "a.fits") as hdus:
        hdus.append(fits.BinTableHDU.from_columns([fits.Column("VALUE", "D", array=[1.0])], name=name))
    assert any(note.startswith(f"{name} is not used") for note in load_data(tmp_path / "a.fits").notes)
