"""`oirecon report`, and its page in a browser."""

import html
import json
import re
import shlex
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from helpers import (
    QUICK,
    QUICK_FLAGS,
    ROOT,
    assert_refused,
    observed,
    rotating_disc,
    simulated_data,
    stars,
    truth_of,
    written,
)
from playwright.sync_api import expect

from oirecon import load_config, read_image, reconstruct, write_result
from oirecon.core.channels import native_channels
from oirecon.core.grid import Grid
from oirecon.core.observation import Target
from oirecon.io.yaml_text import parse
from oirecon.model.sky import Sky
from oirecon.pipeline.records import read_record
from oirecon.report.page.render import encode_page

RELEASED = ROOT / "tests" / "released"
NAME = '<img src=x onerror="document.title=1"></script>'


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """A folder with a binary at four epochs, whose names are markup, and beside it a cube across a line."""
    folder = tmp_path_factory.mktemp("results")
    for number in (2, 0, 3, 1):
        settings = {"coverage.kind": "vlti", "coverage.exposures": 1, "spectrum.channels": 3}
        observation = observed(settings, stars((0.8, 0, 0, 0, 3), (0.2, 0, 7, 2 * number - 2, 2.5)))
        tables = tuple(
            replace(t, mjd=t.mjd + 100 * number, target=np.full(len(t.mjd), NAME)) for t in observation.tables
        )
        arrays = {key: replace(a, names=("<b>A0", *a.names[1:])) for key, a in observation.arrays.items()}
        data = written(
            folder / f"{number}.oifits", replace(observation, tables=tables, arrays=arrays, targets=(Target(NAME),))
        )
        write_result(reconstruct(data, load_config(None, {"samples": 3})), folder / "epochs" / f"{'dcba'[number]}.fits")
    settings = {"coverage": {"kind": "vlti", "exposures": 1, "vis": "differential"}}
    config = load_config(
        None, QUICK | {"priors": parse(QUICK["priors"]), "cube.channels": "all", "grid.pixel_size": "0.5mas"}
    )
    write_result(
        reconstruct(written(folder / "line.oifits", observed(settings, rotating_disc())), config), folder / "line.fits"
    )
    return folder


def report(cli, *arguments):
    status, _, lines = cli("report", *arguments, "-o", "page.html", "--overwrite")
    assert status == 0, lines
    return Path("page.html")


def numbers(path):
    return json.loads(re.search(r'id="numbers">(.*?)</script>', path.read_text())[1])


def assert_redraws(page, target, control, value=None):
    before, element = page.locator(target).screenshot(), page.locator(control)
    if value is None:
        element.click()
    elif element.get_attribute("type") == "range":
        element.fill(value)
    else:
        element.select_option(value)
    assert page.locator(target).screenshot() != before, control


def point_at(page, selector, x=0.5, y=0.5):
    element = page.locator(selector).first
    element.scroll_into_view_if_needed()
    box = element.bounding_box()
    page.mouse.move(box["x"] + x * box["width"], box["y"] + y * box["height"], steps=2)


def test_each_control_changes_what_is_drawn(cli, results, opened):
    page = opened(report(cli, results / "epochs" / "a.fits"))
    for control, value in [
        ("#stretch", "log"),
        ("#stretch", "linear"),
        ("#sample", "2"),
        ("#blur", None),
        ("#contours", None),
        ("#marks", None),
        ("#close", None),
    ]:
        assert_redraws(page, "#sky", control, value)
    for control, value in [
        ("#logarithmic", None),
        ("#observable", "2"),
        ("#colour", "group"),
        ("#abscissa", "wave"),
        ("#group", "1"),
    ]:
        assert_redraws(page, "#fit", control, value)
    assert_redraws(page, "#coverage", "#group", "")
    assert_redraws(page, "#coverage", "#colour", "night")
    assert Path("page.html").stat().st_size < 10e6


def test_east_is_left_and_the_pointer_reads_the_files_value(cli, results, opened):
    page, sky = opened(report(cli, results / "epochs" / "a.fits")), read_image(results / "epochs" / "a.fits")
    point_at(page, "#sky .nsewdrag", 0.3, 0.4)
    expect(page.locator("#pixel")).to_contain_text("mas east")
    east, north, value = map(float, re.findall(r"-?\d[\d.]*(?:e[-+]\d+)?", page.inner_text("#pixel"))[:3])
    assert min(east, north) > 0
    pixel = np.abs(sky.grid.north - north).argmin(), np.abs(sky.grid.east - east).argmin()
    assert value == pytest.approx(sky.planes[0][pixel], rel=0.01, abs=1e-9)


def test_the_offered_flags_exclude_the_value_and_names_stay_text(cli, results, opened):
    page = opened(report(cli, results / "epochs" / "d.fits"))
    page.select_option("#colour", "group")
    page.select_option("#group", "0")
    point_at(page, "#fit .scatterlayer .point")
    expect(page.locator("#value")).to_contain_text("<b>A0-B2")
    assert page.inner_text("h1") == NAME
    assert "<b>A0-B2" in page.locator("#fit .legendtext").all_text_contents()
    left = [
        json.loads(cli("info", results / "0.oifits", *shlex.split(flag), "--json")[1])["n_v2"]
        for flag in page.locator("#flags code").all_inner_texts()
    ]
    assert left == [51, 36, 45, 36, 36]  # of 54: the baseline, its two stations, the exposure and the channel


def test_a_cube_has_a_slider_a_spectrum_and_line_maps(cli, results, opened):
    page = opened(report(cli, results / "line.fits"))
    assert_redraws(page, "#sky", "#plane", "8")
    assert_redraws(page, "#line", "#stretch", "log")
    assert page.locator("#velocity .heatmaplayer image").count() == 1
    for x, y, place in [(0.3, 0.3, r"at \d\S+ mas east, \d"), (0.7, 0.7, r"at -\S+ mas east, -")]:
        point_at(page, "#sky .nsewdrag", x, y)
        expect(page.locator("#spectrum .gtitle")).to_have_text(re.compile(place))


def test_a_folder_is_compared_and_played_in_the_order_of_its_dates(cli, results, opened):
    page = opened(report(cli, results / "epochs"))
    assert page.locator("#fits td:first-child").all_inner_texts() == list("dcba")
    for control, value in [
        ("#compare-stretch", "log"),
        ("#compare-blur", None),
        ("#reference", "1"),
        ("#later", None),
        ("#earlier", None),
    ]:
        assert_redraws(page, "#side-by-side", control, value)
    assert_redraws(page, "#sky", "#result", "2")
    page.click("#play")
    page.wait_for_function("() => document.getElementById('result').value === '0'")


def test_results_of_the_first_release_open(cli, opened):
    page = opened(report(cli, *sorted(RELEASED.glob("1-*.fits")), "--data", RELEASED / "data.oifits"))
    for number in range(3):
        page.select_option("#result", str(number))
        assert page.locator("#fit .point").count() > 50


def test_missing_or_changed_data_are_told_and_can_be_given(cli, small, opened):
    shutil.copy(small, "a.oifits")
    cli("reconstruct", "a.oifits", *QUICK_FLAGS, "-o", "a.fits")
    fits.setval("a.oifits", "OBSERVER", value="changed")
    assert "a.oifits has changed since the run" in report(cli, "a.fits").read_text()
    assert "the hashes of the files differ" in report(cli, "a.fits", "--data", "a.oifits").read_text()
    assert 'class="remark"' not in report(cli, "a.fits", "--data", small).read_text()
    Path("a.oifits").unlink()
    page = opened(report(cli, "a.fits"))
    assert "a.oifits was not found" in page.inner_text("#warnings")
    assert page.locator("#sky .heatmaplayer image").count() == 1
    assert page.locator("#data").is_hidden()


def test_the_command_on_the_page_repeats_the_run(cli, small):
    cli("reconstruct", small, *QUICK_FLAGS, "--wave-min", "1.6um", "-o", "a b.fits")
    command = html.unescape(re.search(r"<pre>oirecon (.*?)</pre>", report(cli, "a b.fits").read_text())[1])
    assert cli(*shlex.split(command))[0] == 0
    np.testing.assert_array_equal(fits.getdata("again.fits"), fits.getdata("a b.fits"))


def test_a_large_result_is_thinned_says_so_and_keeps_the_worst_residual(results, tmp_path, opened):
    record, grid = read_record(results / "line.fits", []), Grid.square(200, 0.1)
    data = simulated_data(
        {"scene.size": 16, "coverage.exposures": 8, "spectrum.channels": 250}, cube=True, t3amp=False
    )[0]
    data = data.transform(
        lambda kind, o: replace(o, value=o.value + 999 * (np.arange(len(o)) == 12345) * (kind == "v2"))
    )
    planes = np.random.default_rng(0).random((250, *grid.shape))
    sky = Sky(planes, grid, native_channels(data.column("wave"), data.column("band")))
    maps = {"SIGNIFICANCE": planes, "SAMPLES": np.array([planes] * 3, np.float32)}
    (path := tmp_path / "large.html").write_bytes(encode_page([replace(record, sky=sky, data=data, maps=maps)]))
    assert path.stat().st_size < 40e6
    assert max(numbers(path)["results"][0]["observables"][0]["value"]) > 998
    page = opened(path)
    assert "of 30,000 values" in page.inner_text("#thinned")
    assert "mean of 2 x 2" in page.inner_text("#warnings")
    assert_redraws(page, "#sky", "#plane", "200")


def test_bad_calls(cli, small, results):
    assert_refused(cli("report", small, "-o", "a.html"), "not written by oirecon")
    assert_refused(cli("report", truth_of(small), "-o", "a.html"), "not a reconstruction")
    assert_refused(cli("report", "."), "holds no result")
    assert_refused(cli("report", results / "line.fits", "-o", "a.fits"), "should end in .html", status=2)
    assert_refused(cli("report", results / "line.fits", "-o", report(cli, results / "line.fits")), "exists")
