"""Skies and nights that mislead a plain search, each with the answer that it should get."""

import re
from dataclasses import replace

import numpy as np
import pytest
from helpers import JWST, observed, simulated_data, stars, written

from oirecon import load_config, reconstruct
from oirecon.analysis.diagnosis.choices import describe_findings
from oirecon.analysis.rendering import Member
from oirecon.analysis.uncertainty.sources import describe_sources
from oirecon.core.grid import Grid, unit_flux
from oirecon.fitting.posterior import fit_scene
from oirecon.imaging.reconstruct import searched
from oirecon.likelihood.noise.model import Noise
from oirecon.model.sky import Sky
from oirecon.run.context import Context
from oirecon.selection.values import select
from oirecon.settings.data import DataConfig
from oirecon.simulation.observe import add_noise

VLTI = {"coverage.kind": "vlti", "coverage.exposures": 2, "spectrum.channels": 4}
CHARA = {"coverage.exposures": 2, "spectrum.channels": 4}
GAINS = {"noise.gain": 0.03}


def positions(sources):
    return np.array(
        [[s["east_mas"] - sources[0]["east_mas"], s["north_mas"] - sources[0]["north_mas"]] for s in sources]
    )


@pytest.mark.parametrize(
    ("settings", "rows"),
    [
        (VLTI | {"spectrum.channels": 12}, [(0.8, 0, 0, 0, 0), (0.2, 0, -48, 37, 0)]),
        (VLTI, [(0.4, 0, 0, 0, 0), (0.33, 0, 6, 7, 0), (0.27, 0, -13, 4, 0)]),
        (
            CHARA | GAINS,
            [(0.39, 0, 0, 0, 0), (0.3, 0, 2, 1, 0), (0.2, 0, -1, 1.5, 0), (0.08, 0, 3, -2, 0), (0.03, 0, -2, -1, 0)],
        ),
        (VLTI, [(0.83, 0, 0, 0, 0), (0.17, 0, -5, 9, 3)]),
    ],
    ids=["wide pair", "triple", "quintet", "large companion"],
)
def test_every_star_is_found_and_no_other(settings, rows):
    result = reconstruct(simulated_data(settings, stars(*rows))[0])
    true = np.array(rows)
    np.testing.assert_allclose(positions(result.sources), true[:, 2:4], atol=0.1 * result.data.resolution)
    np.testing.assert_allclose([s["flux"] for s in result.sources], true[:, 0], rtol=0.1)
    assert (result.sources[-1]["diameter_mas"] or 0) == pytest.approx(true[-1, 4], abs=0.3)
    assert (result.trust.verdict, result.solution.contrast_limits) == ("good", ())


def test_a_lattice_of_holes_gives_the_nearest_place_and_lists_the_others():
    sources = reconstruct(simulated_data(JWST, stars((0.98, 0, 0, 0, 0), (0.02, 0, 180, -170, 0)))[0]).sources
    np.testing.assert_allclose(positions(sources)[1], [180, -170], atol=10)
    others = sources[1]["alternatives"]
    assert others
    assert all(np.hypot(o["east_mas"], o["north_mas"]) > 400 and 0 < o["odds"] < 1 for o in others)


def test_a_barely_resolved_star_can_be_an_ellipse():
    grid = Grid.square(128, 0.02)
    turned = (grid.north[:, None] + 1j * grid.east) * np.exp(-1j * np.radians(125))
    sky = Sky(1.0 * (np.hypot(turned.real / 1.0, turned.imag / 0.77) < 1)[None], grid)
    (star,) = reconstruct(simulated_data(VLTI, sky)[0]).sources
    assert star["axis_ratio"] == pytest.approx(1.3, abs=3 * star["std"]["axis_ratio"] + 0.01)
    assert star["major_pa_deg"] == pytest.approx(125, abs=4)


def test_a_faint_arc_is_neither_gains_nor_companions():
    grid = Grid.square(128, 5.0)
    angle = np.degrees(np.arctan2(grid.east, grid.north[:, None]))
    arc = unit_flux(np.exp(-(((grid.radius - 200) / 20) ** 2)) * (np.abs(angle + 60) < 50))[None]
    settings = JWST | {"coverage.exposures": 3, "coverage.hours": [-0.01, 0.01]}
    result = reconstruct(simulated_data(settings, stars((0.95, 0, 0, 0, 0), image=arc, pixel=5))[0])
    assert [round(s["flux"], 2) for s in result.sources] == [0.95]
    assert result.noise["gain"] < 0.01


def test_a_thin_ring_keeps_its_star_and_is_written_as_it_was_fitted():
    grid = Grid.square(256, 0.07)
    ring = unit_flux(np.exp(-(((np.hypot(grid.east, 1.5 * grid.north[:, None]) - 7) / 0.15) ** 2)))[None]
    result = reconstruct(simulated_data(VLTI, stars((0.3, 0, 0, 0, 0), image=ring, pixel=0.07))[0])
    assert [s["flux"] for s in result.sources] == pytest.approx([0.3], abs=0.01)
    assert result.fit.overall < 3
    assert not result.warnings


def test_a_station_that_is_low_all_night_is_named_and_is_no_halo():
    observation = observed(CHARA | GAINS, stars((0.8, 0, 0, 0, 0.6), (0.2, 0, 3, -4, 0)))
    v2 = observation.tables[0]
    loss = 1 - 0.3 * (observation.station_names(v2) == "W1").any(axis=1, keepdims=True)
    tables = (replace(v2, columns=v2.columns | {"VIS2DATA": v2.columns["VIS2DATA"] * loss}), *observation.tables[1:])
    result = reconstruct(select([replace(observation, tables=tables)], DataConfig(t3amp=False)))
    assert [s["flux"] for s in result.sources] == pytest.approx([0.8, 0.2], abs=0.01)
    assert ["--exclude-station W1" in warning for warning in result.warnings] == [True]


def test_files_that_each_fit_but_not_together_are_named(tmp_path):
    paths = [
        written(tmp_path / name, observed(VLTI | {"seed": seed}, stars((0.85, 0, 0, 0, 0), (0.15, 0, east, 5, 0))))
        for seed, (name, east) in enumerate([("first.fits", 7), ("second.fits", -6)])
    ]
    result = reconstruct(paths)
    assert any("first.fits and second.fits disagree" in reason for reason in result.trust.reasons)
    assert result.trust.verdict != "good"
    assert not any("miscalibrated" in warning for warning in result.warnings)


def test_a_fibre_dims_a_wide_companion():
    passed = 0.5 ** ((2 * 25 / (1.625e-6 / 8.2 * 206264806)) ** 2)
    seen = 0.2 * passed / (0.8 + 0.2 * passed)
    data = simulated_data(
        VLTI | {"spectrum.channels": 8}, stars((1 - seen, 0, 0, 0, 0), (seen, 0, 15, -20, 0)), fibre_aperture=8.2
    )[0]
    result = reconstruct(data)
    assert result.sources[1]["flux_on_sky"] == pytest.approx(0.2, abs=0.01)
    assert any("the fibres pass only" in warning for warning in result.warnings)


def test_each_datum_has_the_fibre_of_its_own_telescopes():
    position = np.array([22.0, -18.0])

    def through(kind, diameter):
        observation = observed(
            {"coverage": {"kind": kind, "exposures": 2}, "spectrum.channels": 12}, stars((1, 0, 0, 0, 0))
        )
        tables = []
        for table in observation.tables:
            fwhm = table.wave / diameter * 206264806
            ratio = (0.25 * 0.5 ** (4 * (position @ position) / fwhm**2))[:, None]
            legs = (1 + ratio * np.exp(-2j * np.pi * table.uv @ position)) / (1 + ratio)
            product = legs.prod(axis=-1)
            exact = {"VIS2DATA": abs(product) ** 2, "T3AMP": abs(product), "T3PHI": np.angle(product, deg=True)}
            columns = {name: exact.get(name, values) for name, values in table.columns.items()}
            tables.append(replace(table, columns=columns, instrument="GRAVITY_SC"))
        arrays = {
            name: replace(array, diameters=np.full(len(array.index), diameter))
            for name, array in observation.arrays.items()
        }
        return add_noise(replace(observation, tables=tuple(tables), arrays=arrays), np.random.default_rng(0))

    data = select([through("vlti", 1.8), through("vlti-ut", 8.2)], DataConfig())
    result = reconstruct(data, load_config(None, {"grid.smearing": False}))
    _, companion = result.sources
    assert companion["flux_on_sky"] == pytest.approx(0.2, abs=0.003)
    assert result.fit.overall < 1.2


def test_a_gaussian_has_a_fwhm_and_no_diameter():
    grid = Grid.square(128, 0.25)
    turned = (grid.north[:, None] + 1j * grid.east) * np.exp(-1j * np.radians(123))
    gaussian = 0.5 ** ((turned.real / 5) ** 2 + (turned.imag / 2.5) ** 2)
    result = reconstruct(simulated_data(VLTI, stars((0.2, 0, 1, 0, 2), image=unit_flux(gaussian)[None], pixel=0.25))[0])
    assert [source["diameter_mas"] for source in result.sources if source["diameter_mas"]] == pytest.approx(
        [2], abs=0.1
    )
    for source in result.sources:
        if not source["diameter_mas"]:
            assert (source["fwhm_mas"], source["axis_ratio"]) == pytest.approx((10, 2), rel=0.03)


def test_a_wrong_normalisation_leaves_the_sources_adding_up_to_one():
    data = simulated_data(CHARA, stars((0.8, 0, 0, 0, 0.6), (0.2, 0, 3, -4, 0)), t3amp=False)[0]
    result = reconstruct(data.transform(lambda kind, o: replace(o, value=o.value * 1.07**2) if kind == "v2" else o))
    assert [source["flux"] for source in result.sources] == pytest.approx([0.8, 0.2], abs=0.005)


def test_with_v2_alone_the_mirror_place_is_in_the_frame_of_the_companion():
    data = simulated_data(VLTI, stars((0.8, 0, 0, 0, 0), (0.2, 0, 6, 8, 0)), t3amp=False, t3phi=False)[0]
    sources = reconstruct(data).sources
    mirror = max(sources[1]["alternatives"], key=lambda other: other["odds"])
    assert (mirror["separation_mas"], sources[1]["separation_mas"]) == pytest.approx((10, 10), abs=0.05)
    assert sorted([mirror["pa_deg"], sources[1]["pa_deg"]]) == pytest.approx([36.87, 216.87], abs=0.3)
    assert f"mas away at PA {mirror['pa_deg']:.1f} deg" in "".join(describe_findings(sources, ()))


def test_a_wavelength_scale_that_is_off_is_no_motion_and_enters_the_errors(tmp_path):
    sky = stars((0.8, 0, 0, 0, 0), (0.2, 0, -15, 20, 0))
    first, second = (observed(VLTI | {"seed": n, "coverage.nights": [60000 + n]}, sky) for n in range(2))
    second = replace(second, tables=tuple(replace(table, wave=1.01 * table.wave) for table in second.tables))
    paths = [written(tmp_path / "first.fits", first), written(tmp_path / "second.fits", second)]
    result = reconstruct(paths)
    _, companion = result.sources
    assert "mjd" not in companion
    assert companion["separation_mas"] == pytest.approx(25 * 1.005, abs=0.02)  # the scales meet half way
    assert companion["std"]["separation_mas"] == pytest.approx(0.003 * 25, rel=0.1)
    assert any(re.search(r"wavelength scales.* -0\.(4|5)\d% \(second.fits", warning) for warning in result.warnings)
    as_stated = reconstruct(paths, load_config(None, {"data.wavelength_error": 0}))
    assert not any("wavelength scales" in warning for warning in as_stated.warnings)


def test_the_error_of_the_wavelengths_adds_to_those_of_lengths_alone():
    data = simulated_data(VLTI, stars((0.8, 0, 0, 0, 2), (0.2, 0, 6, 8, 0)))[0]
    exact, loose = (reconstruct(data, load_config(None, {"data.wavelength_error": e})).sources for e in (0, 0.02))
    for number, key in ((0, "diameter_mas"), (1, "separation_mas")):
        expected = np.hypot(exact[number]["std"][key], 0.02 * exact[number][key])
        assert loose[number]["std"][key] == pytest.approx(expected)
    assert [loose[1]["std"][key] for key in ("pa_deg", "flux")] == [exact[1]["std"][key] for key in ("pa_deg", "flux")]


def test_no_source_stands_where_the_channels_would_erase_it():
    """These data are not smeared, but their channels are so wide that no instrument could have taken them."""
    observation = observed(VLTI | {"coverage.exposures": 3}, stars((0.9, 0, 0, 0, 0), (0.1, 0, 24, 18, 0)))

    def separations(widening):
        tables = tuple(replace(table, band=widening * table.band) for table in observation.tables)
        result = reconstruct(select([replace(observation, tables=tables)], DataConfig()))
        return [round(source["separation_mas"]) for source in result.sources], result.sky.smearing

    assert separations(1) == ([0, 30], False)
    assert separations(4) != ([0, 30], False)


def test_a_diameter_allows_for_a_companion_within_the_resolution():
    sky = stars((0.97, 0, 0, 0, 0.5), (0.03, 0, 0.4, 0.4, 0))
    (star,) = reconstruct(simulated_data(VLTI | GAINS | {"noise.offset": "1deg"}, sky)[0]).sources
    assert star["diameter_mas"] > 0.55
    assert star["diameter_mas"] - 2.5 * star["std"]["diameter_mas"] < 0.5


def test_rival_places_lower_the_verdict():
    result = reconstruct(simulated_data(JWST, stars((0.98, 0, 0, 0, 0), (0.02, 0, -190, -170, 0)))[0])
    assert result.trust.verdict == "doubtful"
    assert ["source 2 may lie elsewhere" in reason for reason in result.trust.reasons] == [True]


def test_a_handful_of_values_is_not_called_good():
    settings = {"coverage": {"kind": "vlti-ut", "exposures": 2}, "spectrum.channels": 1}
    trust = reconstruct(simulated_data(settings, stars((1, 0, 0, 0, 1)), t3amp=False)[0]).trust
    assert trust.verdict != "good"
    assert any("20 values are too few" in reason for reason in trust.reasons)


def test_a_companion_of_few_deviations_is_printed_as_tentative():
    data = simulated_data(VLTI, stars((0.95, 0, 0, 0, 0), (0.05, 0, 6, 8, 0)), t3amp=False)[0]
    found = searched(data, Context(load_config(None, {"noise.model": "independent"})))

    def sources_under(factor):
        setup = found.setup.on(data.with_errors_times(factor))
        noise = Noise.of(setup.observed.data, found.fits[0].noise.variances)
        fit = fit_scene(setup.observed, found.fits[0].scene, noise, 2, rough=False, learn=False)
        return describe_sources(Member(fit, 1.0, [], np.zeros(2), True), np.array([1.6e-6]), setup)

    firm = sources_under(1)[1]
    for deviations, label in ((9, "source 2"), (4, "source 2 (tentative)")):
        lines = describe_findings(sources_under(firm["flux"] / firm["std"]["flux"] / deviations), [])
        assert [line.partition(":")[0] for line in lines[:2]] == ["source 1", label]
