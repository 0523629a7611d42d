"""The FITS file of a result, and its log. The layout is described in docs/files.md."""

import csv
import io
import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from astropy.io import fits

from oirecon import __version__
from oirecon.errors import OireconError
from oirecon.io.fits_file import encode, open_fits
from oirecon.io.images import binary_table, image_hdus, text_column, wcs_header

if TYPE_CHECKING:
    from oirecon.imaging.reconstruct import Result

_CHI2_KEYS = {
    "v2": "CHI2V2",
    "t3amp": "CHI2T3A",
    "t3phi": "CHI2T3P",
    "visamp": "CHI2VISA",
    "visphi": "CHI2VISP",
    "diffamp": "CHI2DIFA",
    "diffphi": "CHI2DIFP",
}
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def text_table(name: str, text: str) -> fits.BinTableHDU:
    """Store ASCII text, one line to a row."""
    return binary_table(name, [text_column("LINE", text.splitlines())])


def encode_result(result: "Result", config_text: str, summary: Mapping[str, Any]) -> bytes:
    channel_chi2 = {f"CHI2_{kind.upper()}": values for kind, values in result.fit.channel_chi2.items()}
    hdus = image_hdus(result.sky, result.is_cube, result.data.target, channel_chi2)
    header = hdus[0].header
    header["CREATOR"] = f"oirecon {__version__}"
    header["SEED"] = result.config.seed
    header["SOLVER"] = result.config.solver.name
    header["CHI2"] = result.fit.overall, "reduced chi-square of all fitted data"
    header.update({_CHI2_KEYS[kind]: value for kind, value in result.chi2.items()})
    if errors := result.errors:
        header["NBOOT"] = errors.samples, "number of bootstrap samples"
        wcs = wcs_header(result.sky, result.is_cube, result.data.target)
        for name, planes in (("MEAN", errors.mean), ("STD", errors.deviation), ("SIGNIFICANCE", errors.significance)):
            hdus.append(fits.ImageHDU(planes if result.is_cube else planes[0], wcs, name))
    hdus += [text_table("CONFIG", config_text), text_table("SUMMARY", json.dumps(summary, indent=1))]
    return encode(hdus)


def read_recorded(path: Path, name: str) -> str:
    with open_fits(path) as hdus:
        if name not in hdus:
            raise OireconError(f"not written by oirecon: it has no {name} table")
        return "\n".join(hdus[name].data["LINE"])


def encode_csv(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> bytes:
    """Write a table in which no text can be taken for a formula by a spreadsheet."""

    def cell(value: Any) -> Any:
        if isinstance(value, float):
            return f"{value:.10g}"
        return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([cell(row.get(column)) for column in columns] for row in rows)
    return text.getvalue().encode(errors="backslashreplace")


def read_csv(path: Path) -> list[dict[str, str]]:
    with path.open(newline="", encoding="utf-8-sig", errors="replace") as file:
        return list(csv.DictReader(file))


def encode_log(result: "Result") -> bytes:
    kinds = dict.fromkeys(["v2", "t3phi", *result.chi2])
    columns = ["stage", "start", "iteration", "objective", *(f"chi2_{kind}" for kind in kinds)]
    columns += ["relative_change", "seconds", *["snr_db"] * (result.snr_db is not None)]
    return encode_csv(columns, result.rows)
