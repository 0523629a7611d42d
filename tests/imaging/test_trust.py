"""The verdict, and the significance tests."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from helpers import assert_refused, blob, direct_transform, observed, simulated_data, written
from scipy import optimize

from oirecon import read_image, reconstruct
from oirecon.core.grid import Grid, unit_flux
from oirecon.model.sky import Sky
from oirecon.model.truth import blurred_snr

NIGHT = {"coverage.exposures": 2, "spectrum.channels": 3, "noise.gain": 0.03, "noise.offset": "0.5deg"}


def twin_of(sky, data):
    """Return another sky that has the same visibilities on every baseline of the data."""
    small = Grid.square(24, sky.grid.field / 24)
    east, north = (axis.ravel() for axis in np.meshgrid(small.east, small.north))
    uv = np.vstack([np.zeros(2), *(o.uv.reshape(-1, 2) for o in data.observables.values())])
    transform = np.exp(-2j * np.pi * (np.outer(uv[:, 0], east) + np.outer(uv[:, 1], north)))
    true = direct_transform(unit_flux(sky.planes[0]), sky.grid, uv)
    twin = optimize.nnls(np.vstack([transform.real, transform.imag]), np.append(true.real, true.imag), maxiter=10**5)[0]
    assert np.abs(transform @ twin - true).max() < 1e-3
    return Sky(twin.reshape(1, *small.shape), small)


def test_a_sky_that_the_coverage_cannot_hold_is_not_called_good():
    settings = {"scene.name": "spiral", "coverage": {"kind": "vlti-ut", "exposures": 1}, "spectrum.channels": 3}
    data, truth = simulated_data(settings)
    assert blurred_snr(twin_of(truth, data), truth, data.resolution) < 8  # no program can tell which it was
    trust = reconstruct(data).trust
    assert trust.verdict != "good"
    assert trust.reasons


def test_a_spot_is_mapped_and_confirmed_and_the_result_stays_as_it_was(cli):
    grid = Grid.square(96, 0.04)
    spot = blob(grid, 0.6, -0.4, 0.7)
    written("a.fits", observed(NIGHT, Sky(((grid.radius < 1.5) * (1 - 0.6 * spot / spot.max()))[None], grid)))
    summary = json.loads(cli("reconstruct", "a.fits", "-o", "b.fits", "--jobs", 1, "--json")[1])
    trust = summary["trust"]
    assert (trust["verdict"], trust["reasons"]) == ("good", [])
    told = float(re.search(r"differ from the sky by about ([\d.]+)%", trust["grounds"][0])[1])
    assert -20 * np.log10(told / 100) == pytest.approx(trust["expected_db"], abs=2)
    star, own, departure = summary["sources"][0], read_image("b.fits").grid, fits.getdata("b.fits", "DEPARTURE")
    position = np.add([0.6, -0.4], (star["east_mas"], star["north_mas"]))
    distance = np.hypot(own.east - position[0], own.north[:, None] - position[1])
    assert departure[distance < 0.2].max() < -5 < departure[distance > 1].min()

    before = Path("b.fits").read_bytes()
    findings = json.loads(cli("check", "b.fits", "--jobs", 1, "--json")[1])
    strongest = next(feature for feature in findings["features"] if feature["kind"] == "spot")
    assert (strongest["confirmed"], strongest["flux"] < 0, findings["turned"]["distinguished"]) == (True, True, True)
    assert (strongest["east_mas"], strongest["north_mas"]) == pytest.approx(tuple(position), abs=0.2)
    assert Path("b.fits").read_bytes() == before
    cli("report", "b.fits")
    assert "data:image/png;base64," in Path("b.html").read_text().partition("Which features are real")[2]

    assert_refused(cli("check", "b.fits"), "exists")
    shutil.copy("a.fits", "c.fits")
    fits.setval("a.fits", "OBSERVER", value="changed")
    assert_refused(cli("check", "b.fits", "--overwrite"), "has changed since the run")
    assert_refused(cli("check", "b.fits", "--overwrite", "--data", "a.fits"), "not the data")
    Path("a.fits").unlink()
    assert_refused(cli("check", "b.fits", "--overwrite"), "was not found")
    fits.setval("b.fits", "OBSERVER", value="changed")
    assert any("not the check of this result" in line for line in cli("report", "b.fits", "--overwrite")[2])
