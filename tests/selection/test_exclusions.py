import json

import pytest
from helpers import assert_refused, simulated_file, truth_of

NIGHTS = {"coverage.kind": "vlti", "coverage.exposures": 2, "spectrum.channels": 3}


@pytest.fixture(scope="module")
def nights(tmp_path_factory):
    """Three nights of two exposures, on the stations A0 B2 D0 C1, then K0 G2 D0 J3, then A0 G1 J2 J3."""
    return simulated_file(tmp_path_factory.mktemp("nights") / "a.oifits", NIGHTS)


@pytest.mark.parametrize(
    ("flags", "baselines", "triangles"),
    [
        ([], 108, 72),
        (["--exclude-station", "a0"], 72, 36),
        (["--exclude-baseline", "D0-K0"], 102, 60),
        (["--exclude-baseline", "K0-D0", "--exclude-station", "B2"], 84, 42),
        (["--exclude-mjd", "60000.5:60001.5"], 72, 48),
        (["--mjd-min", "60000.5", "--mjd-max", "60001.5"], 36, 24),
        (["--exclude-wave", "1.6um:1.8um"], 36, 24),
    ],
)
@pytest.mark.parametrize("command", ["info", "score"])
def test_what_each_flag_leaves(cli, nights, command, flags, baselines, triangles):
    files = [nights] if command == "info" else [truth_of(nights), "--data", nights]
    counts = json.loads(cli(command, *files, *flags, "--json")[1])
    assert (counts["n_v2"], counts["n_t3phi"]) == (baselines, triangles)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--exclude-station", "A1"], "matches nothing; the data hold the stations A0, B2"),
        (["--exclude-baseline", "A0-K0"], "the baselines A0-B2, A0-C1"),
        (["--exclude-mjd", "1:2"], "the nights 59999.874:60000.126"),
        (["--exclude-wave", "2um:3um"], "1.5 to 1.75 um"),
        (["--mjd-min", "70000"], "leaves no data (the data span 1.5 to 1.75 um; the nights"),
    ],
)
def test_an_exclusion_that_matches_nothing_or_everything_lists_what_there_is(cli, nights, flags, words):
    assert_refused(cli("reconstruct", nights, *flags), words)


def test_info_lists_nights_stations_and_baselines(cli, nights):
    info = json.loads(cli("info", nights, "--json")[1])
    assert [len(info[key]) for key in ("nights", "stations", "baselines")] == [3, 9, 18]
