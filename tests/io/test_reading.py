"""Reading and selecting OIFITS, on files of our own with the quirks of real ones put in."""

import gzip
import json

import numpy as np
import pytest
from astropy.io import fits
from helpers import assert_refused, edited, simulated_file, truth_of

from oirecon import OireconError, load_config, load_data
from oirecon.core.channels import bin_by_count, bin_by_edges, native_channels
from oirecon.io import fits_file


def counts(data):
    return {kind: len(observable) for kind, observable in data.observables.items()}


def add_target(hdus, name, dec_offset):
    table = fits.BinTableHDU.from_columns(hdus["OI_TARGET"].columns, hdus["OI_TARGET"].header, nrows=2)
    table.data[1] = table.data[0]
    table.data["TARGET_ID"], table.data["TARGET"][1] = [1, 0], name
    table.data["DECEP0"][1] += dec_offset
    hdus["OI_TARGET"] = table
    hdus["OI_VIS2"].data["TARGET_ID"][:10] = 0


def test_frequencies_and_units(small):
    data, table = load_data(small), fits.getdata(small, "OI_T3")
    assert counts(data) == {"v2": 90, "t3amp": 120, "t3phi": 120}
    as_in_file = data["t3phi"].take(np.argsort(data["t3phi"].source))
    np.testing.assert_allclose(as_in_file.uv[::3, 0, 0], table["U1COORD"] / 1.5e-6 * 4.8481368e-9, rtol=1e-6)
    np.testing.assert_allclose(as_in_file.value, np.radians(table["T3PHI"]).ravel())
    np.testing.assert_allclose(data["t3phi"].uv.sum(axis=1), 0, atol=1e-12)


def test_each_observable_is_judged_alone_and_every_loss_is_told(small, tmp_path):
    with edited(small, tmp_path / "a.fits") as hdus:
        v2, t3 = hdus["OI_VIS2"].data, hdus["OI_T3"].data
        v2["FLAG"][0, 0], v2["VIS2ERR"][1, 0], v2["VIS2DATA"][2, 0], v2["VIS2DATA"][3, 0] = True, -1, np.nan, -0.01
        t3["T3AMPERR"][0], t3["T3AMP"][1], t3["T3AMPERR"][2], t3["T3AMP"][3] = 1e10, np.nan, 0, -1
        t3["T3PHI"][4], t3["T3PHIERR"][5] = 400, 500
    data = load_data(tmp_path / "a.fits")
    assert counts(data) == {"v2": 87, "t3amp": 108, "t3phi": 120}
    assert data["v2"].value.min() == -0.01
    assert data.notes == (
        "left out 3 of 90 VIS2DATA values: 1 flagged, 1 not finite, 1 with an error <= 0",
        "left out 12 of 120 T3AMP values: 3 not finite, 3 with an error <= 0, 6 placeholders",
    )


def test_several_files_gzip_and_repeats(small, tmp_path):
    other = simulated_file(tmp_path / "b.oifits", {"coverage.exposures": 1, "spectrum.channels": 1})
    (tmp_path / "b.fits.gz").write_bytes(gzip.compress(other.read_bytes()))
    data = load_data([small, tmp_path / "b.fits.gz", small])
    assert counts(data)["v2"] == 105
    assert "is the same as" in data.notes[0]


def test_targets(small, tmp_path):
    path = tmp_path / "a.fits"
    with edited(small, path) as hdus:
        add_target(hdus, "HD 1", 5)
    with pytest.raises(OireconError, match="choose one with --target: SIMULATED, HD 1"):
        load_data(path)
    assert len(load_data(path, load_config(None, {"data.target": "hd_1"}))) == 30
    with edited(small, path) as hdus:
        add_target(hdus, "HD 1", 0.001)
    assert counts(load_data(path))["v2"] == 90
    assert "for one star" in load_data(path).notes[0]
    with edited(small, path) as hdus:
        add_target(hdus, "SIMULATED B", 0.001)
    with pytest.raises(OireconError, match="2 targets"):
        load_data(path)


def test_instruments_and_wavelengths(small, tmp_path):
    with edited(small, tmp_path / "a.fits") as hdus:
        for name in ("OI_WAVELENGTH", "OI_VIS2"):
            hdus.append(hdus[name].copy())
            hdus[-1].header["INSNAME"] = "X_FT"
        for name in ("OI_WAVELENGTH", "OI_VIS2", "OI_T3"):
            hdus[name].header["INSNAME"] = "X_SC"

    def load(**settings):
        return load_data(tmp_path / "a.fits", load_config(None, {"data": settings}))

    assert counts(load())["v2"] == 90
    assert "fringe tracker X_FT" in load().notes[0]
    assert counts(load(instrument="x_ft")) == {"v2": 90}
    assert counts(load(instrument="X"))["v2"] == 180
    assert counts(load(wave_min="1500nm", wave_max="1.625um"))["v2"] == 60


def test_error_floors(small):
    settings = {"error_scale": 2, "v2_floor": 0.004, "relative_floor": 0.1, "phase_floor": "5deg"}
    plain, floored = load_data(small), load_data(small, load_config(None, {"data": settings}))
    expected = np.max([2 * plain["v2"].error, 0.1 * np.abs(plain["v2"].value), np.full(90, 0.004)], axis=0)
    np.testing.assert_allclose(floored["v2"].error, expected)
    np.testing.assert_allclose(floored["t3phi"].error, np.maximum(2 * plain["t3phi"].error, np.radians(5)))


@pytest.mark.parametrize(("vis", "kind"), [("absolute", "visphi"), ("differential", "diffphi")])
def test_phityp_is_followed_or_the_guess_is_told(tmp_path, vis, kind):
    path, config = simulated_file(tmp_path / "a.oifits", {"coverage.vis": vis}), load_config("l21.yaml")
    assert kind in load_data(path, config)
    with edited(path, tmp_path / "b.fits") as hdus:
        del hdus["OI_VIS"].header["PHITYP"], hdus["OI_T3"]
    data = load_data(tmp_path / "b.fits", config)
    assert kind in data
    assert any(f"assumed that VISPHI is {vis}" in note for note in data.notes)


def test_info(cli, small):
    status, out, _ = cli("info", small, "--json")
    info = json.loads(out)
    assert (status, info["n_v2"], info["n_t3phi"], info["targets"]) == (0, 90, 120, ["SIMULATED"])
    assert "suggested grid: --size" in cli("info", small)[1]


@pytest.mark.parametrize("command", ["info", "reconstruct"])
def test_bad_files_get_one_line(cli, small, tmp_path, command):
    content = small.read_bytes()
    bad = {
        "truncated: the file ends inside the data": content[:-4000],
        "truncated: the file ends inside the header": content[:3000],
        "truncated or damaged gzip": gzip.compress(content)[:3000],
        "not a FITS file": b"u,v,v2\n1,2,3\n",
        "the file is empty": b"",
        "a FITS image, not OIFITS": truth_of(small).read_bytes(),
        "has no column VIS2ERR": content.replace(b"VIS2ERR", b"VIS2XXX"),
        "no OI_WAVELENGTH table has": content.replace(b"OI_WAVELENGTH", b"XX_WAVELENGTH"),
    }
    for words, damaged in bad.items():
        (tmp_path / "bad.fits").write_bytes(damaged)
        assert_refused(cli(command, "bad.fits"), words)
    assert_refused(cli(command, "absent.fits"), "absent.fits: No such file")
    assert [path.name for path in tmp_path.iterdir()] == ["bad.fits"]


def test_selections_that_leave_nothing(cli, small):
    assert_refused(cli("reconstruct", small, "--wave-min", "3um"), "leaves no data (the data span 1.5 to 1.75 um)")
    assert_refused(cli("reconstruct", small, "--target", "Vega"), "no target 'Vega'; the data hold: SIMULATED")
    assert_refused(cli("reconstruct", small, "--instrument", "MIRC"), "no instrument 'MIRC'")
    assert_refused(cli("reconstruct", small, "--channels", "4"), "cannot make 4 channels from 3")


def test_a_file_that_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(fits_file, "MAX_FILE_BYTES", 10**5)
    (tmp_path / "a.gz").write_bytes(gzip.compress(bytes(10**6)))
    with pytest.raises(OireconError, match="too many bytes when unpacked"):
        load_data(tmp_path / "a.gz")


def test_binning_across_instruments():
    wave = np.array([2.3, 2.1, 2.2, 2.0, 1.6, 1.5, 1.5001, 2.4]) * 1e-6
    band = np.full(8, 1e-7)
    assert len(native_channels(wave, band)) == 7
    assert bin_by_count(wave, band, 2).assign(wave).tolist() == [1, 1, 1, 1, 0, 0, 0, 1]
    assert bin_by_edges(wave, np.array([1.4, 2.25, 2.5]) * 1e-6).assign(wave).tolist() == [1, 0, 0, 0, 0, 0, 0, 1]
    with pytest.raises(OireconError, match=r"no data between the edges 1\.7 and 1\.9"):
        bin_by_edges(wave, np.array([1.4, 1.7, 1.9, 2.5]) * 1e-6)


def test_every_value_knows_where_it_came_from(small, tmp_path):
    other = simulated_file(tmp_path / "b.oifits", {"coverage.exposures": 1, "spectrum.channels": 1})
    data, table = load_data([small, other]), fits.getdata(other, "OI_T3")
    names = fits.getdata(other, "OI_ARRAY")["STA_NAME"]
    last = data["t3phi"].take([data["t3phi"].source.argmax()])
    assert (data.inputs[last.file[0]][0], last.mjd[0]) == (str(other), table["MJD"][-1])
    assert [data.stations[i] for i in last.stations[0]] == [names[i - 1] for i in table["STA_INDEX"][-1]]
    assert data.instruments[last.instrument[0]] == "SIMULATED"
    assert (data["v2"].stations[:, 2] == -1).all()


def test_the_parallax_comes_with_its_error(small, tmp_path):
    with edited(small, tmp_path / "a.fits") as hdus:
        hdus["OI_TARGET"].data["PARALLAX"], hdus["OI_TARGET"].data["PARA_ERR"] = 25 / 3.6e6, 1 / 3.6e6
    target = load_data(tmp_path / "a.fits").target
    assert (target.parallax, target.parallax_error) == pytest.approx((25, 1))
