"""`oirecon fit`, on skies whose visibilities are written out apart from the product's."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from astropy.io import fits
from helpers import ROOT, assert_refused, blob, observed, stars, written

import oirecon
from benchmarks.models import pulls
from benchmarks.random_models import ANYWHERE, KINDS, Case
from oirecon.core.grid import Grid
from oirecon.core.observation import Target
from oirecon.io.fits_file import encode
from oirecon.io.images import image_hdus
from oirecon.likelihood.prediction import sky_visibilities
from oirecon.model.sky import Sky
from oirecon.model.truth import blurred_snr

NIGHT = {"coverage.kind": "vlti", "coverage.exposures": 2, "noise.gain": 0.04, "noise.offset": "1deg"}
BEAM = 1.2
RINGED = Case(
    "",
    {
        "star": {"flux": 0.4, "index": -4},
        "rim": {"flux": 0.6, "radius_mas": 4.0, "width_mas": 1.5, "inclination_deg": 45, "pa_deg": 120, "index": 1}
        | {"modulation": 0.5, "bright_pa_deg": 200},
    },
    {"star": {"shape": "point", "index": -4}, "rim": {"shape": "ring", "modulation": "free", "index": "free"}},
    {},
)
PAIR = stars((0.96, 0, 0, 0, 2.0), (0.04, 0, 9, -5, 0))


def observation_of(path, sky, **settings):
    sky = sky if isinstance(sky, Sky) else Sky(np.ones((1, 8, 8)), Grid.square(8, 0.1), exact=sky)
    return written(path, observed(NIGHT | settings, sky))


def model_file(parts, name="model.yaml"):
    Path(name).write_text(yaml.safe_dump({"model": {"parts": parts}}, sort_keys=False))
    return name


def summary_of(outcome):
    assert outcome[0] == 0, outcome
    return json.loads(outcome[1])


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    return observation_of(tmp_path_factory.mktemp("pair") / "pair.oifits", PAIR)


@pytest.fixture(scope="module")
def ringed(tmp_path_factory):
    return observation_of(tmp_path_factory.mktemp("ringed") / "ringed.oifits", RINGED)


@pytest.mark.parametrize("kind", KINDS)
def test_a_model_is_found_with_no_guess_and_beats_its_rivals(tmp_path, kind):
    case = kind(np.random.default_rng(7), BEAM)
    true, *rivals = oirecon.fit(observation_of(tmp_path / "a.oifits", case), [case.stated, case.simpler, case.richer])
    assert max(map(abs, pulls(case, true.parts).values())) < 3.5
    assert true.probability > 0.8
    assert true.probability + sum(rival.probability for rival in rivals) == pytest.approx(1)
    assert true.log_evidence > max(rival.log_evidence for rival in rivals)
    assert (true.trust.verdict, true.warnings) == ("good", ())


def test_a_models_result_is_an_ordinary_result(cli, ringed):
    run = cli("fit", ringed, "--model", model_file(RINGED.stated), "-o", "a.fits", "--model-out", "m.oifits", "--json")
    summary = summary_of(run)
    assert max(map(abs, pulls(RINGED, summary["parts"]).values())) < 3.5
    assert Path("a.png").exists()
    assert summary_of(cli("score", "a.fits", "--data", ringed, "--json"))["chi2_v2"] == pytest.approx(
        summary["chi2_v2"]
    )
    assert summary_of(cli("score", "a.fits", "--data", "m.oifits", "--json"))["chi2"] < 1e-4
    cli("simulate", "--image", "a.fits", "--like", ringed, "--set", "noise.add=false", "-o", "s.oifits")
    np.testing.assert_allclose(
        *(fits.getdata(name, "OI_VIS2")["VIS2DATA"] for name in ("s.oifits", "m.oifits")), atol=1e-5
    )
    (measured,) = summary_of(cli("measure", "a.fits", "--json"))
    assert measured["parts"] == summary["parts"]
    for key, value in measured["ring"].items():
        if key in summary["parts"]["rim"]["std"]:
            assert value == pytest.approx(summary["parts"]["rim"][key], rel=0.02)
    assert cli("report", "a.fits", "-o", "a.html")[0] == 0
    assert "rim (ring): flux" in Path("a.html").read_text()
    again = summary_of(cli("reconstruct", ringed, "--config", "a.fits", "--no-figure", "--json"))
    assert again["parts"] == summary["parts"]
    assert summary_of(cli("fit", ringed, "--model", "a.fits", "--no-figure", "--json"))["parts"] == summary["parts"]


def test_other_programs_find_the_model_in_the_pixels_and_the_components(ringed):
    result = oirecon.fit(ringed, RINGED.stated)
    at = result.data["v2"]
    drawn, exact = (
        sky_visibilities(sky, at.uv[:, 0], at.wave, at.band) for sky in (replace(result.sky, exact=None), result.sky)
    )
    assert np.abs(drawn - exact).max() < 0.003


def test_several_models_are_listed_in_order_and_the_best_is_the_output(cli, pair):
    Path("out.2.fits").write_text("of an earlier run")
    flags = ["fit", pair, "--model", "disc", "--model", "disc+point", "-o", "out.fits", "--json", "--no-figure"]
    assert_refused(cli(*flags), "out.2.fits exists")
    alone, both = summary_of(cli(*flags, "--overwrite"))
    assert [(each["name"], each["output"]) for each in (alone, both)] == [
        ("disc", "out.1.fits"),
        ("disc+point", "out.fits"),
    ]
    assert sorted(path.name for path in Path().iterdir()) == ["out.1.fits", "out.1.log.csv", "out.fits", "out.log.csv"]
    assert both["probability"] > 0.999
    assert alone["noise"]["scale_v2"] == both["noise"]["scale_v2"]
    assert (both["parts"]["point"]["east_mas"], both["parts"]["point"]["flux"]) == pytest.approx((9, 0.04), rel=0.1)


def test_a_model_that_lacks_a_part_says_so(pair):
    result = oirecon.fit(pair, "disc")
    assert result.trust.verdict != "good"
    assert any("residuals that the noise had to absorb" in warning for warning in result.warnings)


@pytest.mark.parametrize("flux", [{"start": 0.04}, {"max": 0.2}, "free"], ids=str)
def test_a_companion_keeps_its_role(tmp_path, flux):
    data = observation_of(tmp_path / "a.oifits", stars((0.96, 0, 0, 0, 0), (0.04, 0, 9, -5, 0)))
    result = oirecon.fit(data, {"star": {"shape": "point"}, "companion": {"shape": "point", "flux": flux, **ANYWHERE}})
    assert result.parts["companion"]["flux"] == pytest.approx(0.04, abs=0.005)
    assert result.parts["companion"]["north_mas"] == pytest.approx(-5, abs=0.2)
    assert not result.other_minima


def test_a_part_that_ends_far_from_its_start_is_told(pair):
    result = oirecon.fit(pair, {"star": {"shape": "disc"}, "b": {"shape": "point", "flux": {"start": 0.4}, **ANYWHERE}})
    assert any(warning.startswith("b.flux ended at 0.0") for warning in result.warnings)


def test_a_companion_that_outshines_its_star_is_told(pair):
    result = oirecon.fit(pair, "point+disc")
    assert result.parts["disc"]["flux"] > 0.9
    assert any(warning.startswith("disc came out brighter than point") for warning in result.warnings)


def test_a_given_star_that_takes_anothers_flux_is_told(tmp_path):
    sky = stars((0.55, 0, 0, 0, 0), image=blob(Grid.square(48, 0.4), 0, 0, 6)[None], pixel=0.4)
    config = oirecon.load_config(None, {"model.stars": [{"flux": 0.04, "index": 0}]})
    result = oirecon.reconstruct(observation_of(tmp_path / "a.oifits", sky, **{"coverage.exposures": 1}), config)
    assert any("began with 4.0% of the flux and ended with 5" in warning for warning in result.warnings)


def test_closure_phases_alone_place_a_companion(pair):
    result = oirecon.fit(pair, "disc+point", oirecon.load_config(None, {"data.v2": False, "data.t3amp": False}))
    assert (result.parts["point"]["east_mas"], result.parts["point"]["north_mas"]) == pytest.approx((9, -5), abs=0.2)


def test_without_phases_the_mirror_is_listed(pair):
    result = oirecon.fit(pair, "disc+point", oirecon.load_config(None, {"data.t3phi": False}))
    other = result.other_minima[0]
    assert other["odds"] > 0.5
    assert other["parts"]["point"]["east_mas"] == pytest.approx(-result.parts["point"]["east_mas"], abs=0.05)
    assert "other values of the parameters fit about as well" in result.trust.reasons


def test_bounds_and_loose_parameters_are_told_and_sampled(pair):
    parts = {
        "star": {"shape": "disc", "diameter": {"max": "1.9mas"}, "pa": "free"},
        "b": {"shape": "disc", "flux": {"max": 0.5}, **ANYWHERE},
    }
    result = oirecon.fit(pair, parts)
    assert result.parts["star"]["on_bound"] == {"diameter_mas": 1.9}
    assert result.parts["star"]["diameter_mas"] <= 1.9
    assert result.parts["star"]["unconstrained"] == ["pa_deg"]
    assert any("Markov chains" in note for note in result.notes)


def test_a_part_that_is_not_there_gets_an_upper_limit(pair):
    result = oirecon.fit(
        pair, {"star": {"shape": "disc"}, "b": {"shape": "point", **ANYWHERE}, "c": {"shape": "point", "east": "20mas"}}
    )
    assert result.parts["c"]["on_bound"] == {"flux": 0}
    assert any("so c is not detected" in warning for warning in result.warnings)


def test_a_gaussian_prior_joins_the_data_by_their_weights(pair):
    def diameter(setting):
        star = oirecon.fit(
            pair, {"star": {"shape": "disc", "diameter": setting}, "b": {"shape": "point", **ANYWHERE}}
        ).parts["star"]
        return star["diameter_mas"], star["std"]["diameter_mas"]

    value, std = diameter("free")
    both = diameter({"value": f"{value + 2 * std}mas", "sigma": f"{std}mas"})
    assert both == pytest.approx((value + std, std / 2**0.5), abs=0.3 * std)


def test_a_model_with_nothing_free_is_only_held_against_the_data(cli, pair):
    parts = {
        "a": {"shape": "disc", "diameter": "2mas"},
        "b": {"shape": "point", "flux": 0.04, "east": "9mas", "north": "-5mas"},
    }
    summary = summary_of(cli("fit", pair, "--model", model_file(parts), "--json"))
    assert [part["std"] for part in summary["parts"].values()] == [{}, {}]
    assert summary["noise"]["chi2"] < 1.3


def test_an_image_from_a_file_is_scaled_and_turned(cli):
    grid = Grid.square(48, 0.25)
    Path("rt.fits").write_bytes(
        encode(
            image_hdus(Sky((blob(grid, 0, 0, 3) + 0.5 * blob(grid, 0, 3, 1.5))[None], grid), False, Target("A", 0, 0))
        )
    )
    turned = blob(grid, 0, 0, 3) + 0.5 * blob(grid, -3, 0, 1.5)
    data = observation_of("a.oifits", Sky(turned[None], Grid.square(48, 0.4)))
    parts = {"model": {"shape": "file", "path": "rt.fits", "scale": "free", "rotation": "free"}}
    summary = summary_of(cli("fit", data, "--model", model_file(parts), "--json", "--no-figure"))
    assert (summary["parts"]["model"]["scale"], summary["parts"]["model"]["rotation_deg"]) == pytest.approx(
        (1.6, 270), rel=0.01
    )
    assert summary_of(cli("score", summary["output"], "--data", data, "--json"))["chi2_v2"] == pytest.approx(
        summary["chi2_v2"]
    )


def test_a_cube_gives_each_part_its_spectrum(cli, ringed):
    parts = RINGED.stated | {"rim": {"shape": "ring", "modulation": "free", "spectrum": "free"}}
    summary = summary_of(cli("fit", ringed, "--model", model_file(parts), "--channels", "all", "--json"))
    spectrum = summary["parts"]["rim"]["spectrum"]
    ratio = 1.5 * (np.array(spectrum["wave_m"]) / 1.625e-6) ** 5
    assert np.all(np.abs(spectrum["flux"] - ratio / (1 + ratio)) < 3.5 * np.array(spectrum["std"]))
    assert max(spectrum["std"]) < 0.02
    assert summary["shape"][0] == 5


def test_batch_takes_parts_and_no_figure(cli, pair):
    flags = [
        "batch",
        pair,
        "--config",
        model_file({"a": {"shape": "disc"}, "b": {"shape": "point", **ANYWHERE}}),
        "--out-dir",
        "d",
        "--json",
    ]
    assert [summary_of(cli(*flags, "--no-figure"))[status] for status in ("ok", "skipped")] == [1, 1]
    assert not list(Path("d").glob("*.png"))
    assert oirecon.measure("d/pair.recon.fits")["parts"]["b"]["flux"] == pytest.approx(0.04, abs=0.005)
    assert summary_of(cli(*flags))["ok"] == 1


def test_an_automatic_result_lists_its_parts_and_can_be_stated(cli, pair):
    found = summary_of(cli("reconstruct", pair, "-o", "auto.fits", "--json", "--no-figure"))
    assert [part["shape"] for part in found["parts"].values()] == ["disc", "point"]
    assert found["parts"]["point"]["std"]["flux"] == pytest.approx(found["sources"][1]["std"]["flux"], rel=0.05)
    stated, free = summary_of(cli("fit", pair, "--model", "auto.fits", "--model", "auto", "--json", "--no-figure"))
    assert stated["parts"]["point"]["east_mas"] == pytest.approx(9, abs=0.1)
    assert stated["probability"] + free["probability"] == pytest.approx(1)


def test_a_result_of_an_early_release_can_be_stated():
    released = ROOT / "tests" / "released"
    result = oirecon.fit(released / "data.oifits", released / "2-auto.fits")
    assert [result.parts[name]["flux"] for name in ("disc", "disc2")] == pytest.approx([0.7, 0.3], abs=0.01)


def test_the_automatic_route_measures_a_limbs_darkening(tmp_path):
    truth = {"star": {"flux": 1.0, "diameter_mas": 8.0, "limb_darkening": 0.45}}
    result = oirecon.reconstruct(
        observation_of(tmp_path / "a.oifits", Case("", truth, {"star": {"shape": "disc"}}, {}))
    )
    disc = result.parts["disc"]
    assert abs(disc["limb_darkening"] - 0.45) < 3 * disc["std"]["limb_darkening"] < 0.3


@pytest.mark.long
@pytest.mark.parametrize("preset", [None, "l1.yaml"])
def test_parts_beside_a_free_image(cli, preset):
    grid = Grid.square(64, 0.3)
    light = blob(grid, 2, 2, 2.5) + 0.7 * blob(grid, -3, 1, 3)
    core = Sky((0.6 * light / light.sum() + 0.4 * blob(grid, 0, 0, 1.2))[None], grid)
    sky = replace(core, composite=stars((0.05, 0, 16, -11, 0), image=core.planes).composite)
    data = observation_of("a.oifits", sky, **{"coverage.exposures": 4})
    parts = {
        "core": {"shape": "gaussian", "fwhm": "1.2mas", "flux": 0.38},
        "b": {"shape": "point", **ANYWHERE},
        "rest": {"shape": "image"},
    }
    flags = ["--config", preset] if preset else []
    summary = summary_of(cli("fit", data, "--model", model_file(parts), *flags, "-o", "a.fits", "--json"))
    assert [summary["parts"]["b"][key] for key in ("flux", "east_mas", "north_mas")] == pytest.approx(
        [0.05, 16, -11], rel=0.06
    )
    assert (summary["log_evidence"] is None) == bool(preset)
    assert summary["noise"]["chi2"] < 1.5
    assert blurred_snr(oirecon.read_image("a.fits"), core, summary["resolution_mas"]) > 20


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--model", "point+rnig"], "no shape 'rnig'; did you mean 'ring'"),
        (["--model", "missing.yaml"], "no such file"),
        ([], "give a model"),
        (["--model", "image", "--model", "auto", "--config", "l1.yaml"], "named priors do not have"),
    ],
)
def test_a_wrong_call(cli, pair, flags, words):
    assert_refused(cli("fit", pair, *flags), words, 2)
