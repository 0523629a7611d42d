"""The part that the manual adds takes its place in the search."""

import re
import textwrap

import numpy as np
import pytest
from helpers import ROOT, simulated_data

from oirecon import reconstruct
from oirecon.core.grid import Grid
from oirecon.model.sky import Sky
from oirecon.search import choose


def test_a_part_written_in_one_file_wins_on_a_sky_of_its_kind(monkeypatch):
    code, names = (
        re.search(r"(?ms)^    from dataclasses.*?(?=^\S)", (ROOT / "docs" / "code.md").read_text())[0],
        {"__name__": __name__},
    )
    exec(textwrap.dedent(code), names)
    monkeypatch.setattr(choose, "FORMS", [*choose.FORMS, (names["Plummer"].from_light,)])
    grid = Grid.square(200, 0.4)
    sky = Sky((1 + (grid.radius[None] / 2.5) ** 2) ** -2, grid)
    result = reconstruct(simulated_data({"coverage": {"kind": "vlti", "exposures": 1}, "spectrum.channels": 3}, sky)[0])
    assert result.solution.priors[0][1] == "a Plummer sphere"
    own = result.sky.grid
    assert np.sum(result.image * (own.radius < 2.5)) == pytest.approx(0.5, abs=0.06)
