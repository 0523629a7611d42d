"""What earlier releases did with a setting or a file, they still do."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from helpers import QUICK_FLAGS, ROOT, blob, edited, observed, simulated_data, stars, written

from oirecon import OireconError, load_config, load_data, read_image, reconstruct
from oirecon.core.channels import Channels
from oirecon.core.grid import Grid
from oirecon.core.observation import Target
from oirecon.io.fits_file import encode
from oirecon.io.images import image_hdus
from oirecon.likelihood.prediction import sky_visibilities
from oirecon.model.sky import Sky
from oirecon.pipeline.jobs import plan_jobs

VLTI = {"coverage.kind": "vlti", "coverage.exposures": 2, "spectrum.channels": 3}
PAIR = stars((0.75, 0, 0, 0, 0), (0.25, 0, -7, -2, 0))


@pytest.mark.parametrize("setting", [{"error_scale": 4}, {"v2_floor": 0.1, "phase_floor": "5deg"}], ids=str)
def test_errors_that_the_user_sets_are_a_lower_bound(setting):
    result = reconstruct(simulated_data(VLTI, PAIR, **setting)[0], load_config(None, {"data": setting}))
    assert min(result.noise["scale_v2"], result.noise["scale_t3phi"]) >= 1 - 1e-9


def test_grid_sampling_moves_the_baselines_on_the_automatic_route_too():
    """Data that were observed on the cells, and are labelled with the baselines nearby, fit only if they are moved."""
    data, cell = simulated_data(VLTI, PAIR, t3amp=False, t3phi=False)[0], 1 / (48 * 0.5)
    on_cells = np.rint(data["v2"].uv[:, 0] / cell) * cell
    exact = np.abs(0.75 + 0.25 * np.exp(-2j * np.pi * on_cells @ [-7, -2])) ** 2
    data = data.transform(lambda _, v2: replace(v2, value=exact))

    def misfit(sampling):
        grid = {"sampling": sampling, "size": 48, "pixel_size": "0.5mas"}
        sky = reconstruct(data, load_config(None, {"grid": grid})).sky
        model = np.abs(sky_visibilities(sky, on_cells, data["v2"].wave, 0 * data["v2"].band)) ** 2
        return np.mean(((model - exact) / data["v2"].error) ** 2)

    assert misfit("grid") < 0.3 < 1 < misfit("exact")


def test_no_flux_lies_outside_the_support():
    data = simulated_data(VLTI | {"scene.name": "discs", "coverage.exposures": 1})[0]
    result = reconstruct(data, load_config(None, {"grid.support_radius": "6mas"}))
    assert result.image[result.sky.grid.radius > 6].sum() < 1e-12


def test_uneven_planes_have_a_plain_axis_and_their_exact_wavelengths(tmp_path):
    wave = np.array([1.5, 1.52, 1.7, 2.2]) * 1e-6
    sky = Sky(np.ones((4, 8, 8)), Grid.square(8, 0.2), Channels.nearest(wave, wave / 100))
    (tmp_path / "a.fits").write_bytes(encode(image_hdus(sky, True, Target("A", 10, 20))))
    with fits.open(tmp_path / "a.fits") as hdus:
        plain, exact = WCS(hdus[0].header), WCS(hdus[0].header, hdus, key="A")
        assert (plain.wcs.ctype[2], bool(hdus[0].header["SPECSYS"])) == ("WAVE", True)
        np.testing.assert_allclose(exact.wcs_pix2world(0, 0, np.arange(4), 0)[2], wave)
    np.testing.assert_allclose(read_image(tmp_path / "a.fits").channels.wave, wave)


def test_an_uneven_cube_with_its_table_in_the_primary_axis_still_opens():
    path = ROOT / "tests" / "released" / "cubes" / "2-uneven.fits"
    assert fits.getval(path, "CTYPE3") == "WAVE-TAB"
    np.testing.assert_allclose(read_image(path).channels.wave, fits.getdata(path, "CHANNELS")["EFF_WAVE"])


@pytest.fixture
def uneven(tmp_path):
    wave = np.array([1.5, 1.52, 1.7, 2.2]) * 1e-6
    sky = Sky(
        np.array([blob(Grid.square(24, 0.2), 0, 0, 1.5)] * 4), Grid.square(24, 0.2), Channels.nearest(wave, wave / 100)
    )
    return written(tmp_path / "uneven.fits", observed({"coverage.exposures": 1}, sky))


@pytest.mark.parametrize(
    ("header", "axis"),
    [("version: 1", "CHANNEL"), ("version: 2", "WAVE-TAB"), ("version: 3", "WAVE"), ("seed: 0", "WAVE")],
)
def test_an_uneven_cube_gets_the_axis_that_the_release_of_its_config_wrote(cli, uneven, header, axis):
    Path("a.yaml").write_text(header)
    lines = cli("reconstruct", uneven, "--config", "a.yaml", "--channels", "all", *QUICK_FLAGS, "-o", "a.fits")[2]
    assert fits.getval("a.fits", "CTYPE3") == axis
    np.testing.assert_allclose(read_image("a.fits").channels.wave * 1e6, [1.5, 1.52, 1.7, 2.2], rtol=1e-6)
    assert any("over half a channel" in line and "EFF_WAVE" in line for line in lines) == (axis == "WAVE")


@pytest.mark.parametrize(("header", "rows"), [("version: 2", 3), ("seed: 0", 4)])
def test_stars_alone_get_the_components_that_the_release_of_the_config_wrote(tmp_path, header, rows):
    """Two rows are the image's and the background's. Before version 3 the primary was in the image."""
    (tmp_path / "a.yaml").write_text(header)
    data = simulated_data(VLTI | {"spectrum.channels": 6}, stars((0.75, 0, 0, 0, 0), (0.25, 3, -7, -2, 0)))[0]
    values = reconstruct(data, load_config(tmp_path / "a.yaml")).sky.components.values
    assert len(values) == rows
    assert values[0, 0] == pytest.approx(0.75 if rows == 3 else 0, abs=0.01)


@pytest.mark.parametrize(("header", "is_beside"), [("version: 2", False), ("seed: 0", True)])
def test_named_priors_take_a_star_out_of_the_image_only_since_version_3(tmp_path, header, is_beside):
    (tmp_path / "a.yaml").write_text(header + "\npriors: {name: tv, weight: 1}")
    disc = blob(Grid.square(64, 0.4), 0, 0, 8)[None]
    data = simulated_data(VLTI, stars((0.4, -4, 0, 0, 0), image=disc, pixel=0.4, image_index=1))[0]
    assert bool(reconstruct(data, load_config(tmp_path / "a.yaml")).sky.beside) == is_beside


@pytest.mark.parametrize(("header", "is_shared"), [("version: 2", False), ("seed: 0", True)])
def test_epochs_share_a_grid_only_since_version_3(small, tmp_path, header, is_shared):
    (tmp_path / "a.yaml").write_text(header + "\nbatch: {by_epoch: true}")
    with edited(small, tmp_path / "later.fits") as hdus:
        for table in (hdus["OI_VIS2"], hdus["OI_T3"]):
            table.data["MJD"] += 300
    jobs = plan_jobs([small, tmp_path / "later.fits"], load_config(tmp_path / "a.yaml"))
    assert [job.config.grid.pixel_size is not None for job in jobs] == [is_shared] * 2


def with_correlations(source, path, values):
    with edited(source, path) as hdus:
        index = fits.Column("CORRINDX_VIS2DATA", "J", array=1 + 3 * np.arange(30))
        hdus["OI_VIS2"] = fits.BinTableHDU.from_columns(hdus["OI_VIS2"].columns + index, hdus["OI_VIS2"].header)
        hdus["OI_VIS2"].header["CORRNAME"] = "C"
        entries = ("IINDX", "J", [1, 4]), ("JINDX", "J", [2, 5]), ("CORR", "D", values)
        columns = [fits.Column(name, kind, array=array) for name, kind, array in entries]
        hdus.append(fits.BinTableHDU.from_columns(columns, fits.Header({"CORRNAME": "C", "NDATA": 90}), name="OI_CORR"))
    return path


def test_one_nan_in_oi_corr_is_left_out_with_a_note(small, tmp_path):
    data = load_data(with_correlations(small, tmp_path / "a.fits", [0.5, np.nan]))
    assert data.correlation.nnz == 2
    assert any("1 of 2 entries of OI_CORR" in note for note in data.notes)


def test_too_many_samples_are_refused_before_the_fit(small):
    with pytest.raises(OireconError, match="pixels in the samples"):
        reconstruct(small, load_config(None, {"samples": 10000, "grid.size": 512}))


def test_the_make_targets_are_all_there():
    targets = {line.partition(":")[0] for line in (ROOT / "Makefile").read_text().splitlines() if ": " in line}
    assert {"demo", "test", "lint", "paper", "bench", "bench-quality", "bench-trust", "bench-intervals"} <= targets
