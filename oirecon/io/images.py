"""FITS images and cubes, in and out."""

from pathlib import Path

import numpy as np
from astropy.io import fits

from oirecon.core.channels import GREY, Channels
from oirecon.core.components import Components
from oirecon.core.errors import OireconError
from oirecon.core.grid import Grid
from oirecon.core.limits import check_cube
from oirecon.core.observation import Target
from oirecon.core.sky import Sky
from oirecon.core.units import ANGLE_UNITS, LENGTH_UNITS
from oirecon.io.fits_file import ascii_text, open_fits

FORMAT_VERSION = 1
_COMPONENT_COLUMNS = {"FLUX": "", "INDEX": "", "EAST": "mas", "NORTH": "mas", "DIAMETER": "mas"}
_UNIT_NAMES = {"degree": "deg", "degrees": "deg", "radian": "rad", "radians": "rad", "": "deg"}


def read_image(path: str | Path, pixel_size: float | None = None) -> Sky:
    """Read the first image or cube of a FITS file, turned so that east is left and north is up.

    ``pixel_size`` (mas) serves a file that has no WCS. The origin is the pixel (rows // 2, columns // 2).
    Raises OireconError for NaN, rotated or oblong pixels, and a cube with no wavelengths.
    """
    with open_fits(path) as hdus:
        hdu = next((h for h in hdus if h.is_image and h.header.get("NAXIS", 0) >= 2), None)
        if hdu is None:
            raise OireconError("holds no image")
        return sky_of(hdu, hdus, pixel_size)


def sky_of(hdu: fits.ImageHDU, hdus: fits.HDUList, pixel_size: float | None = None) -> Sky:
    header, shape = hdu.header, hdu.shape
    if header.get("OIRFMT", 0) > FORMAT_VERSION:
        raise OireconError(f"written in format {header['OIRFMT']} by a newer oirecon")
    if len(shape) < 2 or sum(n > 1 for n in shape[:-2]) > 1 or 0 in shape:
        raise OireconError(f"an array of shape {shape} is neither an image nor a cube")
    check_cube(int(np.prod(shape[:-2])), *shape[-2:])
    planes = np.array(hdu.data, float).reshape(-1, *shape[-2:])
    if not np.isfinite(planes).all():
        raise OireconError("the image holds NaN or infinite values")
    if not (planes.sum(axis=(1, 2)) > 0).all():
        raise OireconError("the image has a plane with no flux")
    east, north = _steps(header, pixel_size)
    planes = planes[:, :: 1 if north > 0 else -1, :: 1 if east < 0 else -1]
    channels, order = _read_channels(header, hdus, len(planes))
    components = None
    if "OIRFMT" in header and "COMPONENTS" in hdus:
        table = hdus["COMPONENTS"]
        values = np.array([table.data[name] for name in _COMPONENT_COLUMNS], float).T
        components = Components(values, np.zeros(values.shape, bool), table.header["REFWAVE"])
    grid = Grid(shape[-2], shape[-1], abs(north))
    return Sky(planes[order], grid, channels, components, header.get("SMEARING") is True, header.get("RESOLUTN"))


def _steps(header: fits.Header, pixel_size: float | None) -> tuple[float, float]:
    """Return the mas east for each column, and north for each row."""
    if "CDELT1" not in header and "CD1_1" not in header:
        if pixel_size is None:
            raise OireconError("the image has no pixel size (CDELT1); give --pixel-size")
        return -pixel_size, pixel_size
    if any(header.get(key, 0) for key in ("CD1_2", "CD2_1", "PC1_2", "PC2_1", "CROTA2")):
        raise OireconError("the image is rotated on the sky, which is not supported")
    steps = []
    for i in (1, 2):
        unit = str(header.get(f"CUNIT{i}", "")).strip().lower()
        if (unit := _UNIT_NAMES.get(unit, unit)) not in ANGLE_UNITS:
            raise OireconError(f"CUNIT{i} '{unit}' is not a unit of angle")
        step = header.get(f"CD{i}_{i}") or header.get(f"CDELT{i}", 0) * header.get(f"PC{i}_{i}", 1)
        steps.append(float(f"{step * ANGLE_UNITS[unit]:.13g}"))
    if not 1e-6 <= abs(steps[0]) <= 1e6:
        raise OireconError(f"a pixel size of {abs(steps[0]):.3g} mas cannot be right; check CDELT1 and CUNIT1")
    if not np.isclose(abs(steps[0]), abs(steps[1]), rtol=1e-4, atol=0):
        raise OireconError("the pixels are not square")
    return steps[0], steps[1]


def _read_channels(header: fits.Header, hdus: fits.HDUList, planes: int) -> tuple[Channels, np.ndarray]:
    if "CHANNELS" in hdus and len(table := hdus["CHANNELS"].data) == planes:
        wave = np.array(table["EFF_WAVE"], float)
        band = np.array(table["EFF_BAND"], float) if "EFF_BAND" in table.names else 0 * wave
        if "WAVE_CUT" in table.names:
            return Channels(wave, band, np.array(table["WAVE_CUT"][:-1], float)), np.arange(planes)
    elif planes == 1:
        return GREY, np.arange(1)
    elif str(header.get("CTYPE3", "")).upper().startswith("WAV") and header.get("CDELT3"):
        unit = LENGTH_UNITS[str(header.get("CUNIT3", "m")).strip().lower()]
        wave = (header.get("CRVAL3", 0) + (np.arange(planes) + 1 - header.get("CRPIX3", 1)) * header["CDELT3"]) * unit
        band = np.full(planes, abs(header["CDELT3"]) * unit)
    else:
        raise OireconError("the cube has no wavelengths: it needs a WAVE axis, or a CHANNELS table with EFF_WAVE")
    order = np.argsort(wave)
    return Channels.nearest(wave[order], band[order]), order


def wcs_header(sky: Sky, cube: bool, target: Target) -> fits.Header:
    header, grid = fits.Header(), sky.grid
    axes = [("RA---TAN", grid.columns, -grid.pixel, target.ra), ("DEC--TAN", grid.rows, grid.pixel, target.dec)]
    for i, (kind, size, step, origin) in enumerate(axes, 1):
        header.update({f"CTYPE{i}": kind, f"CUNIT{i}": "deg", f"CRPIX{i}": size // 2 + 1.0, f"CRVAL{i}": origin})
        header[f"CDELT{i}"] = step / ANGLE_UNITS["deg"]
    if cube:
        steps = np.diff(sky.channels.wave)
        if len(steps) and np.allclose(steps, steps.mean(), rtol=1e-2, atol=0):
            header.update(CTYPE3="WAVE", CUNIT3="m", CRPIX3=1.0, CRVAL3=sky.channels.wave[0], CDELT3=steps.mean())
        else:
            header.update(CTYPE3="CHANNEL", CRPIX3=1.0, CRVAL3=1.0, CDELT3=1.0)
    return header


def image_hdus(sky: Sky, cube: bool, target: Target, channel_columns: dict[str, np.ndarray] | None = None) -> list:
    """Return the primary HDU, and the tables needed to compute the same visibilities again."""
    header = wcs_header(sky, cube, target)
    header["OBJECT"] = ascii_text(target.name)
    header["OIRFMT"] = FORMAT_VERSION, "version of oirecon's file layout"
    header["SMEARING"] = sky.smearing, "the model includes bandwidth smearing"
    if sky.resolution:
        header["RESOLUTN"] = sky.resolution, "[mas] lambda / (2 Bmax) of the data"
    hdus = [fits.PrimaryHDU(sky.planes if cube else sky.planes[0], header)]
    if cube:
        channels = sky.channels
        cuts = np.append(channels.cuts, channels.wave[-1] + channels.band[-1] / 2)
        lengths = {"EFF_WAVE": channels.wave, "EFF_BAND": channels.band, "WAVE_CUT": cuts}
        columns = [fits.Column(name, "D", "m", array=values) for name, values in lengths.items()]
        columns += [fits.Column(name, "D", array=values) for name, values in (channel_columns or {}).items()]
        hdus.append(binary_table("CHANNELS", columns))
    if sky.components:
        values = sky.components.values
        names = ["image", "background", *(f"star {n}" for n in range(1, len(values) - 1))]
        columns = [
            fits.Column(n, "D", u, array=v) for (n, u), v in zip(_COMPONENT_COLUMNS.items(), values.T, strict=True)
        ]
        hdus.append(binary_table("COMPONENTS", [text_column("NAME", names), *columns]))
        hdus[-1].header["REFWAVE"] = sky.components.reference_wave, "[m] wavelength of the flux fractions"
    return hdus


def text_column(name: str, texts: list[str]) -> fits.Column:
    texts = [ascii_text(text) for text in texts]
    return fits.Column(name, f"{max([1, *map(len, texts)])}A", array=texts)


def binary_table(name: str, columns: list[fits.Column]) -> fits.BinTableHDU:
    return fits.BinTableHDU.from_columns(columns, name=name)


def image_extension(planes: np.ndarray, header: fits.Header, name: str) -> fits.ImageHDU:
    return fits.ImageHDU(planes, header, name)
