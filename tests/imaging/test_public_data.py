"""Known answers on public files. These skip when the files are absent."""

import json

import numpy as np
import pytest
from astropy.io import fits
from helpers import companion_of

from oirecon import OireconError, load_data, read_image

MIRA_BEST_DB = {
    "contest/contest-2004-obj1": 23.6,
    "simulated/cluster": 22.9,
    "simulated/envelope": 27.7,
    "simulated/ring": 25.0,
    "simulated/spiral": 26.5,
    "simulated/spotted": 19.3,
}
MIRA_CHI2 = {
    "observed/pigru": 1.65,
    "observed/AZCYG2011_FINAL2018": 1.61,
    "observed/betlyr6t": 2.81,
    "contest/contest-2008-binary": 0.85,
    "contest/contest-2008-obj1-H": 0.84,
}
BINARY = 5.0 * np.array([np.sin(np.radians(30)), np.cos(np.radians(30))])


@pytest.fixture
def image(cli, public):
    def make(name, *flags):
        status, out, _ = cli(
            "reconstruct", public / f"{name}.oifits", "-o", "a.fits", "--overwrite", "--json", "--jobs", 1, *flags
        )
        assert status == 0
        return json.loads(out)

    return make


def test_every_file_is_read_or_refused_with_its_cause(public):
    refused = {}
    for path in sorted(public.glob("*/*fits")):
        try:
            assert len(load_data(path)) > 100
        except OireconError as error:
            assert "truth" not in path.name or "a FITS image" in str(error)
            refused |= {} if "truth" in path.name else {path.stem: str(error)}
    assert set(refused) == {"2012-03-24_ALL_oiDataCalib", "HD140573", "bigtest2", "NGC5128_2005"}
    assert "correlated flux" in refused.pop("NGC5128_2005")
    assert all("--target" in message for message in refused.values())


@pytest.mark.filterwarnings("ignore")
def test_info_counts_what_the_independent_scorer_counts(cli, public, judge):
    for path in sorted(public.glob("[cfo]*/*fits")):
        if "truth" not in path.name:
            info, (v2, t3) = json.loads(cli("info", path, "--json")[1]), judge.__globals__["read_data"](path)
            assert (info["n_v2"], info["n_t3phi"]) == (v2.shape[1], t3.shape[1]), path


def test_l1_on_the_2004_contest(image, public, judge):
    name = "contest/contest-2004-obj1"
    image(name, "--config", "l1.yaml")
    scores = judge("a.fits", public / f"{name}.oifits", public / f"{name}-truth.fits")
    assert scores["snr_db"] >= 22
    assert max(scores["chi2_v2"], scores["chi2_t3phi"]) <= 1.5


def test_reweighted_l1_on_the_2008_binary(image):
    image("contest/contest-2008-binary", "--config", "reweighted-l1.yaml")
    offset, ratio = companion_of(read_image("a.fits"), 2.5, 1.2)
    assert np.linalg.norm(offset - BINARY) < 0.3
    assert ratio == pytest.approx(8.9, rel=0.25)


def test_a_cube_of_250_channels(image, public, judge):
    name = "contest/contest-2016-obj1"
    assert image(name, "--config", "l21.yaml", "--channels", "all")["shape"][0] == 250
    scores = judge("a.fits", public / f"{name}.oifits")
    assert max(scores["chi2_v2"], scores["chi2_t3phi"]) <= 2


def test_no_settings_beat_tuned_mira(image, public, judge):
    gains = []
    for name, theirs in MIRA_BEST_DB.items():
        image(name)
        gains.append(judge("a.fits", public / f"{name}.oifits", public / f"{name}-truth.fits")["snr_db"] - theirs)
    assert np.median(gains) >= 2
    assert min(gains) >= -1


@pytest.mark.parametrize("name", MIRA_CHI2)
def test_no_settings_fit_as_well_as_tuned_mira(image, public, judge, name):
    summary = image(name)
    scores = judge("a.fits", public / f"{name}.oifits")
    chi2 = np.average([scores["chi2_v2"], scores["chi2_t3phi"]], weights=[scores["n_v2"], scores["n_t3phi"]])
    assert chi2 <= 1.25 * MIRA_CHI2[name]
    assert summary["chi2_v2"] == pytest.approx(scores["chi2_v2"], rel=1e-3)
    if "binary" in name:
        assert np.linalg.norm(companion_of(read_image("a.fits"), 2.5, 1.2)[0] - BINARY) < 0.3
    if "pigru" in name:
        assert "chi2_t3amp" not in summary


@pytest.mark.parametrize(
    ("name", "separation", "aperture"),
    [("contest/contest-2004-obj2", 10.0, 4.5), ("observed/iota_peg6t", 7.9, 1.2), ("observed/AXCir", 29.2, 2.5)],
)
def test_companions_are_at_their_known_separations(image, name, separation, aperture):
    image(name)
    offset = companion_of(read_image("a.fits"), 0.7 * separation, aperture)[0]
    assert np.linalg.norm(offset) == pytest.approx(separation, abs=0.3)


def test_a_young_star_fits_far_better_with_sparco(image):
    grey, sparco = image("observed/v1295Aql"), image("observed/v1295Aql", "--config", "sparco.yaml")
    assert sparco["chi2_v2"] < min(1.2, grey["chi2_v2"] / 2)


def test_phase_referenced_data_are_imaged_in_place(image, public):
    assert image("format/cluster-phase-reference")["chi2_visphi"] < 1
    data, sky = load_data(public / "format/cluster-phase-reference.oifits"), read_image("a.fits")
    row, column = np.unravel_index(sky.planes[0].argmax(), sky.grid.shape)
    turned = data["visphi"].value + 2 * np.pi * data["visphi"].uv[:, 0] @ [sky.grid.east[column], sky.grid.north[row]]
    assert np.cos(turned).mean() > 0.4  # the dirty image peaks there too


@pytest.mark.parametrize("name", ["image-oi-input", "image-oi-output-BSMEM"])
@pytest.mark.filterwarnings("ignore")
def test_image_oi_samples(cli, public, judge, name):
    assert cli("image-oi", public / "format" / f"{name}.fits", "out.fits", "--jobs", 1)[0] == 0
    assert judge("out.fits", "out.fits")["chi2_v2"] < 2
    assert fits.getdata("out.fits").shape == (64, 64)
