"""Reading OIFITS 1 and 2."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from scipy import sparse

from oirecon.core.errors import OireconError, printable
from oirecon.core.limits import MAX_CORRELATIONS, MAX_DATA_POINTS, check_limit
from oirecon.core.observation import ONE_NAME_DEGREES, VALUE_COLUMNS, Array, Observation, Table, Target
from oirecon.core.units import ANGLE_UNITS, FILE_LENGTHS, JULIAN_DATE_OF_MJD_ZERO, SECONDS_PER_DAY, mjd_of, unit_name
from oirecon.io.correlations import correlation_matrix, with_covariances
from oirecon.io.fits_file import open_fits, sha256_of

_STATIONS_PER_ROW = {"OI_VIS2": 2, "OI_VIS": 2, "OI_T3": 3, "OI_FLUX": 1}
_USED_TABLES = (*VALUE_COLUMNS, "OI_TARGET", "OI_ARRAY", "OI_WAVELENGTH", "OI_CORR")
_WHY_UNUSED = {"OI_INSPOL": "polarisation is not modelled", "OI_Q4": "closure amplitudes are not fitted"}
_COLUMN_ALIASES = {"FLUXDATA": "FLUX"}  # as the GRAVITY pipeline names it
_WAVE_RANGE = (1e-8, 1.0)  # metres; anything else is a placeholder
_LONGEST_WAVE = 0.05  # metres; when all are longer, they are microns with no unit
_LONGEST_BASELINE = 1e8  # metres; anything longer is a placeholder
_DEGREES = {name: factor / ANGLE_UNITS["deg"] for name, factor in ANGLE_UNITS.items()}
# Factors to the units of the standard, by the start of a column's name.
_UNITS = {
    ("T3PHI", "VISPHI", "RAEP0", "DECEP0"): _DEGREES,
    ("EFF_", "UCOORD", "VCOORD", "U1COORD", "V1COORD", "U2COORD", "V2COORD"): FILE_LENGTHS,
    ("VIS2", "T3AMP"): {"%": 0.01},
}
_DESCRIPTIVE = ("INSTRUME", "ESO PRO ")  # the starts of the primary keywords that are kept


def read_oifits(path: str | Path) -> Observation:
    """Read every data table of a file. Raises OireconError if it is no OIFITS file or is damaged."""
    with open_fits(path) as hdus:
        tables = [(i, h) for i, h in enumerate(hdus) if h.name in VALUE_COLUMNS and h.header.get("NAXIS2")]
        if not any(h.name != "OI_FLUX" for _, h in tables):
            what = "a FITS image, not OIFITS" if hdus[0].header.get("NAXIS") else "not OIFITS"
            raise OireconError(f"{what}: it has no rows of OI_VIS2, OI_T3 or OI_VIS")
        bands = _read_wavelengths(hdus)
        count = sum(h.header["NAXIS2"] * len(_band_of(h, bands)[0]) for _, h in tables if h.name != "OI_FLUX")
        check_limit("data points", count, MAX_DATA_POINTS)
        targets = _read_targets(hdus)
        notes = _unused_tables(hdus)
        read = []
        for index, hdu in tables:
            try:
                read.append(_read_table(hdu, index, bands, targets, _dates(hdu, hdus[0], notes), notes))
            except (OireconError, ValueError, TypeError) as error:
                if hdu.name != "OI_FLUX":
                    raise
                notes.append(f"left out a spectrum: {error}")
        arrays = {_keyword(h, "ARRNAME"): _read_array(h) for h in hdus if h.name == "OI_ARRAY"}
        correlations = {_keyword(h, "CORRNAME"): _read_correlation(h, notes) for h in hdus if h.name == "OI_CORR"}
        for name in sorted({str(t.keywords["CORRNAME"]) for t in read if t.correlated} - set(correlations)):
            notes.append(f"took errors as uncorrelated where they name CORRNAME '{name}', which no OI_CORR table has")
        header = {
            card.keyword: _keyword(hdus[0], card.keyword)
            for card in hdus[0].header.cards
            if card.keyword.startswith(_DESCRIPTIVE) and _is_readable(card)
        }
        contents = tuple(read), tuple(targets.values()), arrays, tuple(notes), str(path), sha256_of(path)
        return with_covariances(Observation(*contents, correlations, header), hdus)


def holds_only_data(path: str | Path) -> bool:
    """Tell whether a file is OIFITS, with no image in front."""
    try:
        with open_fits(path) as hdus:
            return not hdus[0].header.get("NAXIS") and any(hdu.name in VALUE_COLUMNS for hdu in hdus)
    except OireconError:
        return False


def _unused_tables(hdus: fits.HDUList) -> list[str]:
    names = dict.fromkeys(printable(h.name) for h in hdus if not h.is_image and h.header.get("NAXIS2"))
    unused = [name for name in names if name not in _USED_TABLES and not name.startswith("IMAGE-OI")]
    reasons = {name: _WHY_UNUSED.get(name, "oirecon does not read such tables") for name in unused}
    return [f"{name or 'a table with no name'} is not used: {why}" for name, why in reasons.items()]


def _is_readable(card: fits.Card) -> bool:
    try:
        return card.value is not None
    except fits.VerifyError:
        return False


def _dates(hdu: fits.BinTableHDU, primary: fits.PrimaryHDU, notes: list[str]) -> np.ndarray:
    """Return each row's MJD. Some writers leave it at 0 or constant, and keep the time of night in TIME alone."""
    mjd, time = (np.nan_to_num(_column(hdu, n, 1, 0.0)[:, 0], posinf=0, neginf=0) for n in ("MJD", "TIME"))
    time /= SECONDS_PER_DAY
    if (mjd >= JULIAN_DATE_OF_MJD_ZERO).any():
        notes.append(f"the MJD column holds Julian dates, so {JULIAN_DATE_OF_MJD_ZERO} was taken off them")
        mjd = np.where(mjd >= JULIAN_DATE_OF_MJD_ZERO, mjd - JULIAN_DATE_OF_MJD_ZERO, mjd)
    if not mjd.all() and (day := mjd_of(_keyword(hdu, "DATE-OBS")) or mjd_of(_keyword(primary, "DATE-OBS"))) > 0:
        notes.append("took the dates from DATE-OBS and TIME where MJD is 0")
        return np.where(mjd, mjd, day + time)
    if np.ptp(mjd) or not np.ptp(time):
        return mjd
    held = np.clip(mjd[0] % 1, time.min(), time.max()) if mjd[0] % 1 else 0
    return mjd + time - held


def _keyword(hdu: fits.BinTableHDU, name: str) -> str:
    return printable(str(hdu.header.get(name, "")))


def _column(hdu: fits.BinTableHDU, name: str, width: int | None = None, default: float | None = None) -> np.ndarray:
    """Return a numeric column as (rows, width), whatever shape the file gives its cells."""
    found, rows = _name_in(hdu, name), hdu.header["NAXIS2"]
    if found is None:
        if default is None:
            raise OireconError(f"{hdu.name} has no column {name}")
        return np.full((rows, width or 1), default)
    values = np.array(hdu.data.field(found), float).reshape(rows, -1 if rows else width or 1)
    if name == "FLAG" and width and values.shape[1] == 1:  # one flag for a whole row
        return np.repeat(values, width, axis=1)
    if width is not None and values.shape[1] != width:
        raise OireconError(f"{hdu.name} has {values.shape[1]} values of {name} in a row, where {width} are expected")
    return values * _factor(hdu, name)


def _name_in(hdu: fits.BinTableHDU, name: str) -> str | None:
    names = {str(n).upper(): n for n in hdu.data.dtype.names}
    return names.get(name) or names.get(_COLUMN_ALIASES.get(name, ""))


def _unit(hdu: fits.BinTableHDU, name: str) -> str:
    """Return a column's unit as the file spells it. An error or a bandwidth with none has that of its value."""
    unit = printable(str(hdu.columns[found].unit or "")) if (found := _name_in(hdu, name)) else ""
    values = {error: value for pairs in VALUE_COLUMNS.values() for value, error in pairs.items()} | {
        "EFF_BAND": "EFF_WAVE"
    }
    return unit if unit_name(unit) else _unit(hdu, values[name]) if name in values else ""


def _factor(hdu: fits.BinTableHDU, name: str) -> float:
    factors = next((known for starts, known in _UNITS.items() if name.startswith(starts)), None)
    if factors is None or not (unit := unit_name(_unit(hdu, name))):
        return 1.0
    if unit not in factors and "%" not in factors:  # amplitudes are ratios, whatever else they are said to be
        raise OireconError(f"{hdu.name} gives {name} in '{_unit(hdu, name)}', which is not one of {', '.join(factors)}")
    return factors.get(unit, 1.0)


def _read_correlation(hdu: fits.BinTableHDU, notes: list[str]) -> sparse.csr_array:
    size = max(int(hdu.header.get("NDATA", 0)), 1)
    check_limit("values in OI_CORR", size, MAX_DATA_POINTS)
    check_limit("entries in OI_CORR", hdu.header["NAXIS2"], MAX_CORRELATIONS)
    i, j, value = (_column(hdu, name, 1)[:, 0] for name in ("IINDX", "JINDX", "CORR"))
    return correlation_matrix(i, j, value, size, notes)


def _read_references(hdu: fits.BinTableHDU, channels: int) -> np.ndarray | None:
    if (name := _name_in(hdu, "VISREFMAP")) is None or hdu.data[name].size != len(hdu.data) * channels**2:
        return None
    references = np.array(hdu.data[name], bool).reshape(-1, channels, channels)
    return None if references.all() or not references.any() else references


def _texts(hdu: fits.BinTableHDU, name: str) -> list[str]:
    return [printable(t.decode("latin-1") if isinstance(t, bytes) else str(t)) for t in np.ravel(hdu.data[name])]


def _read_wavelengths(hdus: fits.HDUList) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    bands: dict[str, tuple[np.ndarray, np.ndarray]] = {}
    for hdu in hdus:
        if hdu.name != "OI_WAVELENGTH":
            continue
        wave = _column(hdu, "EFF_WAVE").ravel()
        if len(wave) and (wave > _LONGEST_WAVE).all() and np.isfinite(wave).all():
            raise OireconError(
                f"EFF_WAVE is about {np.median(wave):.3g}, which cannot be metres; give the column its unit, such as um"
            )
        wave[~((wave > _WAVE_RANGE[0]) & (wave < _WAVE_RANGE[1]))] = np.nan
        name = _keyword(hdu, "INSNAME")
        if name in bands and not np.array_equal(bands[name][0], wave, equal_nan=True):
            raise OireconError(f"two different OI_WAVELENGTH tables have INSNAME '{name}'")
        band = np.abs(_column(hdu, "EFF_BAND", default=0.0).ravel())
        bands[name] = wave, np.where(band < 2 * wave, band, 0.0)
    return bands


def _band_of(hdu: fits.BinTableHDU, bands: dict[str, tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    name = _keyword(hdu, "INSNAME")
    if name not in bands:
        raise OireconError(f"{hdu.name} names INSNAME '{name}', which no OI_WAVELENGTH table has")
    return bands[name]


def _read_targets(hdus: fits.HDUList) -> dict[float, Target]:
    if "OI_TARGET" not in hdus:
        raise OireconError("not valid OIFITS: it has no OI_TARGET table")
    hdu = hdus["OI_TARGET"]
    ra, dec = (_column(hdu, name, 1, 0.0)[:, 0] for name in ("RAEP0", "DECEP0"))
    known = (np.abs(ra) <= 360) & (np.abs(dec) <= 90)
    equinox = _column(hdu, "EQUINOX", 1, 2000.0)[:, 0]
    equinox = np.where((equinox > 1800) & (equinox < 2200), equinox, 2000.0)  # many writers leave it at 0
    ra, dec = np.where(known, [ra, dec], 0.0)
    unit = ANGLE_UNITS.get(unit_name(_unit(hdu, "PARALLAX")), ANGLE_UNITS["deg"])
    parallax = _column(hdu, "PARALLAX", 1, 0.0)[:, 0] * unit
    error = _column(hdu, "PARA_ERR", 1, 0.0)[:, 0] * ANGLE_UNITS.get(unit_name(_unit(hdu, "PARA_ERR")), unit)
    parallax, error = (np.where((mas > 0) & (mas < 1000), mas, 0.0) for mas in (parallax, error))  # no star is nearer
    targets: dict[float, Target] = {}
    for number, name, *facts in zip(
        _column(hdu, "TARGET_ID", 1)[:, 0], _texts(hdu, "TARGET"), ra, dec, equinox, parallax, error, strict=True
    ):
        target = Target(name or f"target {number:g}", *map(float, facts))
        if any(t.name == target.name and t.degrees_from(target) > ONE_NAME_DEGREES for t in targets.values()):
            target = replace(target, name=f"{target.name} #{number:g}")  # so that --target can tell the two apart
        targets[number] = target
    return targets


def _read_array(hdu: fits.BinTableHDU) -> Array:
    index = np.nan_to_num(_column(hdu, "STA_INDEX", 1, 0.0)[:, 0]).astype(int)
    names = _texts(hdu, "STA_NAME") if "STA_NAME" in hdu.columns.names else [f"S{i}" for i in index]
    x, y, z = (v if isinstance(v := hdu.header.get(f"ARRAY{axis}"), float) else 0.0 for axis in "XYZ")
    diameters = np.nan_to_num(_column(hdu, "DIAMETER", default=0.0)[:, 0], posinf=0)
    return Array(index, tuple(names), _column(hdu, "STAXYZ", default=0.0), (x, y, z), diameters)


def _read_baselines(hdu: fits.BinTableHDU) -> np.ndarray:
    def leg(suffix: str) -> np.ndarray:
        uv = np.hstack([_column(hdu, f"{axis}{suffix}COORD", 1) for axis in "UV"])
        return np.where(np.abs(uv) < _LONGEST_BASELINE, uv, np.nan)

    if hdu.name == "OI_FLUX":
        return np.empty((hdu.header["NAXIS2"], 0, 2))
    if hdu.name == "OI_T3":
        first, second = leg("1"), leg("2")
        return np.stack([first, second, -first - second], axis=1)
    return leg("")[:, None]


def _read_table(
    hdu: fits.BinTableHDU,
    index: int,
    bands: dict[str, tuple[np.ndarray, np.ndarray]],
    targets: dict[float, Target],
    mjd: np.ndarray,
    notes: list[str],
) -> Table:
    wave, band = _band_of(hdu, bands)
    numbers, which = np.unique(_column(hdu, "TARGET_ID", 1)[:, 0], return_inverse=True)
    names = np.array([targets[n].name if n in targets else f"target {n:g}" for n in numbers])
    keywords: dict[str, str | int] = {k: _keyword(hdu, k).lower() for k in ("AMPTYP", "PHITYP") if _keyword(hdu, k)}
    keywords |= {k: _keyword(hdu, k) for k in ("CALSTAT", "CORRNAME") if _keyword(hdu, k)}
    indexed = [name for name in VALUE_COLUMNS[hdu.name] if "CORRNAME" in keywords and _name_in(hdu, f"CORRINDX_{name}")]
    keywords |= {k: hdu.header[k] for k in ("AMPORDER", "PHIORDER") if isinstance(hdu.header.get(k), int)}
    first = _column(hdu, next(iter(VALUE_COLUMNS[hdu.name])))
    integrations = first.shape[1] if len(wave) == 1 else 1
    width = len(wave) * integrations
    table = Table(
        name=hdu.name,
        instrument=_keyword(hdu, "INSNAME"),
        array=_keyword(hdu, "ARRNAME"),
        target=names[which],
        mjd=mjd,
        stations=np.nan_to_num(_column(hdu, "STA_INDEX", _STATIONS_PER_ROW[hdu.name], 0.0)).astype(int),
        baselines=_read_baselines(hdu),
        wave=wave,
        band=band,
        columns={name: _column(hdu, name, width) for pair in VALUE_COLUMNS[hdu.name].items() for name in pair},
        flag=_column(hdu, "FLAG", width, 0.0) != 0,
        keywords=keywords,
        hdu=index,
        unit=_unit(hdu, "FLUXDATA" if hdu.name == "OI_FLUX" else "VISAMP"),
        references=_read_references(hdu, len(wave)),
        correlated={name: np.nan_to_num(_column(hdu, f"CORRINDX_{name}", 1)[:, 0]).astype(int) for name in indexed},
    )
    if integrations == 1:
        return table
    notes.append(f"a cell holds {integrations} values for one wavelength: read them as integrations")
    rows: dict[str, Any] = {n: getattr(table, n) for n in ("target", "mjd", "stations", "baselines")}
    rows |= {name: np.repeat(values, integrations, axis=0) for name, values in rows.items()}
    return replace(
        table,
        columns={name: values.reshape(-1, 1) for name, values in table.columns.items()},
        flag=table.flag.reshape(-1, 1),
        correlated={},
        **rows,
    )
