"""What the user gives has an effect, or a warning."""

import json
import shutil
from pathlib import Path

import pytest
from helpers import QUICK_FLAGS, assert_refused, simulated_file, truth_of

from oirecon import load_config
from oirecon.settings.unused import ignored_settings


def warnings_in(outcome):
    assert outcome[0] == 0, outcome
    return [line for line in outcome[2] if line.startswith("warning")]


def test_an_instrument_beside_a_kind_of_coverage(cli):
    (warning,) = warnings_in(cli("simulate", "--set", "coverage={kind: vlti, instrument: PIONIER}", "-o", "a.fits"))
    assert "ignored coverage.instrument" in warning
    assert not warnings_in(cli("simulate", "--set", "coverage.kind=vlti", "-o", "b.fits"))


def test_a_pixel_size_for_an_image_that_has_its_own(cli, small):
    (warning,) = warnings_in(cli("score", truth_of(small), "--data", small, "--pixel-size", "7mas"))
    assert "ignored --pixel-size" in warning
    assert not warnings_in(cli("score", truth_of(small), "--data", small))


def test_a_cube_against_data_outside_its_wavelengths(cli):
    cube = {"scene.spectral_spread": 1, "scene.size": 32, "coverage.exposures": 1, "spectrum.channels": 3}
    own = simulated_file(Path("h.fits"), cube)
    other = simulated_file(Path("k.fits"), cube | {"spectrum.wave_min": "2um", "spectrum.wave_max": "2.4um"})
    (warning,) = warnings_in(cli("score", truth_of(own), "--data", other))
    assert "outside the cube's planes" in warning
    assert not warnings_in(cli("score", truth_of(own), "--data", own))


@pytest.mark.parametrize(
    ("key", "value"), [("solver.step", 1.2), ("start.count", 3), ("model.orbit.e", 0.1), ("start.width", "2mas")]
)
def test_a_key_that_the_other_settings_leave_without_effect(key, value):
    (warning,) = ignored_settings(load_config(None, {key: value}))
    assert key.startswith(warning.removeprefix("ignored ").partition(":")[0])


@pytest.mark.parametrize(
    "preset", [None, "l1.yaml", "reweighted-l1.yaml", "l21.yaml", "paper.yaml", "positivity.yaml", "sparco.yaml"]
)
def test_no_preset_has_such_a_key(preset):
    assert not list(ignored_settings(load_config(preset)))


def test_data_take_the_words_of_a_glob(cli, small):
    other = simulated_file(Path("b.oifits"), {"coverage.exposures": 1, "spectrum.channels": 1})
    shutil.copy(small, "a.oifits")
    for arguments in (["--data", "a.oifits", other, truth_of(small)], [truth_of(small), "--data", "?.oifits"]):
        assert json.loads(cli("score", *arguments, "--json")[1])["n_v2"] == 90 + 15


def test_a_command_that_fails_makes_no_folder(cli):
    assert_refused(cli("check", "nope/x.fits"), "No such file")
    assert_refused(cli("reconstruct", "x.fits", "-o", "nope/x.fits", *QUICK_FLAGS), "No such file")
    assert not Path("nope").exists()
