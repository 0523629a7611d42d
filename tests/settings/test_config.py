import codecs
import json

import pytest
from helpers import ROOT, assert_refused, truth_of

from oirecon import OireconError, load_config
from oirecon.cli.options import reconstruction_config
from oirecon.io.config_file import _all_keys, dump
from oirecon.settings.config import Config
from oirecon.simulation.settings import SimulationConfig

CLEAN = "# 1.6 µm\ndata:\n  target: 012\n  wave_min: 1.6um\nsolver:\n  tolerance: 0.00001\n  max_iterations: 1000\n"
SAVED = {
    "bom": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "windows": CLEAN.replace("\n", "\r\n").replace("1.6um", "1.6 µm").encode("cp1252"),
    "exponents": CLEAN.replace("0.00001", "1e-5").replace("1000", "1e3").encode(),
    "odd spaces": CLEAN.replace(": ", ":\t").replace("  ", "\u00a0\u00a0").encode(),
    "empty section": (CLEAN + "grid:\n").encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_as_people_save_it_reads_like_a_clean_one(tmp_path, form):
    (tmp_path / "a.yaml").write_bytes(SAVED[form])
    data, solver = {"target": "012", "wave_min": "1.6um"}, {"tolerance": 1e-5, "max_iterations": 1000}
    assert load_config(tmp_path / "a.yaml") == load_config(None, {"data": data, "solver": solver})


@pytest.mark.parametrize("preset", sorted(path.name for path in (ROOT / "configs").glob("*.yaml")))
def test_presets_load_from_any_folder_and_survive_being_written(preset, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    config = load_config(preset, {"grid.pixel_size": "0.1arcsec", "data.phase_floor": "1deg"})
    assert config.solver.name == ("tied" if preset == "sparco.yaml" else "bcfb")
    (tmp_path / "again.yaml").write_text(dump(config))
    assert load_config("again.yaml") == config


def test_a_file_wins_over_a_preset_and_flags_over_set_over_the_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "l1.yaml").write_text("seed: 1\ngrid: {size: 10, pixel_size: 1mas}\npriors: [tv]\n")
    assignments = ["seed=2", "grid.size=20", "priors.weight=5", "priors.1=entropy"]
    config = reconstruction_config({"config": "l1.yaml", "assignments": assignments, "size": "30"})
    assert (config.grid.pixel_size, config.seed, config.grid.size, config.solver.name) == (1, 2, 30, "tied")
    assert [(prior.name, prior.weight) for prior in config.priors] == [("tv", 5), ("entropy", None)]


def test_paths_in_a_file_are_relative_to_it(tmp_path):
    (tmp_path / "a.yaml").write_text("start: {image: start.fits}")
    assert load_config(tmp_path / "a.yaml").start.image == str(tmp_path / "start.fits")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--set", "grid.pixelsize=1mas"], "unknown key 'grid.pixelsize'; did you mean 'grid.pixel_size'?"),
        (["--set", "size=64"], "did you mean 'grid.size'?"),
        (["--set", "solver.name=bcbf"], "did you mean 'bcfb'?"),
        (["--set", "solver.step=fast"], 'solver.step: should be a valid number, not "fast"'),
        (["--set", "grid=3"], "grid: should be a section of keys"),
        (["--set", "seed"], "--set needs KEY=VALUE"),
        (["--pixel-size", "0.2"], "grid.pixel_size: '0.2' needs a unit, such as 0.2mas"),
        (["--pixel-size", "0.2msa"], "unknown unit 'msa'; did you mean 'mas'?"),
        (["--size", "100000"], "grid.size: should be less than or equal to 2048"),
        (["--channels", "some"], "cube.channels"),
        (["--config", "l2.yaml"], "did you mean 'l21.yaml'?"),
        (["--config", "l1", "--set", "priors.basis=bior2.2"], "'bior2.2' is not an orthogonal basis"),
        (["--config", "l1", "--set", "priors=entropy"], "'entropy' has no Lipschitz gradient"),
        (["--config", "l1", "--set", "priors={name: smooth, power: log}"], "use solver.name: tied"),
        (["--set", "priors={name: tv, basis: db2}"], "'basis' does not apply to the prior 'tv'"),
        (["--set", "priors=spectral"], "needs a cube"),
        (["--set", "version=4"], "reads versions 1 to 3, not 4"),
        (["--set", "noise={model: independent, gain: 0.1}"], "'gain' does not apply to the model 'independent'"),
        (["--set", "noise={gain: 0.01, night_gain: 0.1}"], "cannot exceed it"),
        (["--exclude-mjd", "60001"], "two values joined by a colon"),
        (["--exclude-wave", "2.2um:2.1um"], "from the lower value to the higher"),
        (["--sise", "3"], "--size"),
    ],
)
def test_a_wrong_call_names_its_cause(cli, flags, words):
    assert_refused(cli("reconstruct", "any.fits", *flags), words, status=2)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("seed: 1\nseed: 2", "line 2: 'seed' is given twice"),
        ("grid:\n\tsize: 8", "indent with spaces"),
        ("- 1", "key: value"),
        ("a: &a [*a]", "refers to itself"),
        ("a: " + "[" * 5000, "nested deeper"),
        ("#" * 300_000, "larger than the limit"),
        ("a0: &a0 [x]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i},' * 9}]\n" for i in range(12)), "aliases expanded"),
        ("seed: !!python/name:os.getpid", "constructor"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_yaml_is_refused(tmp_path, text, words):
    (tmp_path / "a.yaml").write_text(text)
    with pytest.raises(OireconError, match=words):
        load_config(tmp_path / "a.yaml")


@pytest.mark.parametrize(("model", "page"), [(Config, "configuration.md"), (SimulationConfig, "simulation.md")])
def test_every_key_is_documented(model, page):
    text, keys = (ROOT / "docs" / page).read_text(), list(_all_keys(model))
    leaves = [key for key in keys if not any(other.startswith(f"{key}.") for other in keys)]
    assert [key for key in leaves if f"`{key}`" not in text] == []


def test_a_flag_given_twice_keeps_the_last_and_warns(cli, small):
    status, out, lines = cli(
        "score", truth_of(small), "--data", small, "--wave-min", "1um", "--wave-min", "1.6um", "--json"
    )
    assert (status, json.loads(out)["n_v2"]) == (0, 60)
    assert lines[0] == "warning: --wave-min was given 2 times; only the last, 1.6um, is used"


def test_version_1_had_no_smearing_unless_it_asked(tmp_path):
    for text, smearing in [("version: 1", False), ("{version: 1, grid: {smearing: true}}", True), ("version: 2", None)]:
        (tmp_path / "a.yaml").write_text(text)
        assert load_config(tmp_path / "a.yaml").grid.smearing is smearing


def test_overrides_leave_the_callers_values_as_they_were():
    grid = {"size": 32}
    load_config(None, {"grid": grid, "grid.recentre": False})
    assert grid == {"size": 32}
