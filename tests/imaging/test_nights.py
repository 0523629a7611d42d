"""Calibration errors are learned, and bad data are named."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import observed, simulated_data, stars, written

from oirecon import load_config, reconstruct
from oirecon.io.result_file import recorded_summary
from oirecon.model.truth import blurred_snr

RING = {"scene.name": "ring", "coverage.exposures": 4, "spectrum.channels": 5}
BINARY = {"coverage.exposures": 3, "spectrum.channels": 4}


def binary(east=3.0, north=2.0):
    return stars((0.75, 0, 0, 0, 0.5), (0.25, 0, east, north, 0))


@pytest.mark.long
def test_the_sizes_are_learned_and_the_image_gains():
    data, truth = simulated_data(RING | {"noise.gain": 0.08, "noise.offset": "3deg"})
    data = data.with_errors_times(0.5)
    learned, plain = (reconstruct(data, load_config(None, {"noise.model": model})) for model in ("auto", "independent"))
    sizes = [learned.noise[key] for key in ("gain", "offset_deg", "scale_v2", "scale_t3phi", "chi2")]
    assert sizes == pytest.approx([0.08, 3, 2, 2, 1], rel=0.3)
    assert learned.chi2["v2"] > 5  # it stays the plain chi-square
    assert not any("poor fit" in warning for warning in learned.warnings)
    assert (plain.noise["gain"], plain.noise["scale_v2"]) == (0, 1)
    assert blurred_snr(learned.sky, truth, data.resolution) > blurred_snr(plain.sky, truth, data.resolution) + 3


def test_clean_data_have_no_gains_unless_the_settings_fix_them():
    data = simulated_data(BINARY, binary())[0]
    noise = reconstruct(data).noise
    assert noise["gain"] < 0.01
    assert noise["offset_deg"] < 0.3
    noise = reconstruct(data, load_config(None, {"noise": {"gain": 0.04, "offset": "1deg", "scale_v2": 2}})).noise
    assert [noise[key] for key in ("gain", "offset_deg", "scale_v2")] == pytest.approx([0.04, 1, 2])


def spoilt(data, where, factor):
    return data.transform(lambda kind, o: replace(o, value=o.value * np.where(where(o) & (kind == "v2"), factor, 1)))


@pytest.mark.parametrize(
    ("where", "factor", "words"),
    [
        (lambda o: (o.stations == 2).any(axis=1), 0.55, "--exclude-station S1 removes it"),
        (lambda o: (np.sort(o.stations)[:, 1:] == [0, 1]).all(axis=1), 0.55, "--exclude-baseline E1-E2 removes it"),
        (lambda o: np.arange(len(o)) % 70 == 5, 40, "outliers: 3 values"),
    ],
    ids=["station", "baseline", "values"],
)
def test_the_culprit_is_named_and_the_binary_is_right(where, factor, words):
    result = reconstruct(spoilt(simulated_data(BINARY, binary(), t3amp=False)[0], where, factor))
    assert any(words in warning for warning in result.warnings), result.warnings
    _, companion = result.sources
    assert (companion["flux"], companion["separation_mas"]) == pytest.approx((0.25, np.hypot(3, 2)), rel=0.02)


def test_a_bad_night_is_named():
    data = simulated_data(BINARY | {"coverage.kind": "vlti"}, stars((0.8, 0, 0, 0, 1), (0.2, 0, 6, 3, 0)), t3amp=False)[
        0
    ]
    (warning,) = reconstruct(spoilt(data, lambda o: o.mjd > 60001.5, 0.5)).warnings
    assert "--exclude-mjd 60001.874:60002.126" in warning


def test_an_object_that_changed_is_told_and_imaged_by_epoch(cli):
    small = {"coverage.exposures": 1, "spectrum.channels": 3}
    early, late = observed(small, binary(3, 2)), observed(small | {"seed": 1}, binary(2, -3))
    written("early.fits", early)
    written("late.fits", replace(late, tables=tuple(replace(table, mjd=table.mjd + 200) for table in late.tables)))
    lines = cli("reconstruct", "early.fits", "late.fits", "--jobs", 1)[2]
    assert any("the object changed" in line and "--by-epoch" in line for line in lines)

    batch = ["batch", "late.fits", "early.fits", "--by-epoch", "--out-dir", "out", "--json", "--jobs", 1]
    assert json.loads(cli(*batch)[1])["ok"] == 2
    first, second = summaries = [recorded_summary(path) for path in sorted(Path("out").glob("*.fits"))]
    assert (first["shape"], first["pixel_size_mas"]) == (second["shape"], second["pixel_size_mas"])
    assert [(s["sources"][0]["east_mas"], s["sources"][0]["north_mas"]) for s in summaries] == [(0, 0), (0, 0)]
    angles = [summary["sources"][1]["pa_deg"] for summary in summaries]
    assert angles == pytest.approx(np.degrees([np.arctan2(3, 2), np.arctan2(2, -3)]), abs=0.5)
    assert json.loads(cli(*batch)[1])["skipped"] == 2
