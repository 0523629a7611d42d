import subprocess
from importlib.metadata import distribution
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from helpers import assert_refused, edited, simulated_file, truth_of

INPUT, OUTPUT = "IMAGE-OI INPUT PARAM", "IMAGE-OI OUTPUT PARAM"


def request(small, path, **parameters):
    with edited(small, path) as hdus:
        hdus[0] = fits.PrimaryHDU(*fits.getdata(truth_of(small), header=True))
        hdus[0].data = hdus[0].data[2:-2] + 1e-5
        hdus[0].header["HDUNAME"] = "start"
        hdus.append(fits.BinTableHDU(name=INPUT))
        defaults = {"TARGET": "SIMULATED", "INIT_IMG": "start", "MAXITER": 40, "RGL_NAME": "tv", "RGL_WGT": 5.0}
        hdus[-1].header.update(defaults | {"AUTO_WGT": False} | parameters)
    return path


def test_the_answer_follows_the_specification(cli, small):
    parameters = {"USE_T3": "PHI", "WAVE_MIN": 1.6e-6, "WAVE_MAX": -1.0, "FLUX": 2.0}
    assert cli("image-oi", request(small, "in.fits", **parameters), "out.fits")[0] == 0
    with fits.open("out.fits") as hdus:
        used, outputs, v2, t3 = hdus[INPUT].header, hdus[OUTPUT].header, hdus["OI_VIS2"].data, hdus["OI_T3"].data
        assert hdus[0].header["HDUNAME"] == outputs["LAST_IMG"]
        assert (hdus[0].data.shape, hdus[0].data.sum()) == ((44, 48), pytest.approx(2))
        assert [hdu.header.get("HDUNAME") for hdu in hdus[1:]].count("start") == 1
        assert (used["USE_T3"], used["USE_VIS"], used["RGL_WGT"], used["RGL_NAME"]) == ("PHI", "NONE", 5, "tv")
        assert 0 < outputs["NITER"] <= 40
        assert {"PROCSOFT", "CONVERGE", "FLUX"} < set(outputs)
        phase = (t3["NS_MODEL_T3PHI"] - t3["T3PHI"] + 180) % 360 - 180
        residuals = np.vstack([(v2["NS_MODEL_VIS2"] - v2["VIS2DATA"]) / v2["VIS2ERR"], phase / t3["T3PHIERR"]])
        assert np.mean(residuals[:, 1:] ** 2) == pytest.approx(outputs["CHISQ"], rel=1e-3)
        assert outputs["CHISQ"] < 1.5


@pytest.mark.long
def test_an_answer_can_be_continued(cli, small):
    cli("image-oi", request(small, "in.fits"), "out.fits")
    fits.setval("out.fits", "INIT_IMG", value=fits.getval("out.fits", "LAST_IMG", OUTPUT), extname=INPUT)
    assert cli("image-oi", "out.fits", "again.fits")[0] == 0
    with fits.open("again.fits") as hdus:
        names = [hdu.header["HDUNAME"] for hdu in hdus if "HDUNAME" in hdu.header]
        assert len(set(names)) == len(names) == 3
        assert [hdu.name for hdu in hdus].count(OUTPUT) == 1


def test_bad_requests(cli, small):
    assert_refused(cli("image-oi", small, "out.fits"), "not an IMAGE-OI file")
    assert_refused(cli("image-oi", request(small, "in.fits", INIT_IMG="x"), "out.fits"), "no image has that HDUNAME")
    assert_refused(cli("image-oi", request(small, "in.fits", USE_T3="SOME"), "out.fits"), "must be one of")


def test_no_iterations_return_a_flipped_start_as_its_header_places_it(cli, small):
    with edited(request(small, "plain.fits", MAXITER=0), "in.fits") as hdus:
        hdus[0].data = np.roll(hdus[0].data[:, ::-1], 1, axis=1)
        hdus[0].header["CDELT1"] *= -1
    assert cli("image-oi", "in.fits", "out.fits")[0] == 0
    image, header = fits.getdata("out.fits", header=True)
    start = fits.getdata("plain.fits")
    assert header["CDELT1"] < 0
    assert (fits.getval("out.fits", "NITER", OUTPUT), fits.getval("out.fits", "MAXITER", INPUT)) == (0, 0)
    np.testing.assert_allclose(image, start / start.sum(), atol=1e-4)


def test_sparco_and_smearing_keys_are_applied_and_others_are_not_claimed(cli, small):
    keys = {"SNMODS": 1, "SMOD1": "STAR", "SFLU1": 0.05, "SDEX1": 2.0, "SMEAR_FN": "sinc", "RGL_TAU": 0.1, "MAXITER": 0}
    status, _, lines = cli("image-oi", request(small, "in.fits", **keys), "out.fits")
    used = fits.getheader("out.fits", INPUT)
    assert (status, used["SFLU1"], used["SDEX1"], used["SMEAR_FN"]) == (0, pytest.approx(0.05), 2, "sinc")
    assert "RGL_TAU" not in used
    assert any("not applied" in line and "RGL_TAU" in line for line in lines)
    cli("image-oi", request(small, "bare.fits", MAXITER=0), "bare-out.fits")
    assert fits.getval("out.fits", "CHISQ", OUTPUT) > 2 * fits.getval("bare-out.fits", "CHISQ", OUTPUT)


def test_use_vis_takes_only_what_it_names(cli, tmp_path):
    source = simulated_file(
        tmp_path / "v.oifits", {"scene.size": 48, "coverage.exposures": 1, "coverage.vis": "absolute"}
    )
    out = cli("image-oi", request(source, "in.fits", USE_VIS="PHI", MAXITER=0), "out.fits")[1]
    assert fits.getval("out.fits", "USE_VIS", INPUT) == "PHI"
    assert "VISPHI" in out
    assert "VISAMP" not in out


def test_the_launcher_answers_as_oimaging_calls(cli, small):
    assert cli("oimaging-launcher", "bin")[0] == 0
    assert subprocess.run(["bin/mira-ci"], capture_output=True).returncode == 1
    Path("out.fits").touch()
    call = [
        "bin/mira-ci",
        "-verb=50 solver.max_iterations=8 noise.model=independent",
        request(small, "in.fits"),
        "out.fits",
    ]
    done = subprocess.run(call, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "-verb=50" in done.stderr
    assert fits.getval("out.fits", "MAXITER", INPUT) == 8
    assert [script.name for script in distribution("oirecon").entry_points] == ["oirecon"]


@pytest.mark.parametrize("program", ["mira-ci", "wisard-ci"])
def test_the_weight_counts_where_oimaging_hides_the_automatic_one(cli, small, program):
    cli("oimaging-launcher", "bin", "--name", program)
    call = [f"bin/{program}", request(small, "in.fits", AUTO_WGT=True, RGL_WGT=7.0, MAXITER=3), "out.fits"]
    assert subprocess.run(call, capture_output=True).returncode == 0
    assert fits.getval("out.fits", "RGL_WGT", INPUT) == 7
