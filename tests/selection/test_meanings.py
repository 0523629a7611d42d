"""Files mean what their units, names and keywords say."""

from functools import partial

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS
from helpers import QUICK_FLAGS, assert_refused, edited, simulated_file

from oirecon import OireconError, load_data

CUBE = {"coverage.exposures": 1, "coverage.vis": "absolute", "spectrum.channels": 5, "scene.spectral_spread": 1}


@pytest.fixture(scope="module")
def cube(tmp_path_factory):
    return simulated_file(tmp_path_factory.mktemp("cube") / "cube.oifits", CUBE)


def in_unit(hdu, names, unit, factor):
    for name in names:
        hdu.data[name] *= factor
        hdu.columns[name].unit = unit


def assert_same_values(path, clean):
    for column in ("value", "error", "wave", "band"):
        np.testing.assert_allclose(load_data(path).column(column), load_data(clean).column(column), rtol=1e-6)


@pytest.mark.parametrize(
    ("table", "names", "unit", "factor"),
    [
        ("OI_T3", ["T3PHI", "T3PHIERR"], "rad", np.pi / 180),
        ("OI_WAVELENGTH", ["EFF_WAVE", "EFF_BAND"], "micron", 1e6),
        ("OI_WAVELENGTH", ["EFF_WAVE", "EFF_BAND"], "nm", 1e9),
        ("OI_VIS2", ["VIS2DATA", "VIS2ERR"], "%", 100),
    ],
)
def test_units_of_columns(small, tmp_path, table, names, unit, factor):
    with edited(small, tmp_path / "a.fits") as hdus:
        in_unit(hdus[table], names, unit, factor)
    assert_same_values(tmp_path / "a.fits", small)


@pytest.mark.parametrize(
    ("table", "names", "factor", "words"),
    [("OI_VIS2", ["VIS2DATA", "VIS2ERR"], 1000, "per cent"), ("OI_WAVELENGTH", ["EFF_WAVE"], 1e6, "cannot be metres")],
)
def test_impossible_values_with_no_unit_are_refused(cli, small, table, names, factor, words):
    with edited(small, "a.fits") as hdus:
        in_unit(hdus[table], names, "", factor)
    assert_refused(cli("reconstruct", "a.fits"), words)


def test_one_flag_covers_its_whole_row(small, tmp_path):
    with edited(small, tmp_path / "a.fits") as hdus:
        columns = [c for c in hdus["OI_VIS2"].columns if c.name != "FLAG"]
        flag = fits.Column("FLAG", "L", array=np.arange(30) < 4)
        hdus["OI_VIS2"] = fits.BinTableHDU.from_columns([*columns, flag], hdus["OI_VIS2"].header)
    unflagged = fits.getdata(small, "OI_VIS2")["VIS2DATA"][4:]
    assert sorted(load_data(tmp_path / "a.fits")["v2"].value) == sorted(unflagged.ravel())


def test_opposite_signs_of_visphi_and_t3phi(cube, tmp_path):
    with edited(cube, tmp_path / "a.fits") as hdus:
        hdus["OI_VIS"].data["VISPHI"] *= -1
    assert not load_data(cube).warnings
    assert "opposite signs" in load_data(tmp_path / "a.fits").warnings[0]


def elsewhere(source, path, name, degrees, v2_factor=1.0):
    with edited(source, path) as hdus:
        hdus["OI_TARGET"].data["TARGET"][0] = name
        hdus["OI_TARGET"].data["DECEP0"] += degrees
        hdus["OI_VIS2"].data["VIS2DATA"] *= v2_factor
    return path


def test_stars_are_merged_only_where_they_can_be_one(tmp_path):
    first = simulated_file(tmp_path / "a.fits", {"scene.name": "binary", "coverage.exposures": 2})
    other = partial(elsewhere, first, tmp_path / "b.fits")
    with pytest.raises(OireconError, match="two stars of one name lie 3 degrees apart"):
        load_data([first, other("SIMULATED", 3)])
    assert not load_data([first, other("SIMULATED", 10 / 3600)]).warnings
    (guess,) = load_data([first, other("HD 1", 1 / 3600)]).warnings
    assert all(word in guess for word in ("SIMULATED", "HD 1", "--target"))
    with pytest.raises(OireconError, match="their V2 disagree"):
        load_data([first, other("HD 1", 1 / 3600, 0.3)])


def test_an_old_equinox_reaches_the_wcs(cli, small):
    with edited(small, "a.fits") as hdus:
        hdus["OI_TARGET"].data["EQUINOX"] = 1950
        star = SkyCoord(*(hdus["OI_TARGET"].data[n][0] for n in ("RAEP0", "DECEP0")), unit="deg", frame="fk4")
    cli("reconstruct", "a.fits", *QUICK_FLAGS, "-o", "b.fits")
    assert WCS(fits.getheader("b.fits")).pixel_to_world(12, 12).separation(star).arcsec < 1


def add_flux(hdus, rows, unit, calibration):
    old = hdus["OI_FLUX"]
    hdu = fits.BinTableHDU.from_columns(old.columns, old.header, nrows=len(rows))
    hdu.data["TARGET_ID"], hdu.data["FLUXDATA"], hdu.data["FLUXERR"], hdu.data["FLAG"] = 1, rows, 0.01, False
    hdu.columns["FLUXDATA"].unit, hdu.header["CALSTAT"] = unit, calibration
    hdus.append(hdu)
    return hdu


def test_a_flagged_telescope_leaves_no_line(cube, tmp_path):
    with edited(cube, tmp_path / "a.fits") as hdus:
        add_flux(hdus, np.outer([1, 2, 3, 10], np.ones(5)), "ADU", "U").data["FLAG"][3, 2] = True
        del hdus["OI_FLUX"]
    flux = load_data(tmp_path / "a.fits").spectrum[1]
    np.testing.assert_allclose(flux, flux[0], rtol=1e-6)


def test_calibrated_flux_wins_and_gives_its_unit(cli, cube):
    with edited(cube, "a.fits") as hdus:
        add_flux(hdus, np.full((4, 5), 3e4), "ADU", "U")
        add_flux(hdus, [[1, 2, 3, 4, 5]], "Jy", "C")
        del hdus["OI_FLUX"]
    cli("reconstruct", "a.fits", *QUICK_FLAGS, "--channels", "all", "--set", "cube.flux=oi_flux", "-o", "b.fits")
    np.testing.assert_allclose(fits.getdata("b.fits").sum(axis=(1, 2)), [1, 2, 3, 4, 5])
    assert fits.getval("b.fits", "BUNIT") == "Jy/pixel"


def test_an_unusable_spectrum_is_left_out_with_a_note(cube, tmp_path):
    with edited(cube, tmp_path / "a.fits") as hdus:
        hdus["OI_FLUX"].header["INSNAME"] = "OTHER"
    data = load_data(tmp_path / "a.fits")
    assert data.spectrum is None
    assert "left out a spectrum" in data.notes[0]
