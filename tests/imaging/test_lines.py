"""Emission lines from skies that are written out here, and not drawn by the parts that fit them."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.io import fits
from astropy.table import Table
from astropy.time import Time
from astropy.utils import iers
from helpers import assert_refused, blob, direct_transform, observed, written

from oirecon import fit, load_config, load_data
from oirecon.core.channels import Channels
from oirecon.core.grid import Grid, centroid, unit_flux
from oirecon.core.observation import Target
from oirecon.model.parameters import Parameters
from oirecon.model.parts.keplerian import Keplerian
from oirecon.model.sky import Sky
from oirecon.search.cubes.line import find_line
from oirecon.selection.frame import earth_velocity

LIGHT, REST = 299_792.458, 2.166e-6
SPEEDS = np.arange(-10, 11) * 45.0
NIGHT = {"coverage": {"kind": "vlti", "exposures": 2, "vis": "differential"}, "noise.phase": "0.3deg"}
DISC = {"inner_radius": 0.8, "outer_radius": 3.0, "inclination": 55.0, "pa": 250.0, "speed": 320.0, "strength": 0.7}


def keplerian_light(grid, fwhm, power=0):
    """Return the line of DISC in each channel, over the continuum's flux."""
    east, north, angle = grid.east, grid.north[:, None], np.radians(DISC["pa"])
    x = east * np.sin(angle) + north * np.cos(angle)
    y = (east * np.cos(angle) - north * np.sin(angle)) / np.cos(np.radians(DISC["inclination"]))
    radius = np.hypot(x, y) + 1e-9
    velocity = (
        DISC["speed"] * (radius / DISC["inner_radius"]) ** -0.5 * np.sin(np.radians(DISC["inclination"])) * x / radius
    )
    light = (radius > DISC["inner_radius"]) * (radius < DISC["outer_radius"]) * radius**power
    light = light * 0.5 ** np.minimum((2 * (SPEEDS[:, None, None] - velocity) / fwhm) ** 2, 99)
    return DISC["strength"] * light / light.sum(axis=(1, 2)).max()


def seen(planes, grid):
    """Return an observation of a cube, with a spectrum that has no noise."""
    wave = REST * (1 + SPEEDS / LIGHT)
    observation = observed(NIGHT, Sky(planes, grid, Channels.nearest(wave, np.gradient(wave))))
    *tables, flux = observation.tables
    total = planes.sum(axis=(1, 2))[None]
    return replace(observation, tables=(*tables, replace(flux, columns={"FLUXDATA": total, "FLUXERR": total / 300})))


def test_a_keplerian_disc_has_the_visibilities_and_the_profile_of_its_definition():
    grid, wave = Grid.square(400, 0.016), REST * (1 + SPEEDS / LIGHT)
    light, uv = keplerian_light(grid, 100, power=-1), np.random.default_rng(0).uniform(-0.3, 0.3, (6, 2))
    disc = Keplerian(Parameters.of([0, 0, *DISC.values(), -1, 80, 0], 0), 1.5, wave, REST, 60)
    values = disc.parameters.values
    np.testing.assert_allclose(np.exp(disc.log_ratios(values[None])[0]), light.sum(axis=(1, 2)), atol=0.01)
    for channel in (5, 10, 13):
        found = disc.centred(values[2:, None], uv, np.full(len(uv), wave[channel]))[:, 0]
        np.testing.assert_allclose(found, direct_transform(unit_flux(light[channel]), grid, uv), atol=0.015)
        drawn = disc.draw(coarse := Grid.square(80, 0.08), np.zeros(2))[channel]
        np.testing.assert_allclose(found, direct_transform(drawn, coarse, uv), atol=0.015)


@pytest.mark.long
def test_fit_finds_a_keplerian_disc_with_no_guess(tmp_path):
    grid = Grid.square(128, 0.06)
    path = written(tmp_path / "a.fits", seen(blob(grid, 0, 0, 0.7) + keplerian_light(grid, np.hypot(60, 45)), grid))
    model = {"star": {"shape": "gaussian"}, "gas": {"shape": "keplerian", "line_width": "60km/s"}}
    gas = fit(path, model, load_config(None, {"cube.rest_wavelength": "2.166um"})).parts["gas"]
    for key, true in zip(
        ("inner_radius_mas", "outer_radius_mas", "inclination_deg", "pa_deg", "speed_km_s", "strength"),
        DISC.values(),
        strict=True,
    ):
        assert gas["std"][key] < 0.1 * true
        assert gas[key] == pytest.approx(true, abs=3 * gas["std"][key] + 0.01 * true)


def barely_resolved():
    """Return the planes and the line's light. The gas is a third of the resolution wide, and recedes towards PA 120."""
    grid = Grid.square(64, 0.06)
    along = grid.east * np.sin(np.radians(120)) + grid.north[:, None] * np.cos(np.radians(120))
    light = blob(grid, 0, 0, 0.8) * np.exp(-(((SPEEDS[:, None, None] - 300 * along) / 50) ** 2) / 2)
    light *= 0.6 / light.sum(axis=(1, 2)).max()
    return grid, blob(grid, 0, 0, 0.3) + light, light


def test_a_barely_resolved_line_gets_its_photocentres_maps_tables_and_figure(cli):
    grid, planes, light = barely_resolved()
    written("a.fits", seen(planes, grid))
    flags = ["--channels", "auto", "--no-figure", "--json"]
    summary = json.loads(cli("reconstruct", "a.fits", "-o", "b.fits", *flags)[1])
    line = summary["line"]
    assert "gas" in summary["parts"]
    assert line["line_shift"]["pa_deg"] == pytest.approx(120, abs=4)
    assert line["phase_shift"]["size_mas"] == pytest.approx(line["shift"]["size_mas"], rel=0.1)

    (values,) = json.loads(cli("measure", "b.fits", "--json", "-o", "c.ecsv", "--figure", "c.svg")[1])
    for key, true in (("photocentre", planes), ("phase_photocentre", planes), ("line_photocentre", light)):
        pulls = []
        for plane in (values["planes"][number] for number in line["planes"]):
            channel = np.abs(REST * (1 + SPEEDS / LIGHT) - plane["wave_m"]).argmin()
            for axis, offset in zip(("east_mas", "north_mas"), centroid(true[[channel]], grid), strict=True):
                # The phases alone take the gas for a point, which it is only to a few per cent.
                bias = 0.04 * offset if key == "phase_photocentre" else 0
                pulls.append((plane[key][axis] - offset) / np.hypot(plane[key]["std"][axis], bias))
        assert 0.3 < np.sqrt(np.mean(np.square(pulls))) < 2, key
    table = Table.read("c.planes.ecsv")
    assert table["velocity_km_s"].unit == "km/s"
    peak = table[table["line_ratio"].argmax()]
    assert peak["part_gas_flux"] == pytest.approx(0.6 / 1.6, abs=3 * peak["part_gas_flux_std"])
    assert peak["part_gas_flux_std"] < 0.02
    assert all(title in Path("c.svg").read_text() for title in ("Dispersion", "+45 km/s", "of the line alone"))
    with fits.open("b.fits") as hdus:
        is_bright = np.isfinite(hdus["VELOCITY"].data)
        assert np.count_nonzero(is_bright) > 50
        assert 50 < np.nanmedian(hdus["DISPERSION"].data) < np.hypot(50, 300 * 0.8 / 2.355)
        for name in ("LINE", "VELOCITY", "DISPERSION"):
            error = hdus[f"{name}_STD"].data[is_bright]
            assert 0 < np.median(error) < 0.5 * np.nanmax(hdus[name].data)


@pytest.mark.parametrize(
    ("flux", "expected"),
    [
        (lambda v: 1 + 0.5 * np.exp(-((v / 90) ** 2)), 0.5),
        (lambda v: 1 + 0.8 * np.exp(-(((np.abs(v) - 180) / 60) ** 2)), 0.8),
        (lambda v: 1 + np.exp(-((v / 120) ** 2)) - 0.6 * np.exp(-(((v + 270) / 40) ** 2)), 1.0),
        (lambda v: 1 - 0.5 * np.exp(-((v / 150) ** 2)), None),
        (lambda v: 1 + v / 5000, None),
    ],
    ids=["one peak", "two peaks", "P Cygni", "absorption", "a slope"],
)
def test_the_line_is_found_in_the_spectrum(tmp_path, flux, expected):
    grid = Grid.square(16, 0.2)
    path = written(tmp_path / "a.fits", seen(blob(grid, 0, 0, 1) * flux(SPEEDS)[:, None, None], grid))
    line = find_line(load_data(path), None)
    if expected is None:
        assert line is None
    else:
        assert line.ratio.max() == pytest.approx(expected, rel=0.02)
        assert line.centre == pytest.approx(REST, rel=15 / LIGHT)


def test_the_earths_velocity_is_astropys_correction():
    dates, place = np.array([58000.2, 58100.7, 58230.1]), SkyCoord(111.5, -14.2, unit="deg")
    with iers.conf.set_temp("auto_download", False):
        pole = EarthLocation.from_geodetic(0, -90)
        expected = place.radial_velocity_correction(obstime=Time(dates, format="mjd"), location=pole)
    found = earth_velocity(Target("a", 111.5, -14.2), dates)
    np.testing.assert_allclose(found, expected.to_value(units.km / units.s), atol=0.02)


def test_two_seasons_meet_at_the_barycentre(cli):
    grid, target, dates = Grid.square(16, 0.2), Target("a", 0.1, 0), (58650.0, 58835.0)
    corrections = earth_velocity(target, np.array(dates))
    assert corrections[0] > 25 > -25 > corrections[1]
    for number, (date, correction) in enumerate(zip(dates, corrections, strict=True)):
        line = np.exp(-(((SPEEDS + correction - 50) / 90) ** 2))[:, None, None]
        observation = seen(blob(grid, 0, 0, 0.5) + line * blob(grid, 0.4, 0, 1), grid)
        tables = (
            replace(t, mjd=t.mjd - t.mjd.min() + date, target=np.full(len(t.mjd), "a")) for t in observation.tables
        )
        written(f"{number}.fits", replace(observation, tables=tuple(tables), targets=(target,)))
    config = load_config(None, {"cube.channels": "all", "cube.frame": "barycentric"})
    for files in (["0.fits"], ["1.fits"], ["0.fits", "1.fits"]):
        line = find_line(load_data(files, config), None)
        assert (line.centre / REST - 1) * LIGHT == pytest.approx(50, abs=1.5)
        assert line.width / REST * LIGHT == pytest.approx(90 / 2**0.5, rel=0.08)
    plain, moved = load_data("0.fits"), load_data("0.fits", config)
    np.testing.assert_allclose(moved["v2"].uv, plain["v2"].uv, rtol=1e-6)

    flags = ["--channels", "all", "--no-figure", "--set", "cube.frame=barycentric"]
    assert cli("reconstruct", "0.fits", "1.fits", "-o", "b.fits", *flags)[0] == 0
    with fits.open("b.fits") as hdus:
        assert hdus[0].shape[0] == len(SPEEDS)
        assert {hdus[name].header["SPECSYS"] for name in (0, "STD", "VELOCITY")} == {"BARYCENT"}
        chi2 = hdus[0].header["CHI2"]
    scores = json.loads(cli("score", "b.fits", "--data", "0.fits", "--data", "1.fits", "--json")[1])
    assert scores["chi2"] == pytest.approx(chi2, rel=0.01)


def test_what_a_line_cannot_be_fitted_to_is_refused(cli):
    grid = Grid.square(16, 0.2)
    observation = seen(blob(grid, 0, 0, 1) * np.ones((len(SPEEDS), 1, 1)), grid)
    written("a.fits", replace(observation, targets=(replace(observation.targets[0], ra=0, dec=0),)))
    assert_refused(cli("fit", "a.fits", "--model", "gaussian+keplerian"), "no emission line is resolved")
    assert_refused(cli("fit", "a.fits", "--model", "keplerian"), "a line needs a continuum", 2)
    flags = ["--channels", "all", "--set", "cube.frame=barycentric"]
    assert_refused(cli("reconstruct", "a.fits", *flags), "needs the position")
