"""Seeded damage to our own files must give a result or a one-line error that we meant to give."""

import numpy as np
import pytest
from helpers import QUICK_FLAGS, ROOT, assert_refused, edited, simulated_file

from oirecon import OireconError, load_config
from oirecon.io.config_file import _all_keys, parse_assignment
from oirecon.settings.config import Config

pytestmark = pytest.mark.filterwarnings("ignore")

NUMBERS = [0, -1, 1, 1e-30, 1e30, -1e30, np.nan, np.inf, 12345]
WORDS = ["", "auto", "-1", "0", "1e999", ".nan", "[]", "[1, [2]]", "{a: b}", "true", "all", "3mas", "*a", "é", "~", "'"]


def assert_result_or_one_line(outcome):
    if outcome[0]:
        assert_refused(outcome, "", outcome[0])
        assert outcome[0] in (1, 2)


@pytest.fixture(scope="module")
def rich_file(tmp_path_factory):
    settings = {"coverage.exposures": 1, "coverage.vis": "differential", "spectrum.channels": 3}
    return simulated_file(tmp_path_factory.mktemp("rich") / "a.oifits", settings | {"scene.spectral_spread": 1})


@pytest.mark.parametrize("seed", range(60))
def test_damaged_bytes(cli, rich_file, tmp_path, seed):
    random, content = np.random.default_rng(seed), bytearray(rich_file.read_bytes())
    meaningful = np.flatnonzero(~np.isin(np.frombuffer(content, np.uint8), [0, 32]))
    for position in random.choice(meaningful, random.choice([1, 3, 20])):
        content[position] = random.choice([random.integers(256), *b"0123456789 '"])
    (tmp_path / "a.fits").write_bytes(content[: random.integers(len(content))] if seed % 10 == 0 else content)
    assert_result_or_one_line(cli("info", "a.fits"))


@pytest.mark.parametrize("seed", range(30))
def test_damaged_values(cli, rich_file, seed):
    random = np.random.default_rng(seed)
    with edited(rich_file, "a.fits") as hdus:
        for _ in range(random.integers(1, 6)):
            table = hdus[random.choice(["OI_VIS2", "OI_T3", "OI_VIS", "OI_WAVELENGTH", "OI_FLUX"])]
            column = table.data[random.choice([c.name for c in table.columns if c.format[-1] in "DE"])]
            column[random.random(column.shape) < random.choice([0.1, 1])] = random.choice(NUMBERS)
    solver = ["--set", "solver={name: bcfb, max_iterations: 2}", "--set", "priors={name: tv, weight: 1}"]
    flags = [*QUICK_FLAGS, *solver * (seed % 2), *["--channels", "all"] * (seed % 3 == 0)]
    assert_result_or_one_line(cli("reconstruct", "a.fits", *flags))


@pytest.mark.parametrize("seed", range(5))
def test_damaged_settings(tmp_path, seed):
    random, keys, refusals = np.random.default_rng(seed), list(_all_keys(Config)), []
    presets = sorted((ROOT / "configs").glob("*.yaml"))
    for _ in range(100):
        text = bytearray(random.choice(presets).read_bytes())
        for position in random.integers(len(text), size=random.integers(4)):
            text[position : position + random.integers(3)] = random.choice([*WORDS, *"\n:-\t&!|>%\0"]).encode()
        (tmp_path / "a.yaml").write_bytes(text)
        try:
            load_config(tmp_path / "a.yaml", dict([parse_assignment(f"{random.choice(keys)}={random.choice(WORDS)}")]))
        except OireconError as error:
            refusals.append(str(error))
    assert 10 < len(refusals) < 100
    assert not any("\n" in message for message in refusals)


def test_a_cube_past_the_limit_is_refused_before_any_work(cli, tmp_path):
    path = simulated_file(tmp_path / "a.oifits", {"coverage.exposures": 1, "spectrum.channels": 20})
    assert_refused(cli("reconstruct", path, "--channels", "all", "--size", 2048), "too many pixels in the cube")
    assert_refused(
        cli("reconstruct", path, "--pixel-size", "0.0001mas", "--set", "start.kind=point"), "too many pixels"
    )
