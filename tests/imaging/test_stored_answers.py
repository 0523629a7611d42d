"""Ten small nights whose automatic results are stored, so that no change of them goes unseen.

After a change that is meant to alter them, store them anew with
``PYTHONPATH=tests python tests/imaging/test_stored_answers.py``, and say why in the commit.
"""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import blob, simulated_data, stars

from oirecon import load_config, reconstruct
from oirecon.core.grid import Grid, centroid, regrid, unit_flux
from oirecon.core.running.executor import Executor, available_cores
from oirecon.operators.alignment import Aligner
from oirecon.operators.blur import blur

STORED = Path(__file__).with_name("stored_answers.json")
GRID = Grid.square(96, 0.08)
CHARA = {"coverage.exposures": 2, "spectrum.channels": 3, "noise.gain": 0.03}
VLTI = CHARA | {"coverage.kind": "vlti"}
# With errors in proportion, the few triple amplitudes in a star's nulls would make the chi-square a matter of rounding.
ACROSS_NULLS = CHARA | {"noise.t3amp": 0.001, "spectrum.smearing": True}
FACE = np.clip(1 - (GRID.radius / 1.3) ** 2, 0, None) ** 0.1
RING = np.exp(-(((np.hypot(GRID.east, GRID.north[:, None] / 0.7) - 1.4) / 0.35) ** 2)) * (1 + 0.15 * GRID.east)
CLUMPS = blob(GRID, 0, 0, 2.2) + 0.3 * blob(GRID, 1.2, 0.6, 1.2) + 0.15 * blob(GRID, -0.9, 1.0, 0.9)


def light(image, *star_rows, pixel=GRID.pixel):
    return stars(*star_rows, image=unit_flux(image)[None], pixel=pixel)


# The night, the sky, and the settings of the reconstruction.
CASES = {
    "pair": (VLTI, stars((0.8, 0, 0, 0, 0), (0.2, 0, 7, -4, 0)), {}),
    "faint companion": (CHARA, stars((0.97, 0, 0, 0, 0.7), (0.03, 0, -3, 2, 0)), {}),
    "triple": (CHARA, stars((0.6, 0, 0, 0, 0), (0.25, 0, 2, 1, 0), (0.15, 0, -1, 3, 0)), {}),
    "plain star": (ACROSS_NULLS, light(FACE), {}),
    "spotted star": (
        ACROSS_NULLS,
        light(FACE * (1 - 0.6 * 0.5 ** (((GRID.east - 0.4) ** 2 + GRID.north[:, None] ** 2) / 0.1))),
        {},
    ),
    "clumps": (CHARA, light(CLUMPS), {}),
    "ring": (CHARA, light(RING), {}),
    "young star": (VLTI, light(RING, (0.4, -4, 0, 0, 0), pixel=0.25), {}),
    "star in a halo": (CHARA, light(blob(GRID, 0.2, 0, 2.5), (0.6, 0, 0, 0, 0.6)), {}),
    "pair of two colours": (CHARA, stars((0.7, -4, 0, 0, 0), (0.3, 0, 2, -1, 0)), {"cube.channels": "all"}),
}
SOURCE_KEYS = "flux", "separation_mas"


def thumbnail_grid(resolution):
    return Grid.square(24, resolution / 2)


def answer(name, rounding=0.0):
    night, sky, settings = CASES[name]
    data = simulated_data(night, sky, cube=bool(settings))[0].with_errors_times(1 + rounding)
    result = reconstruct(data, load_config(None, settings))
    grid, image = result.sky.grid, result.sky.planes.mean(axis=0, keepdims=True)
    seen = regrid(
        blur(image, data.resolution / grid.pixel), grid, thumbnail_grid(data.resolution), centroid(image, grid)
    )
    return {
        "resolution": round(data.resolution, 6),
        "chi2": round(result.fit.overall, 3),
        "expected_db": round(result.trust.expected_db, 1),
        "sources": [{key: round(source[key], 4) for key in SOURCE_KEYS} for source in result.sources],
        "thumbnail": [" ".join(f"{value:3.0f}" for value in row) for row in 999 * seen[0] / seen.max()],
    }


def pixels_of(stored):
    return np.array([[row.split() for row in stored["thumbnail"]]], float)


@pytest.mark.long
@pytest.mark.parametrize("name", CASES)
def test_the_automatic_route_gives_its_stored_answer(name):
    """The bounds leave room for another processor's rounding, and are well inside each result's own errors."""
    stored, found = json.loads(STORED.read_text())[name], answer(name)
    grid = thumbnail_grid(stored["resolution"])
    assert Aligner(pixels_of(stored), grid, grid.pixel).snr(pixels_of(found), grid) > 33
    assert found["chi2"] == pytest.approx(stored["chi2"], rel=0.03)
    assert found["expected_db"] == pytest.approx(stored["expected_db"], abs=2)
    assert found["sources"] == [pytest.approx(source, rel=0.01) for source in stored["sources"]]


def typical_answer(name):
    """Processors round differently, and the search feels that. So the chi-square moves towards the middle of a few."""
    own, *others = (answer(name, rounding) for rounding in 1e-6 * np.arange(7))
    chi2 = [each["chi2"] for each in (own, *others)]
    middle = np.clip((min(chi2) + max(chi2)) / 2, 0.98 * own["chi2"], 1.02 * own["chi2"])
    return own | {"chi2": round(float(middle), 3)}


if __name__ == "__main__":
    answers = Executor(available_cores()).map(typical_answer, list(CASES))
    STORED.write_text(json.dumps(dict(zip(CASES, answers, strict=True)), indent=1) + "\n")
