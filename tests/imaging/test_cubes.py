"""Lines, the choice of planes, and correlated fluxes."""

import json
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from helpers import blob, observed, rotating_disc, simulated_data, stars, written

from oirecon import load_config, read_image, reconstruct
from oirecon.analysis.rendering import distinct_channels
from oirecon.core.channels import Channels
from oirecon.core.grid import Grid, centroid, moments
from oirecon.core.units import RAD_PER_MAS
from oirecon.model.composite import BACKGROUND, FLUX, IMAGE
from oirecon.model.parameters import Parameters
from oirecon.model.parts.source import Source
from oirecon.model.scene import Part, Scene
from oirecon.model.sky import Sky
from oirecon.model.spectrum import Spectrum
from oirecon.operators.alignment import Aligner
from oirecon.simulation.observe import with_spectrum


def test_a_line_has_its_wings_on_opposite_sides(cli):
    settings = {"coverage": {"kind": "vlti", "exposures": 2, "vis": "differential"}, "noise.phase": "0.5deg"}
    written("a.fits", observed(settings, rotating_disc()))
    flags = ["--channels", "auto", "--set", "cube.rest_wavelength=2.166um", "--samples", 2, "--jobs", 1, "--json"]
    summary = json.loads(cli("reconstruct", "a.fits", "-o", "b.fits", *flags)[1])
    widths, grid = [channel["band_m"] for channel in summary["channels"]], read_image("b.fits").grid
    assert 4 < len(widths) < 21
    assert min(widths[0], widths[-1]) > 1.5 * min(widths)
    with fits.open("b.fits") as hdus:
        velocity, line = hdus["VELOCITY"].data, hdus["LINE"].data
        east = np.broadcast_to(grid.east - centroid(hdus["CONTINUUM"].data[None], grid)[0], grid.shape)
        assert np.nanmean(velocity[east > 1]) < -40
        assert np.nanmean(velocity[east < -1]) > 40
        assert line.sum() == pytest.approx(2 * 0.5 * 1.2 * np.pi**0.5 * 40, rel=0.2)  # two wings; planes of 40 km/s
        assert hdus["STD"].shape == hdus[0].shape == hdus["SAMPLES"].shape[1:]


@pytest.mark.long
def test_a_grey_run_names_the_flag_and_the_cube_recovers_the_colour():
    settings = {"scene.name": "discs", "scene.spectral_spread": 3, "coverage.exposures": 2, "spectrum.channels": 5}
    data, truth = simulated_data(settings, cube=True)
    grey, cube = reconstruct(data), reconstruct(data, load_config(None, {"cube.channels": "all"}))
    assert any("--channels auto" in warning for warning in grey.warnings)
    assert grey.image.ndim == 2
    for plane in (0, -1):
        aligner = Aligner(truth.planes[[plane]], truth.grid, data.resolution)
        assert aligner.snr(cube.sky.planes[[plane]], cube.sky.grid) > aligner.snr(grey.sky.planes, grey.sky.grid) + 3


@pytest.mark.long
def test_a_disc_that_cools_outwards_grows_with_wavelength_and_keeps_its_star():
    grid, wave = Grid.square(64, 0.15), np.linspace(1.5e-6, 1.8e-6, 5)
    discs = np.array([blob(grid, 0, 0, fwhm) for fwhm in np.linspace(2, 3, 5)])
    sky = Sky(0.65 * discs + 0.35 * blob(grid, 0, 0, 0.05), grid, Channels.nearest(wave, np.gradient(wave)))
    data, _ = simulated_data({"coverage.exposures": 3}, sky, cube=True)
    result = reconstruct(data, load_config(None, {"cube.channels": "all"}))
    assert result.sources[0]["flux"] == pytest.approx(0.35, abs=0.03)
    widths = [2.355 * moments(plane, result.sky.grid)[2] for plane in result.extended[0]]
    assert widths[-1] / widths[0] == pytest.approx(1.5, rel=0.1)


def test_the_points_of_a_cube_get_their_spectra_and_no_diameter():
    night = {"coverage.exposures": 2, "spectrum.channels": 3, "noise.gain": 0.03}
    sky = stars((0.7, -4, 0, 0, 0), (0.3, 0, 2, -1, 0))
    result = reconstruct(simulated_data(night, sky, cube=True)[0], load_config(None, {"cube.channels": "all"}))
    assert [source["diameter_mas"] for source in result.sources] == [None, None]
    _, companion = (part["spectrum"] for part in result.parts.values())
    true = 0.3 / (0.3 + 0.7 * (np.array(companion["wave_m"]) / sky.composite.reference) ** -4)
    assert np.all(np.abs(companion["flux"] - true) < 3 * np.array(companion["std"]))
    assert max(companion["std"]) < 0.005


def test_slight_smearing_does_not_bias_the_diameter_from_precise_data():
    spectrum = {"channels": 4, "wave_min": "1.5um", "wave_max": "2.3um", "smearing": True}
    sky = stars((0.5, 0, 0, 0, 2.5))
    table = sky.composite.table
    table[[IMAGE, BACKGROUND], FLUX] = 1e-12, 0.5
    sky = replace(sky, composite=sky.composite.with_table(table))
    data, _ = simulated_data({"coverage.exposures": 2, "spectrum": spectrum, "seed": 2}, sky, cube=True)
    (star,) = reconstruct(data, load_config(None, {"cube.channels": "all"})).sources
    assert star["diameter_mas"] == pytest.approx(2.5, abs=0.01)  # 2.483 if it is left out


@pytest.mark.parametrize("source", ["fitted", "oi_flux"])
def test_correlated_fluxes(cli, source):
    settings = {"coverage": {"kind": "vlti", "exposures": 2, "vis": "absolute"}, "spectrum.channels": 3}
    observation = with_spectrum(observed(settings, stars((0.75, 0, 0, 0, 1), (0.25, 0, 5, 3, 0))))
    _, triples, vis, flux = observation.tables
    in_jansky = vis.columns | {name: 7 * vis.columns[name] for name in ("VISAMP", "VISAMPERR")}
    vis = replace(vis, columns=in_jansky, keywords={"AMPTYP": "correlated flux"}, unit="Jy")
    flux = replace(flux, columns={"FLUXDATA": np.full((1, 3), 7.0), "FLUXERR": np.full((1, 3), 0.1)}, unit="Jy")
    written("a.fits", replace(observation, tables=(triples, vis, *[flux] * (source == "oi_flux"))))
    summary = json.loads(cli("reconstruct", "a.fits", "-o", "b.fits", "--json", "--jobs", 1)[1])
    assert (summary["n_corrflux"], summary["chi2_corrflux"]) == (108, pytest.approx(1, abs=0.4))
    assert summary["total_flux"] == {"value": pytest.approx(7, rel=0.02), "unit": "Jy", "source": source}
    assert summary["sources"][1]["flux"] == pytest.approx(0.25, abs=0.01)

    cli("simulate", "--like", "a.fits", "--scene", "binary", "-o", "like.fits")
    assert fits.getval("like.fits", "AMPTYP", "OI_VIS") == "correlated flux"
    assert fits.getdata("like.fits", "OI_VIS")["VISAMP"].max() > 3
    scores = json.loads(cli("score", "like-truth.fits", "--data", "like.fits", "--json")[1])
    assert scores["chi2_corrflux"] == pytest.approx(1, abs=0.4)


def test_a_cube_in_jansky_holds_only_the_light_of_its_pixels(cli):
    """A black disc of 1500 K, beside as much light again that is resolved out."""
    spectrum = {"channels": 4, "wave_min": "1.5um", "wave_max": "2.3um", "smearing": True}
    settings = {"coverage.exposures": 2, "spectrum": spectrum}
    sky = stars((0.5, 0, 0, 0, 2.5))
    table = sky.composite.table
    table[[IMAGE, BACKGROUND], FLUX] = 1e-12, 0.5
    sky = replace(sky, composite=sky.composite.with_table(table))
    observation = with_spectrum(observed(settings, sky))
    *tables, flux = observation.tables
    planck = 2 * 6.62607e-34 * 299792458 / flux.wave**3 / np.expm1(0.01438777 / (flux.wave * 1500))
    disc = planck * np.pi * (1.25 * RAD_PER_MAS) ** 2 / 1e-26
    columns = {"FLUXDATA": 2 * disc[None], "FLUXERR": 0.1 * disc[None]}
    written(
        "a.fits",
        replace(observation, tables=(*tables, replace(flux, columns=columns, unit="Jy", keywords={"CALSTAT": "C"}))),
    )
    assert (
        cli("reconstruct", "a.fits", "-o", "b.fits", "--channels", "all", "--set", "cube.flux=oi_flux", "--jobs", 1)[0]
        == 0
    )
    np.testing.assert_allclose(fits.getdata("b.fits").sum(axis=(1, 2)), disc, rtol=0.02)
    (values,) = json.loads(cli("measure", "b.fits", "--json")[1])
    for plane in values["planes"]:
        # An error of 5% in the flux is one of 5% times kT / (h nu) in the temperature.
        least = 0.05 * 1500**2 * plane["wave_m"] / 0.01438777
        assert plane["temperature"]["brightness_k"] == pytest.approx(1500, abs=20)
        assert 0.9 * least < plane["temperature"]["std"]["brightness_k"] < 1.5 * least
    assert values["temperature"]["colour_k"] == pytest.approx(1500, abs=30)
    assert 20 < values["temperature"]["std"]["colour_k"] < 60


def test_a_spectrograph_gets_few_planes_and_narrow_ones_across_its_line():
    wave = np.linspace(2.0e-6, 2.4e-6, 1600)
    native, line = Channels.nearest(wave, np.gradient(wave)), np.exp(-(((np.arange(1600) - 700) / 3) ** 2))
    spectrum = Spectrum(Parameters.of([np.log(0.3), 2, 1], 1), 2.2e-6, native, line[:, None])
    star, emission = (Source.of(np.array([east, 0]), 1, 1) for east in (0, 3))
    planes = distinct_channels(Scene((Part(star, (Spectrum.of(0.7, 2.2e-6),)), Part(emission, (spectrum,)))), native, 1)
    assert len(planes) < 60
    assert planes.band[planes.assign(wave[[697, 703]])].max() < 1.1 * native.band[0]
    far = np.abs(np.arange(1600) - 700) > 8  # no channel of the continuum is nearest to a plane of the line
    assert line[native.assign(planes.wave[np.abs(planes.wave - wave[far, None]).argmin(axis=1)])].max() < 0.1
