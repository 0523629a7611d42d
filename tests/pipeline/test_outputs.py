"""The files that `oirecon reconstruct` writes, and how it writes them."""

import csv
import errno
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from helpers import QUICK_FLAGS, ROOT, assert_refused, edited, simulated_file, truth_of
from matplotlib.image import imread

import oirecon
from oirecon.core.grid import centroid
from oirecon.io.result_file import read_recorded

RELEASED = ROOT / "tests" / "released"


def test_image_log_figure_and_json(cli, small):
    status, out, _ = cli("reconstruct", small, *QUICK_FLAGS, "--truth", truth_of(small), "--json", "--seed", 7)
    summary = json.loads(out)
    assert (status, summary["output"], summary["n_v2"]) == (0, "small.recon.fits", 90)
    image, header = fits.getdata("small.recon.fits", header=True)
    assert image.shape == (24, 24)
    assert image.min() >= 0
    assert image.sum() == pytest.approx(1)
    assert (header["SEED"], header["CHI2V2"]) == (7, pytest.approx(summary["chi2_v2"]))
    centre, left = (WCS(header).pixel_to_world(x, 12) for x in (12, 11))
    assert centre.position_angle(left).deg == pytest.approx(90, abs=0.1)
    assert centre.separation(left).to_value("mas") == pytest.approx(0.35, rel=1e-3)
    rows = list(csv.DictReader(Path("small.recon.log.csv").read_text().splitlines()))
    assert {"stage", "start", "objective", "chi2_v2", "chi2_t3phi", "relative_change", "seconds"} < set(rows[0])
    assert float(rows[-1]["snr_db"]) == pytest.approx(summary["snr_db"], abs=0.2)
    assert imread("small.recon.png").std() > 0.1


def test_a_result_repeats_itself(cli, small):
    cli("reconstruct", small, *QUICK_FLAGS, "--set", "start.kind=random", "--set", "start.count=2", "--seed", 3)
    assert cli("reconstruct", small, "--config", "small.recon.fits", "-o", "b.fits", "--jobs", 2)[0] == 0
    np.testing.assert_array_equal(fits.getdata("small.recon.fits"), fits.getdata("b.fits"))
    cli("reconstruct", small, "--config", "small.recon.fits", "-o", "c.fits", "--seed", 4)
    assert not np.array_equal(fits.getdata("b.fits"), fits.getdata("c.fits"))


@pytest.mark.parametrize("name", ["a.fits", "a.png", "a.log.csv"])
def test_nothing_is_replaced_unasked_and_that_is_checked_first(cli, small, name):
    Path(name).write_text("precious")
    assert_refused(cli("reconstruct", "absent.fits", "-o", "a.fits"), f"{name} exists; use --overwrite")
    assert Path(name).read_text() == "precious"
    assert cli("reconstruct", small, *QUICK_FLAGS, "-o", "a.fits", "--overwrite")[0] == 0
    assert Path(name).stat().st_size > 100


def test_an_input_is_never_replaced(cli, small):
    assert_refused(cli("reconstruct", small, "-o", small, "--overwrite"), "is an input")


def test_a_full_disk_leaves_the_earlier_result(cli, small, tmp_path, monkeypatch):
    cli("reconstruct", small, *QUICK_FLAGS, "-o", "a.fits")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}

    def fsync(descriptor):
        if os.fstat(descriptor).st_size > 50_000:  # the log fits, the figure does not
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fsync)
    assert_refused(cli("reconstruct", small, *QUICK_FLAGS, "-o", "a.fits", "--overwrite"), "No space left")
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_warnings(cli, small):
    def warnings(*flags):
        status, _, lines = cli("reconstruct", small, *QUICK_FLAGS, "--quiet", "--overwrite", *flags)
        assert status == 0
        assert all(line.startswith("warning: ") for line in lines)
        return " ".join(lines)

    assert "180 degrees" in warnings("--set", "data.t3phi=false")
    assert "snapping to the grid" in warnings("--set", "grid.sampling=grid")
    assert "snapping" not in warnings(
        "--set", "grid.sampling=grid", "--set", "grid.oversampling=8", "--size", 48, "--set", "data.error_scale=6"
    )
    assert "poor fit" in warnings("--size", 8, "--pixel-size", "0.1mas")


def test_a_start_image_gives_the_grid_and_the_result_is_recentred(cli, small):
    with edited(truth_of(small), "start.fits") as hdus:
        hdus[0].data = np.roll(hdus[0].data, (5, -4), axis=(0, 1))
    flags = ["--set", "start.image=start.fits", "--set", "priors={name: edge, weight: 10}"]
    assert cli("reconstruct", small, *flags, "-o", "a.fits", "--jobs", 1)[0] == 0
    sky, truth = oirecon.read_image("a.fits"), oirecon.read_image(truth_of(small))
    assert sky.grid == truth.grid
    assert np.abs(centroid(sky.planes, sky.grid)).max() < sky.grid.pixel
    assert fits.getval("a.fits", "CHI2") < 1.2


def test_a_cube_has_its_channels_and_follows_oi_flux(cli, tmp_path):
    data = simulated_file(tmp_path / "c.oifits", {"scene.spectral_spread": 1, "coverage.exposures": 1})
    flags = ["--set", "cube.edges=[1.45um, 1.55um, 1.8um]", "--set", "cube.flux=oi_flux"]
    status, out, _ = cli("reconstruct", data, *QUICK_FLAGS, *flags, "-o", "a.fits", "--json")
    flux, channels = fits.getdata(data, "OI_FLUX")["FLUXDATA"][0], fits.getdata("a.fits", "CHANNELS")
    assert status == 0
    np.testing.assert_allclose(fits.getdata("a.fits").sum(axis=(1, 2)), [flux[:2].mean(), flux[2:].mean()])
    np.testing.assert_allclose([channels["EFF_WAVE"], channels["EFF_BAND"]], [[1.5e-6, 1.675e-6], [1e-7, 2.5e-7]])
    scores = json.loads(cli("score", "a.fits", "--data", data, "--json")[1])
    assert [c["chi2"] for c in scores["channels"]] == pytest.approx([c["chi2"] for c in json.loads(out)["channels"]])


def test_the_model_as_oifits_gives_the_reported_chi_square(cli, small):
    summary = json.loads(cli("reconstruct", small, *QUICK_FLAGS, "--model-out", "m.oifits", "--json")[1])
    data, model = (fits.getdata(path, "OI_VIS2") for path in (small, "m.oifits"))
    assert np.mean(((data["VIS2DATA"] - model["VIS2DATA"]) / data["VIS2ERR"]) ** 2) == pytest.approx(
        summary["chi2_v2"], rel=1e-3
    )


def test_the_python_api(small, tmp_path):
    config = oirecon.load_config("l1.yaml", {"priors.weight": 3, "solver.max_iterations": 2, "start.kind": "gaussian"})
    result = oirecon.reconstruct(oirecon.load_data([small], config), config)
    oirecon.write_result(result, tmp_path / "a.fits")
    sky = oirecon.read_image(tmp_path / "a.fits")
    np.testing.assert_array_equal(sky.planes[0], result.image)
    assert (sky.grid.pixel, set(result.chi2)) == (result.pixel_size, {"v2", "t3amp", "t3phi"})
    with pytest.raises(oirecon.OireconError, match="exists"):
        oirecon.write_result(result, tmp_path / "a.fits")


def test_help_imports_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "oirecon", "reconstruct", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "click" in imported
    assert not imported & {"numpy", "scipy", "astropy", "matplotlib", "pywt", "finufft"}


@pytest.mark.parametrize("path", sorted(RELEASED.glob("*.fits")), ids=lambda path: path.name)
def test_results_of_released_formats_still_open_whole(cli, path):
    recorded = json.loads(read_recorded(path, "SUMMARY"))
    assert oirecon.load_config(path).seed == recorded["seed"]
    scores = json.loads(cli("score", path, "--data", RELEASED / "data.oifits", "--json")[1])
    assert scores["chi2_v2"] == pytest.approx(recorded["chi2_v2"], rel=1e-4)


def test_a_config_of_the_first_format_keeps_its_meaning():
    assert oirecon.load_config(RELEASED / "1.yaml", {"bootstrap": 3}) == oirecon.load_config(RELEASED / "1-grey.fits")


def test_a_config_of_the_second_format_keeps_its_meaning():
    config = oirecon.load_config(RELEASED / "2.yaml")
    assert (config.grid.smearing, config.cube.channels, config.samples, config.batch.epoch_gap) == (
        None,
        "auto",
        2,
        0.5,
    )
    assert (config.noise.gain, config.noise.offset) == pytest.approx((0.02, np.radians(0.5)))
    assert (config.data.exclude_mjd, config.data.exclude_baseline) == (((60001, 60002.5),), ("S1-E2",))


def test_a_config_of_the_third_format_keeps_its_meaning():
    config = oirecon.load_config(RELEASED / "3.yaml")
    assert (config.model.motion, config.model.orbit.e, config.model.keep_stars) == ("orbit", 0.1, True)
    assert (config.data.flip_phases, config.grid.origin) == (("MATISSE-N",), "star")
    assert not oirecon.load_config(RELEASED / "2.yaml").model.keep_stars


def test_a_spare_core_draws_the_very_same_figure(cli, small):
    for jobs in (1, 2):
        assert cli("reconstruct", small, *QUICK_FLAGS, "--jobs", jobs, "-o", f"{jobs}.fits")[0] == 0
    assert Path("1.png").read_bytes() == Path("2.png").read_bytes()
