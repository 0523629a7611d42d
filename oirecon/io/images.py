"""FITS images and cubes, in and out."""

from pathlib import Path

import numpy as np
from astropy.io import fits

from oirecon.core.errors import OireconError
from oirecon.core.limits import check_cube
from oirecon.core.motion import ELEMENTS, RATES, Motion
from oirecon.core.observation import Target
from oirecon.io.fits_file import ascii_text, open_fits
from oirecon.io.stored_scene import read_scene
from oirecon.io.tables import binary_table, text_column
from oirecon.io.wcs import pixel_matrix, read_channels, wavelength_table, wcs_header
from oirecon.model.composite import Composite
from oirecon.model.sky import Sky
from oirecon.operators.resampling import upright
from oirecon.settings.types import UnevenAxis

FORMAT_VERSION = 1
_COMPONENT_COLUMNS = {"FLUX": "", "INDEX": "", "EAST": "mas", "NORTH": "mas", "DIAMETER": "mas"}


def read_image(path: str | Path, pixel_size: float | None = None) -> Sky:
    """Read the first image or cube of a FITS file, turned so that east is left and north is up.

    ``pixel_size`` (mas) serves a file that has no WCS. The origin is the file's pixel (rows // 2, columns // 2).
    Raises OireconError for NaN, and for a WCS that does not say where or at what wavelength a pixel lies.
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
    planes, grid = upright(planes, pixel_matrix(header, pixel_size))
    channels, order = read_channels(header, hdus, shape)
    composite = None
    if "OIRFMT" in header and "COMPONENTS" in hdus:
        table = hdus["COMPONENTS"]
        values = np.array([table.data[name] for name in _COMPONENT_COLUMNS], float).T
        composite = Composite.from_table(values, table.header["REFWAVE"], _motions(hdus))
    smearing, aperture = header.get("SMEARING") is True, header.get("FIBREAP")
    exact = read_scene(hdus) if hdu is hdus[0] and "SKY" in hdus and hdus["SKY"].header.get("EXACT") else None
    is_barycentric = "OIRFMT" in header and header.get("SPECSYS") == "BARYCENT"
    return Sky(
        planes[order], grid, channels, composite, smearing, header.get("RESOLUTN"), aperture, exact, is_barycentric
    )


def _motions(hdus: fits.HDUList) -> dict[int, Motion]:
    motions = {}
    for row in hdus["MOTION"].data if "MOTION" in hdus else ():
        names = ELEMENTS if np.isfinite(row[ELEMENTS[0]]) else RATES
        motions[int(row["ROW"]) - 1] = Motion(np.array([row[name] for name in names], float), float(row["MJD"]))
    return motions


def _motion_table(motions: dict[int, Motion]) -> fits.BinTableHDU:
    rows = [{"mjd": m.mjd, **dict(zip(m.names, m.values, strict=True))} for m in motions.values()]
    columns = [fits.Column(n.upper(), "D", array=[r.get(n, np.nan) for r in rows]) for n in ("mjd", *RATES, *ELEMENTS)]
    return binary_table("MOTION", [fits.Column("ROW", "J", array=[row + 1 for row in motions]), *columns])


def image_hdus(
    sky: Sky,
    cube: bool,
    target: Target,
    channel_columns: dict[str, np.ndarray] | None = None,
    uneven_axis: UnevenAxis = "nominal",
) -> list:
    """Return the primary HDU, and the tables needed to compute the same visibilities again."""
    header = wcs_header(sky, cube, target, uneven_axis)
    header["OBJECT"] = ascii_text(target.name)
    header["OIRFMT"] = FORMAT_VERSION, "version of oirecon's file layout"
    header["SMEARING"] = sky.smearing, "the model includes bandwidth smearing"
    if sky.aperture is not None:
        header["FIBREAP"] = sky.aperture, "[m] larger telescopes dim the outer light more"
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
        hdus += [wavelength_table(channels.wave)] if "PS3_0" in header or "PS3_0A" in header else []
    return hdus + (_component_tables(sky.composite) if sky.composite else [])


def _component_tables(composite: Composite) -> list[fits.BinTableHDU]:
    names = ["image", "background", *(f"star {number + 1}" for number in range(len(composite.beside)))]
    units = zip(_COMPONENT_COLUMNS.items(), composite.table.T, strict=True)
    columns = [fits.Column(name, "D", unit, array=values) for (name, unit), values in units]
    table = binary_table("COMPONENTS", [text_column("NAME", names), *columns])
    table.header["REFWAVE"] = composite.reference, "[m] wavelength of the flux fractions"
    motions = {row: star.motion for row, star in composite.moving.items()}
    return [table, _motion_table(motions)] if motions else [table]


def image_extension(planes: np.ndarray, header: fits.Header, name: str, unit: str = "") -> fits.ImageHDU:
    hdu = fits.ImageHDU(planes, header, name)
    if unit:
        hdu.header["BUNIT"] = ascii_text(unit)
    return hdu
