"""Known answers on public files. These skip when the files are absent."""

import json

import numpy as np
import pytest
from astropy.io import fits
from helpers import companion_of

from oirecon import OireconError, load_config, load_data, read_image, reconstruct
from oirecon.imaging.reconstruct import searched
from oirecon.likelihood.prediction import predict
from oirecon.operators.blur import blur
from oirecon.run.context import Context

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
    assert set(refused) == {"2012-03-24_ALL_oiDataCalib", "HD140573", "bigtest2"}
    assert all("--target" in message for message in refused.values())


@pytest.mark.filterwarnings("ignore")
def test_info_counts_what_the_independent_scorer_counts(cli, public, judge):
    for path in sorted(public.glob("[cfo]*/*fits")):
        if "truth" not in path.name:
            info, (v2, t3) = json.loads(cli("info", path, "--json")[1]), judge.__globals__["read_data"](path)
            assert (info["n_v2"], info["n_t3phi"]) == (v2.shape[1], t3.shape[1]), path


@pytest.mark.long
def test_l1_on_the_2004_contest(image, public, judge):
    name = "contest/contest-2004-obj1"
    image(name, "--config", "l1.yaml")
    scores = judge("a.fits", public / f"{name}.oifits", public / f"{name}-truth.fits")
    assert scores["snr_db"] >= 22
    assert max(scores["chi2_v2"], scores["chi2_t3phi"]) <= 1.5


@pytest.mark.long
def test_reweighted_l1_on_the_2008_binary(image):
    image("contest/contest-2008-binary", "--config", "reweighted-l1.yaml")
    offset, ratio = companion_of(read_image("a.fits"), 2.5, 1.2)
    assert np.linalg.norm(offset - BINARY) < 0.3
    assert ratio == pytest.approx(8.9, rel=0.25)


@pytest.mark.long
def test_no_settings_on_the_2004_contest(image, public, judge):
    name = "contest/contest-2004-obj1"
    assert image(name)["noise"]["gain"] < 0.01
    assert judge("a.fits", public / f"{name}.oifits", public / f"{name}-truth.fits")["snr_db"] >= 29


@pytest.mark.parametrize(("name", "theirs"), [("accretion", 17.3), ("be-disc", 23.6)])
@pytest.mark.long
def test_nights_beat_tuned_mira_with_no_false_companion(image, public, judge, name, theirs):
    name = f"../cases/nights/{name}"
    summary = image(name, "--samples", 50)
    scores = judge("a.fits", public / f"{name}.oifits", public / f"{name}-truth.fits")
    assert scores["snr_db"] > theirs
    assert scores["within_2"] > 0.7
    assert summary["chi2_v2"] == pytest.approx(scores["chi2_v2"], rel=1e-3)
    assert len(summary["sources"]) <= 1


@pytest.mark.long
def test_a_giant_has_a_limb_and_nothing_beside_it(image):
    summary, sky = image("observed/pigru"), read_image("a.fits")
    (star,), beam = summary["sources"], summary["resolution_mas"]
    smooth = blur(sky.planes[0], beam / sky.grid.pixel)
    radius = np.hypot(sky.grid.east - star["east_mas"], sky.grid.north[:, None] - star["north_mas"])
    assert star["diameter_mas"] == pytest.approx(18.4, rel=0.03)
    assert smooth[radius > 9.2 + 1.5 * beam].max() < 0.01 * np.median(smooth[radius < 9.2])
    assert "chi2_t3amp" not in summary


@pytest.mark.parametrize(
    ("name", "separation", "angle", "flux"),
    [
        ("contest/contest-2008-binary", 5.0, 30, 1 / 9.9),
        ("contest/contest-2004-obj2", 10.0, 90, None),
        ("observed/iota_peg6t", 7.9, None, 1 / 5.7),
        ("observed/AXCir", 29.2, 167.6, None),
    ],
)
@pytest.mark.long
def test_known_companions(image, name, separation, angle, flux):
    _, companion = image(name)["sources"]
    assert companion["separation_mas"] == pytest.approx(separation, rel=0.02)
    assert angle is None or companion["pa_deg"] == pytest.approx(angle, abs=1.5)
    assert flux is None or companion["flux"] == pytest.approx(flux, rel=0.2)


@pytest.mark.long
def test_a_plain_star_has_no_cells(cli, public):
    files = sorted((public.parent / "cases" / "measured" / "alphaCenA").glob("*.fits"))
    cli("reconstruct", *files, "-o", "a.fits", "--jobs", 1)
    (values,) = json.loads(cli("measure", "a.fits", "--json")[1])
    assert values["sources"][0]["diameter_mas"] == pytest.approx(8.502, rel=0.01)
    assert (values["surface"]["cell_size_mas"], values["surface"]["spots"]) == (None, [])


@pytest.mark.long
def test_phase_referenced_data_are_imaged_in_place(image, public):
    assert image("format/cluster-phase-reference")["chi2_visphi"] < 1
    data, sky = load_data(public / "format/cluster-phase-reference.oifits"), read_image("a.fits")
    row, column = np.unravel_index(sky.planes[0].argmax(), sky.grid.shape)
    turned = data["visphi"].value + 2 * np.pi * data["visphi"].uv[:, 0] @ [sky.grid.east[column], sky.grid.north[row]]
    assert np.cos(turned).mean() > 0.4  # the dirty image peaks there too


@pytest.mark.parametrize("name", ["image-oi-input", "image-oi-output-BSMEM"])
@pytest.mark.filterwarnings("ignore")
@pytest.mark.long
def test_image_oi_samples(cli, public, judge, name):
    plain = "--options=noise.model=independent"
    assert cli("image-oi", public / "format" / f"{name}.fits", "out.fits", "--jobs", 1, plain)[0] == 0
    assert judge("out.fits", "out.fits")["chi2_v2"] < 2
    assert fits.getdata("out.fits").shape == (64, 64)


@pytest.mark.long
def test_sparco_on_a_young_star(image):
    model = image("observed/v1295Aql", "--config", "sparco.yaml")["model"]
    assert 0.35 < model["stars"][0]["flux"] < 0.55
    assert model["image"]["index"] > -2  # the dust is redder than the star


def test_a_faint_star_close_to_a_bright_one_is_found_among_five(public):
    result = reconstruct(public.parent / "cases" / "troubles" / "quintet.oifits")
    fluxes = [source["flux"] for source in result.sources]
    assert fluxes == pytest.approx([0.388, 0.310, 0.194, 0.078, 0.031], abs=0.003)


@pytest.mark.long
def test_a_companion_is_found_under_the_errors_that_grew_to_cover_it(public):
    """These values are so precise, and the star's colours so strong, that no grey scene fits with usual errors."""
    scene = searched(load_data(public / "format/Mystery--AMBER--LowH.fits"), Context(load_config())).fits[0].scene
    assert not scene.diffuse
    (star,), (companion,) = scene.limbs.values(), scene.compact.values()
    assert star.diameter == pytest.approx(17.6, rel=0.03)
    assert companion.position - star.position == pytest.approx([-12.8, 83.3], abs=0.5)


@pytest.mark.long
def test_beta_lyrae_is_a_star_and_a_flat_disc_whose_model_passes_through_the_data(public):
    data = load_data(public / "observed/betlyr6t.oifits")
    result = reconstruct(data)
    assert np.median(data["v2"].value / predict(result.sky, data)["v2"]) == pytest.approx(1, abs=0.05)
    _, disc = result.sources
    assert disc["axis_ratio"] > 1.5


@pytest.mark.long
def test_a_young_star_stays_beside_the_emission_that_it_trades_light_with(public):
    (star,) = reconstruct(sorted((public / "../cases/measured/HD58647").glob("*.fits"))).sources
    assert 0.1 < star["flux"] < 0.3
