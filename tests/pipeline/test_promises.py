"""What earlier releases did with a setting or a file, they still do."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from helpers import ROOT, edited, simulated_data, stars

from oirecon import OireconError, load_config, load_data, read_image, reconstruct
from oirecon.core.channels import Channels
from oirecon.core.grid import Grid
from oirecon.core.observation import Target
from oirecon.core.sky import Sky
from oirecon.io.fits_file import encode
from oirecon.io.images import image_hdus

VLTI = {"coverage.kind": "vlti", "coverage.exposures": 2, "spectrum.channels": 3}
PAIR = stars((0.75, 0, 0, 0, 0), (0.25, 0, -7, -2, 0))


@pytest.mark.parametrize("setting", [{"error_scale": 4}, {"v2_floor": 0.1, "phase_floor": "5deg"}], ids=str)
def test_errors_that_the_user_sets_are_a_lower_bound(setting):
    result = reconstruct(simulated_data(VLTI, PAIR, **setting)[0], load_config(None, {"data": setting}))
    assert min(result.noise["scale_v2"], result.noise["scale_t3phi"]) >= 1 - 1e-9


def test_grid_sampling_moves_the_baselines_on_the_automatic_route_too():
    data = simulated_data(VLTI, PAIR)[0]
    result = reconstruct(data, load_config(None, {"grid": {"sampling": "grid", "size": 48, "pixel_size": "0.5mas"}}))
    assert any("snapping to the grid" in warning for warning in result.warnings)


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
