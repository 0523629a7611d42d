"""Writing OIFITS 2."""

from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np
from astropy.io import fits

from oirecon import __version__
from oirecon.core.observation import PHASE_COLUMNS, Array, Observation, Table, Target
from oirecon.core.units import time_of
from oirecon.io.fits_file import ascii_text, encode
from oirecon.io.tables import binary_table, text_column

_UNKNOWN_TARGET_COLUMNS = [
    ("RA_ERR", "D", "deg"),
    ("DEC_ERR", "D", "deg"),
    ("SYSVEL", "D", "m/s"),
    ("PMRA", "D", "deg/yr"),
    ("PMDEC", "D", "deg/yr"),
    ("PMRA_ERR", "D", "deg/yr"),
    ("PMDEC_ERR", "D", "deg/yr"),
    ("PARALLAX", "E", "deg"),
    ("PARA_ERR", "E", "deg"),
]


def encode_oifits(observations: Sequence[Observation], target: Target, extra: Sequence = ()) -> bytes:
    """Write tables that all belong to one target. Clashing names of instruments and arrays get a suffix."""
    instruments: dict[tuple, str] = {}
    arrays: dict[tuple, tuple[str, int]] = {}
    references, data = [], []
    for observation in observations:
        for table in observation.tables:
            key = table.instrument, table.wave.tobytes()
            if key not in instruments:
                instruments[key] = _unique(table.instrument, list(instruments.values()))
                references.append(_wavelength_hdu(instruments[key], table))
            place = observation.path, table.array
            if place not in arrays:
                array = _array_of(observation, table.array)
                # OIFITS 2 numbers stations from 1.
                arrays[place] = _unique(table.array, [n for n, _ in arrays.values()]), max(1 - array.index.min(), 0)
                references.append(_array_hdu(array, *arrays[place]))
            data.append(_data_hdu(table, instruments[key], *arrays[place]))
    hdus = [_target_hdu(target), *references, *data]
    for number, hdu in enumerate(hdus):
        hdu.header["OI_REVN"] = 1 if hdu.name == "OI_FLUX" else 2
        hdu.header["EXTVER"] = sum(other.name == hdu.name for other in hdus[: number + 1])

    def only(names: list[str]) -> str:
        return names[0] if len(names) == 1 else "MULTI"

    primary = fits.PrimaryHDU()
    primary.header.update(
        {
            "ORIGIN": "oirecon",
            "DATE": datetime.now(UTC).date().isoformat(),
            "DATE-OBS": data[0].header["DATE-OBS"],
            "CONTENT": "OIFITS2",
            "TELESCOP": only([name for name, _ in arrays.values()]),
            "INSTRUME": only(list(instruments.values())),
            "OBSERVER": "none",
            "OBJECT": ascii_text(target.name),
            "INSMODE": "model",
            "PROCSOFT": f"oirecon {__version__}",
        }
    )
    return encode([primary, *hdus, *extra])


def _unique(name: str, taken: list[str]) -> str:
    name = ascii_text(name) or "UNKNOWN"
    return f"{name}_{len(taken) + 1}" if name in taken else name


def _array_of(observation: Observation, name: str) -> Array:
    """Return the array, or a stand-in if the file did not describe every station in use."""
    used = np.unique(np.concatenate([t.stations.ravel() for t in observation.tables if t.array == name]))
    array = observation.arrays.get(name)
    if array and np.isin(used, array.index).all() and array.positions.shape[1] == 3:
        return array
    return Array(used, tuple(f"S{i}" for i in used), np.zeros((len(used), 3)))


def _target_hdu(target: Target) -> fits.BinTableHDU:
    degrees = {"PARALLAX": target.parallax / 3.6e6, "PARA_ERR": target.parallax_error / 3.6e6}
    unknown = [
        fits.Column(name, kind, unit, array=[degrees.get(name, 0.0)]) for name, kind, unit in _UNKNOWN_TARGET_COLUMNS
    ]
    columns = [
        fits.Column("TARGET_ID", "I", array=[1]),
        text_column("TARGET", [target.name.ljust(16)]),
        fits.Column("RAEP0", "D", "deg", array=[target.ra]),
        fits.Column("DECEP0", "D", "deg", array=[target.dec]),
        fits.Column("EQUINOX", "E", "yr", array=[target.equinox]),
        *unknown[:3],
        fits.Column("VELTYP", "8A", array=["LSR"]),
        fits.Column("VELDEF", "8A", array=["OPTICAL"]),
        *unknown[3:],
        fits.Column("SPECTYP", "16A", array=["UNKNOWN"]),
    ]
    return binary_table("OI_TARGET", columns)


def _wavelength_hdu(name: str, table: Table) -> fits.BinTableHDU:
    columns = [fits.Column("EFF_WAVE", "E", "m", array=table.wave), fits.Column("EFF_BAND", "E", "m", array=table.band)]
    hdu = binary_table("OI_WAVELENGTH", columns)
    hdu.header["INSNAME"] = name
    return hdu


def _array_hdu(array: Array, name: str, offset: int) -> fits.BinTableHDU:
    count, names = len(array.index), [station.ljust(16) for station in array.names]
    columns = [
        text_column("TEL_NAME", names),
        text_column("STA_NAME", names),
        fits.Column("STA_INDEX", "I", array=array.index + offset),
        fits.Column("DIAMETER", "E", "m", array=array.diameters if len(array.diameters) else np.ones(count)),
        fits.Column("STAXYZ", "3D", "m", array=array.positions),
        fits.Column("FOV", "D", "arcsec", array=np.ones(count)),
        fits.Column("FOVTYPE", "6A", array=["FWHM"] * count),
    ]
    hdu = binary_table("OI_ARRAY", columns)
    x, y, z = map(float, array.centre)
    hdu.header.update(ARRNAME=name, FRAME="GEOCENTRIC", ARRAYX=x, ARRAYY=y, ARRAYZ=z)
    return hdu


def _data_hdu(table: Table, instrument: str, array: str, offset: int) -> fits.BinTableHDU:
    rows, channels = table.flag.shape
    is_flux = table.name == "OI_FLUX"
    columns = [fits.Column("TARGET_ID", "I", array=np.ones(rows))]
    columns += [] if is_flux else [fits.Column("TIME", "D", "s", array=np.zeros(rows))]
    columns += [fits.Column("MJD", "D", "day", array=table.mjd), fits.Column("INT_TIME", "D", "s", array=np.ones(rows))]
    for name, values in table.columns.items():
        unit = "deg" if name.startswith(PHASE_COLUMNS) else ascii_text(table.unit) or ("1" if is_flux else "")
        columns.append(fits.Column(name, f"{channels}D", unit, array=values))
    if "differential" in table.keywords.values():
        references = np.ones((rows, channels, channels), bool) if table.references is None else table.references
        columns.append(fits.Column("VISREFMAP", f"{channels**2}L", dim=f"({channels},{channels})", array=references))
    for leg, label in enumerate({"OI_T3": ["1", "2"], "OI_FLUX": []}.get(table.name, [""])):
        columns += [
            fits.Column(f"{a}{label}COORD", "D", "m", array=table.baselines[:, leg, i]) for i, a in enumerate("UV")
        ]
    if not is_flux:
        columns.append(fits.Column("STA_INDEX", f"{table.stations.shape[1]}I", array=table.stations + offset))
    hdu = binary_table(table.name, [*columns, fits.Column("FLAG", f"{channels}L", array=table.flag)])
    hdu.header["DATE-OBS"] = time_of(float(table.mjd.min())).date().isoformat()
    hdu.header["INSNAME"] = instrument
    hdu.header.update({"CALSTAT": "C"} if is_flux else {"ARRNAME": array, **table.keywords})
    return hdu
