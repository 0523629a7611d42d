"""Images lie where their WCS says, and cubes at its wavelengths."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from helpers import blob

from oirecon import OireconError, read_image
from oirecon.core.channels import Channels
from oirecon.core.grid import Grid, centroid
from oirecon.core.observation import Target
from oirecon.io.fits_file import encode
from oirecon.io.images import image_hdus
from oirecon.model.sky import Sky

DEGREES = 0.5 / 3.6e6  # of a pixel
SKY = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRPIX1": 17, "CRPIX2": 17, "CDELT1": -DEGREES, "CDELT2": DEGREES}
EVEN = np.array([1.5, 1.6, 1.7]) * 1e-6


@pytest.mark.parametrize(
    "cards",
    [
        {},
        {"CDELT1": DEGREES},
        {"CDELT2": -DEGREES},
        {"CROTA2": 35.0},
        {"PC1_1": 0.0, "PC1_2": -1.0, "PC2_1": 1.0, "PC2_2": 0.0},
        {"CTYPE1": "DEC--TAN", "CTYPE2": "RA---TAN"},
        {"CDELT2": 1.7 * DEGREES},
    ],
    ids=str,
)
def test_light_keeps_its_place_on_the_sky(tmp_path, cards):
    image, header = blob(Grid.square(32, 1), -5, 3, 3), fits.Header(SKY | cards)
    fits.writeto(tmp_path / "a.fits", image, header)
    origin, light = (WCS(header).pixel_to_world(*pixel) for pixel in ((16, 16), (21, 19)))
    sky = read_image(tmp_path / "a.fits")
    np.testing.assert_allclose(
        centroid(sky.planes, sky.grid), [a.mas for a in origin.spherical_offsets_to(light)], atol=0.01
    )


@pytest.mark.parametrize(
    ("cards", "wave"),
    [
        ({"CTYPE3": "WAVE", "CUNIT3": "Angstrom", "CRVAL3": 15000.0, "CDELT3": 1000.0}, EVEN),
        ({"CTYPE3": "WAVELENGTH", "CUNIT3": "MICRONS", "CRVAL3": 1.5, "CDELT3": 0.1}, EVEN),
        ({"CUNIT3": "METER", "CRVAL3": 1.5e-6, "CDELT3": 1e-7}, EVEN),
        ({"CTYPE3": "WAVE", "CUNIT3": "um", "CRVAL3": 1.5, "CD3_3": 0.1}, EVEN),
        ({"CTYPE3": "WAVE", "CUNIT3": "um", "CRVAL3": 1.5, "CDELT3": 1.0, "PC3_3": 0.1}, EVEN),
        ({"CTYPE3": "WAVE-LOG", "CUNIT3": "um", "CRVAL3": 1.5, "CDELT3": 0.6}, 1.5e-6 * np.exp([0, 0.4, 0.8])),
        (
            {"CTYPE3": "FREQ", "CUNIT3": "GHz", "CRVAL3": 2e5, "CDELT3": -7e3},
            299792458 / np.array([2e14, 1.93e14, 1.86e14]),
        ),
    ],
    ids=str,
)
def test_spectral_axes(tmp_path, cards, wave):
    fits.writeto(tmp_path / "a.fits", np.ones((3, 32, 32)), fits.Header(SKY | {"CRPIX3": 1.0} | cards))
    np.testing.assert_allclose(read_image(tmp_path / "a.fits").channels.wave, wave)


@pytest.mark.parametrize(
    ("cards", "words"),
    [
        ({"CTYPE3": "VRAD", "CRVAL3": 0.0, "CDELT3": 5.0}, "no wavelengths"),
        ({"CTYPE3": "WAVE", "CRVAL3": 1500.0, "CDELT3": 5.0}, "nm or Angstrom"),
    ],
)
def test_ambiguous_axes_are_refused(tmp_path, cards, words):
    fits.writeto(tmp_path / "a.fits", np.ones((3, 32, 32)), fits.Header(SKY | cards))
    with pytest.raises(OireconError, match=words):
        read_image(tmp_path / "a.fits")


@pytest.mark.parametrize("microns", [[1.5, 1.6, 1.7], [1.5, 1.6001, 1.7], [1.5, 1.6, 2.2]])
@pytest.mark.filterwarnings("ignore")
def test_astropy_gives_each_written_plane_its_wavelength(tmp_path, microns):
    wave = np.array(microns) * 1e-6
    sky = Sky(np.ones((3, 8, 8)), Grid(8, 8, 1), Channels.nearest(wave, np.full(3, 1e-8)))
    (tmp_path / "a.fits").write_bytes(encode(image_hdus(sky, True, Target())))
    with fits.open(tmp_path / "a.fits") as hdus:
        key = "A" if "CTYPE3A" in hdus[0].header else " "
        np.testing.assert_allclose(
            WCS(hdus[0].header, hdus, key=key).wcs_pix2world([0] * 3, [0] * 3, range(3), 0)[2], wave
        )
