"""Companions that move, from Kepler's laws to the table of places."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_refused, simulated_data, simulated_file, truth_of
from scipy import integrate

from oirecon import load_config, read_image, reconstruct
from oirecon.analysis.diagnosis.choices import describe_findings
from oirecon.core.motion import ELEMENTS, Motion
from oirecon.io.result_file import recorded_summary
from oirecon.search.motion.epochs import Epoch
from oirecon.search.motion.paths import Positions

ORBIT = dict(zip(ELEMENTS, [31.0, 7.0, 0.45, 125.0, 40.0, 250.0, 60012.0], strict=True))
NIGHTS = [60000.2, 60004.2, 60011.2, 60019.2, 60027.2, 60046.2, 60054.2, 60069.2]


def pair(**motion):
    settings = {
        "coverage": {"kind": "vlti", "exposures": 3, "hours": [-1, 1]},
        "spectrum.channels": 4,
        "noise.gain": 0.03,
    }
    return settings | {"scene.stars": [{"flux": 0.8}, {"flux": 0.2, **motion}]}


def test_an_orbit_follows_gravity_and_the_usual_angles():
    period, axis, e, inclination, node, periastron, t0 = ORBIT.values()
    mass = (2 * np.pi / period) ** 2 * axis**3
    start = [axis * (1 - e), 0, 0, np.sqrt(mass * (1 + e) / (axis * (1 - e)))]
    days = np.linspace(0, 45, 12)

    def pull(_, state):
        return [*state[2:], *(-mass * state[:2] / np.hypot(*state[:2]) ** 3)]

    x, y = integrate.solve_ivp(pull, (0, 45), start, t_eval=days, rtol=1e-10, atol=1e-10).y[:2]
    (cw, co, ci), (sw, so, _) = (f(np.radians([periastron, node, inclination])) for f in (np.cos, np.sin))
    north = x * (cw * co - sw * so * ci) + y * (-sw * co - cw * so * ci)  # Thiele and Innes
    east = x * (cw * so + sw * co * ci) + y * (-sw * so + cw * co * ci)
    motion = Motion(np.array(list(ORBIT.values())), 60100)
    np.testing.assert_allclose(motion.track(t0 + days), np.column_stack([east, north]), atol=1e-6)
    odd = Motion(motion.values * [1, -1, -1, -1, 1, 1, 1] + [0, 0, 0, 0, 180, 0, 0], 60100)
    np.testing.assert_allclose(odd.canonical().track(days), odd.track(days), atol=1e-6)


def test_two_nights_whose_places_are_wrong_do_not_hide_the_orbit():
    true = Motion(np.array([14.5, 4.5, 0, 58, 11, 0, 60003.0]), 60050)
    dates = 60000 + np.array([0, 2, 25, 26, 30, 31, 32, 33, 333.0])
    aliases, epochs = np.array([[0, 0], [-4, 5.5], [4, -5]]), []
    for number, (mjd, place) in enumerate(zip(dates, true.track(dates), strict=True)):
        if number in (4, 5):  # no pair fits these, and their places are all alike
            place, doubts, misfit = np.array([-8, 25]), np.array([0, 0.1, 0.2]), 6.0
        else:
            doubts, misfit = np.array([0, 4, 4]), 0.15
        epochs.append(Epoch(mjd, place + aliases, doubts, 0.2, 1.0, misfit, np.inf, None))

    def distance(orbit):
        return np.abs(orbit.track(dates) - true.track(dates)).max()

    (best,) = Positions(epochs, 60050, 1.5).orbits(load_config().model.orbit, 1, distance)
    assert best.values[:2] == pytest.approx([14.5, 4.5], abs=0.1)


def test_an_orbit_is_found_with_no_hints_and_every_command_follows_it(cli):
    data = simulated_file(Path("a.fits"), pair(orbit=ORBIT) | {"coverage.nights": NIGHTS})
    flags = [
        "--motion",
        "orbit",
        "--set",
        "model.orbit={parallax_mas: 40, parallax_error_mas: 2}",
        "--model-out",
        "model.fits",
        "--jobs",
        1,
    ]
    summary = json.loads(cli("reconstruct", data, "-o", "b.fits", *flags, "--json")[1])
    orbit = summary["sources"][1]["orbit"]
    for name, true in ORBIT.items():
        error = (orbit[name] - true + 15.5) % 31 - 15.5 if name == "t0_mjd" else orbit[name] - true
        assert abs(error) < 4 * orbit["std"][name] < 3, name
    assert orbit["total_mass_msun"] == pytest.approx((7 / 40) ** 3 / (31 / 365.25) ** 2, rel=0.02)
    assert orbit["std"]["total_mass_msun"] / orbit["total_mass_msun"] == pytest.approx(3 * 2 / 40, rel=0.02)
    told = "".join(describe_findings(summary["sources"], ()))
    assert "for a parallax of 40.0 +- 2.0 mas" in told
    assert "the companion's periastron" in told
    truth, found = (read_image(path).composite.table[-1, 2:4] for path in (truth_of(data), "b.fits"))
    np.testing.assert_allclose(found, truth, atol=0.05)
    assert json.loads(cli("score", "b.fits", "--data", data, "--json")[1])["chi2_t3phi"] < 1.5
    assert json.loads(cli("score", truth_of(data), "--data", "model.fits", "--json")[1])["chi2"] < 0.2
    assert cli("measure", "b.fits", "-o", "t.csv", "--figure", "f.svg")[0] == cli("report", "b.fits")[0] == 0
    rows = list(csv.DictReader(Path("t.astrometry.csv").read_text().splitlines()))
    track = Motion(np.array(list(ORBIT.values())), 0).track(np.array([float(row["epoch"]) for row in rows]))
    errors = [
        (float(row["raoff"]) - east) / float(row["raoff_err"]) for row, (east, _) in zip(rows, track, strict=True)
    ]
    assert len(rows) == len(NIGHTS)
    assert 0.3 < np.std(errors) < 2.5


def test_fixed_elements_stay_fixed_and_a_short_arc_is_told():
    data = simulated_data(pair(orbit=ORBIT | {"e": 0}) | {"coverage.nights": [60000.2, 60002.2, 60005.2, 60009.2]})[0]
    orbit = {"e": 0, "i_deg": 125, "period_min_days": 20}
    result = reconstruct(data, load_config(None, {"model": {"motion": "orbit", "orbit": orbit}}))
    found = result.sources[1]["orbit"]
    assert (found["e"], found["i_deg"], found["std"]["i_deg"]) == pytest.approx((0, 125, 0))
    assert "e 0 (fixed), i 125 deg (fixed)" in "".join(describe_findings(result.sources, ()))
    assert found["period_days"] == pytest.approx(31, abs=1)
    assert any("too short an arc" in warning for warning in result.warnings)


@pytest.mark.parametrize("rate", [0, 0.6, 6])
def test_a_steady_motion_is_measured_only_where_there_is_one(rate):
    motion = {"east": "5mas", "north": "-3mas", "north_rate_mas_per_day": rate}
    data = simulated_data(pair(**motion) | {"coverage": {"exposures": 5, "hours": [-2, 2]}})[0]
    _, companion = reconstruct(data).sources
    assert (companion["separation_mas"], "mjd" in companion) == (pytest.approx(34**0.5, abs=0.02), rate > 0)
    assert companion.get("north_rate_mas_per_day", 0) == pytest.approx(rate, abs=0.15)


def test_earlier_configs_keep_a_still_sky(tmp_path):
    (tmp_path / "old.yaml").write_text("version: 2\nmodel: {background: false}\n")
    assert (load_config(tmp_path / "old.yaml").model.motion, load_config().model.motion) == ("none", "auto")
    assert load_config(tmp_path / "old.yaml", {"model.motion": "orbit"}).model.motion == "orbit"


def test_bad_calls(cli):
    simulated_file(Path("a.fits"), pair(east="5mas"))
    assert_refused(cli("reconstruct", "a.fits", "--motion", "orbit"), "needs 4 epochs, but the data have 3")
    assert_refused(cli("reconstruct", "a.fits", "--motion", "orbit", "--config", "l1.yaml"), "needs the search", 2)
    assert_refused(cli("simulate", "--set", "scene.stars=[{flux: 1, orbit: {e: 0}}]"), "also needs period_days", 2)


def test_no_warning_advises_the_flag_that_was_given(cli):
    data = simulated_file(Path("a.fits"), pair(orbit=ORBIT) | {"coverage.nights": NIGHTS[:4], "coverage.exposures": 2})
    flags = ["--by-epoch", "--set", "batch.epoch_gap=100", "--out-dir", "out", "--jobs", 1]
    assert cli("batch", data, *flags)[0] == 0
    (result,) = Path("out").glob("*.fits")
    warnings = recorded_summary(result)["warnings"]
    assert any("--motion orbit" in warning for warning in warnings)
    assert not any("--by-epoch" in warning for warning in warnings)


@pytest.mark.long
def test_a_faint_companion_in_one_snapshot_a_night_gets_its_orbit():
    """In many of these nights the true place is not the one that fits best."""
    nights = (60000.2 + np.array([4, 12, 15, 26, 85, 88, 100, 103, 130, 132, 164, 197])).tolist()
    settings = {
        "coverage": {"kind": "vlti-ut", "exposures": 1, "hours": [-1, 1], "nights": nights},
        "spectrum.channels": 6,
        "noise": {"relative": 0.01, "phase": "0.5deg", "gain": 0.03, "offset": "1deg"},
        "scene.stars": [{"flux": 0.97, "diameter": "0.7mas"}, {"flux": 0.03, "orbit": ORBIT}],
    }
    result = reconstruct(simulated_data(settings)[0], load_config(None, {"model.motion": "orbit"}))
    orbit = result.sources[1]["orbit"]
    for name in ("period_days", "a_mas", "e", "i_deg"):
        assert orbit[name] == pytest.approx(ORBIT[name], abs=4 * orbit["std"][name])
        assert orbit["std"][name] < 0.03 * ORBIT[name]


@pytest.mark.long
def test_error_bars_far_below_the_calibration_errors_do_not_lose_the_orbit():
    """Even the true orbit then has a chi-square of hundreds, as a start on the wrong fringe would."""
    orbit = dict(zip(ELEMENTS, [14.5, 4.5, 0.0, 58.0, 11.0, 0.0, 60003.0], strict=True))
    nights = (60000.2 + np.array([0, 2, 25, 26, 30, 31, 32, 33, 333])).tolist()
    bars = {"relative": 0.0005, "floor": 0.0003, "phase": "0.05deg"}
    settings = {
        "coverage": {"kind": "vlti", "exposures": 1, "hours": [-1, 1], "nights": nights},
        "spectrum.channels": 20,
        "noise": bars | {"gain": 0.03, "gain_slope": 0.02, "offset": "1deg", "spoilt": 0.15},
        "scene.stars": [{"flux": 0.75, "diameter": "1.3mas"}, {"flux": 0.25, "diameter": "0.5mas", "orbit": orbit}],
    }
    result = reconstruct(simulated_data(settings)[0], load_config(None, {"model.motion": "orbit"}))
    found = result.sources[1]["orbit"]
    assert abs(found["period_days"] - 14.5) < 4 * found["std"]["period_days"] < 0.02
