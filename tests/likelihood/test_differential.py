"""Differential values, written here from their definitions, must cost the true sky nothing."""

import json
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from helpers import QUICK_FLAGS, blob, observed, written

from oirecon import load_config, load_data
from oirecon.core.channels import Channels
from oirecon.core.grid import Grid
from oirecon.likelihood.goodness import GoodnessOfFit
from oirecon.model.sky import Sky

SETTINGS = {"coverage": {"kind": "vlti", "exposures": 1, "vis": "absolute"}, "noise.add": False}
GRID, WAVE = Grid.square(64, 0.5), np.linspace(1.5e-6, 1.75e-6, 8)


def sky_at(east):
    planes = [blob(GRID, east, 0, 1) + 0.3 * np.sin(number) ** 2 * blob(GRID, east + 2, 1, 1) for number in range(8)]
    return Sky(np.array(planes), GRID, Channels.nearest(WAVE, np.gradient(WAVE)))


def differential(references, order):
    """Return an observation in which each channel is relative to a polynomial through its reference channels."""
    observation = observed(SETTINGS, sky_at(0))
    table = next(table for table in observation.tables if table.name == "OI_VIS")
    number, columns = 1e-6 / table.wave, dict(table.columns)
    for name, relative in (("VISPHI", np.subtract), ("VISAMP", np.divide)):
        fitted = [
            np.polyval(np.polyfit(number[used], columns[name][:, used].T, order), number[channel])
            for channel, used in enumerate(references)
        ]
        columns[name] = relative(columns[name], np.transpose(fitted))
    keywords = {"AMPTYP": "differential", "PHITYP": "differential", "AMPORDER": order, "PHIORDER": order}
    maps = np.broadcast_to(references, (len(table.mjd), 8, 8))
    table = replace(table, columns=columns, keywords=keywords, references=maps)
    return replace(observation, tables=(*(t for t in observation.tables if t.name == "OI_VIS2"), table))


def chi2(path, sky):
    return GoodnessOfFit.of(
        sky, load_data(path, load_config(None, {"cube.channels": "all", "data.visamp": "use"}))
    ).chi2


EVERY = np.ones((8, 8), bool)
HALVES = np.arange(8)[:, None] // 4 != np.arange(8) // 4


@pytest.mark.parametrize(
    ("references", "order"), [(EVERY, 0), (EVERY, 1), (EVERY, 2), (HALVES, 0), (~np.eye(8, dtype=bool), 0)]
)
def test_reference_channels_and_orders(tmp_path, references, order):
    path = written(tmp_path / "a.fits", differential(references, order))
    right, wrong = chi2(path, sky_at(0)), chi2(path, replace(sky_at(0), planes=sky_at(0).planes[:, :, ::-1]))
    assert right["diffphi"] < 1e-6
    assert right["diffamp"] < 0.05
    assert wrong["diffphi"] > 3


def test_a_shift_that_winds_the_phases_costs_nothing(tmp_path):
    assert chi2(written(tmp_path / "a.fits", differential(EVERY, 1)), sky_at(-13))["diffphi"] < 1e-4


def test_the_model_as_oifits_holds_the_fitted_values(cli):
    written("a.fits", differential(HALVES, 0))
    summary = json.loads(
        cli("reconstruct", "a.fits", *QUICK_FLAGS, "--channels", "all", "--model-out", "m.fits", "--json")[1]
    )
    data, model = (fits.getdata(path, "OI_VIS") for path in ("a.fits", "m.fits"))
    found = np.mean(((data["VISPHI"] - model["VISPHI"]) / data["VISPHIERR"]) ** 2)
    assert found == pytest.approx(summary["chi2_diffphi"], rel=1e-3)
