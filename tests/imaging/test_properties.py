"""What must not change when the same sky is observed, or the same data are written, in another way."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import blob, observed, stars, written
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from oirecon import load_data, reconstruct
from oirecon.core.grid import Grid, unit_flux
from oirecon.model.sky import Sky
from oirecon.model.truth import blurred_snr
from oirecon.selection.values import select
from oirecon.settings.data import DataConfig

NIGHT = {"coverage.exposures": 2, "spectrum.channels": 3, "noise.gain": 0.03}
GRID = Grid.square(64, 0.1)
CLOUD = unit_flux(blob(GRID, 0, 0, 2.2) + 0.3 * blob(GRID, 1.2, 0.6, 1.2) + 0.15 * blob(GRID, -0.9, 1.0, 0.9))[None]
PAIR = stars((0.8, 0, 0, 0, 0.7), (0.2, 0, 3, -2, 0))
SEEDS = st.integers(0, 2**32 - 1)


def examples(count):
    return settings(max_examples=count, derandomize=True, deadline=None, database=None)


def rows_of(table, rows):
    own = {name: getattr(table, name)[rows] for name in ("target", "mjd", "stations", "baselines", "flag")}
    return replace(table, columns={name: values[rows] for name, values in table.columns.items()}, **own)


def with_tables(observation, change):
    return replace(observation, tables=tuple(map(change, observation.tables)))


def shuffled(observation, random):
    return [with_tables(observation, lambda table: rows_of(table, random.permutation(len(table.mjd))))]


def split(observation, random):
    sides = {table.name: random.permutation(len(table.mjd)) % 3 == 0 for table in observation.tables}
    return [
        with_tables(observation, lambda table: rows_of(table, sides[table.name])),
        with_tables(observation, lambda table: rows_of(table, ~sides[table.name])),
    ]


def read_back(folder, observations):
    return load_data([written(folder / f"{n}.fits", each) for n, each in enumerate(observations)])


def imaged(observation):
    return reconstruct(select([observation], DataConfig()))


@pytest.fixture(scope="module")
def emission():
    return observed(NIGHT, Sky(CLOUD, GRID))


@pytest.fixture(scope="module")
def reference(emission, tmp_path_factory):
    return reconstruct(read_back(tmp_path_factory.mktemp("plain"), [emission]))


@pytest.mark.parametrize("rewritten", [shuffled, split])
@examples(25)
@given(seed=SEEDS)
def test_the_data_come_in_one_order(emission, tmp_path_factory, rewritten, seed):
    plain = read_back(tmp_path_factory.mktemp("plain"), [emission])
    other = read_back(tmp_path_factory.mktemp("other"), rewritten(emission, np.random.default_rng(seed)))
    for name in ("value", "error", "wave", "mjd", "row", "exposure", "stations"):
        np.testing.assert_array_equal(other.column(name), plain.column(name))


@pytest.mark.parametrize("rewritten", [shuffled, split])
@examples(2)
@given(seed=SEEDS)
def test_rows_shuffled_or_a_file_split_give_the_very_same_result(
    emission, reference, tmp_path_factory, rewritten, seed
):
    other = reconstruct(read_back(tmp_path_factory.mktemp("other"), rewritten(emission, np.random.default_rng(seed))))
    np.testing.assert_array_equal(other.image, reference.image)
    np.testing.assert_array_equal(other.std, reference.std)
    assert (other.sources, other.trust, other.noise) == (reference.sources, reference.trust, reference.noise)


@examples(3)
@given(factor=st.floats(0.4, 6))
def test_wavelengths_and_baselines_scaled_together_give_the_same_sky(emission, reference, factor):
    def scaled(table):
        return replace(table, wave=table.wave * factor, band=table.band * factor, baselines=table.baselines * factor)

    assert blurred_snr(imaged(with_tables(emission, scaled)).sky, reference.sky, reference.data.resolution) > 30


def turned(observation, degrees):
    """Turning the baselines from north to east turns the sky that they saw with them."""
    cosine, sine = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    rotation = np.array([[cosine, -sine], [sine, cosine]])
    return with_tables(observation, lambda table: replace(table, baselines=table.baselines @ rotation))


@examples(5)
@given(degrees=st.floats(0, 360))
def test_a_turned_pair_has_a_turned_position_angle(degrees):
    primary, companion = imaged(turned(observed(NIGHT, PAIR), degrees)).sources
    assert (companion["pa_deg"] - degrees) % 360 == pytest.approx(np.degrees(np.arctan2(3, -2)), abs=0.2)
    found = companion["separation_mas"], companion["flux"], primary["diameter_mas"]
    assert found == pytest.approx((13**0.5, 0.2, 0.7), rel=0.03)


@examples(3)
@given(degrees=st.floats(5, 355))
def test_a_turned_sky_gives_a_turned_image(emission, reference, degrees):
    expected = Sky(ndimage.rotate(reference.sky.planes, -degrees, (1, 2)).clip(0), reference.sky.grid)
    expected = replace(expected, grid=Grid(*expected.planes.shape[1:], expected.grid.pixel))
    assert blurred_snr(imaged(turned(emission, degrees)).sky, expected, reference.data.resolution) > 25
