"""JMMC's IMAGE-OI files: OIFITS with a start image and tables of input and output parameters."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from oirecon.core.errors import OireconError
from oirecon.core.observation import PHASE_COLUMNS, Target
from oirecon.io.fits_file import ascii_text, encode, open_fits
from oirecon.io.images import image_hdus, sky_of
from oirecon.io.tables import binary_table
from oirecon.model.sky import Sky

_INPUT, _OUTPUT = "IMAGE-OI INPUT PARAM", "IMAGE-OI OUTPUT PARAM"
_STRUCTURE = re.compile(
    r"XTENSION|BITPIX|NAXIS\d*|[PG]COUNT|T(FIELDS|TYPE\d+|FORM\d+|UNIT\d+)|EXT(NAME|VER)|.*SUM|COMMENT|HISTORY|"
)


@dataclass(frozen=True)
class Request:
    parameters: dict[str, Any]
    images: dict[str, Sky]  # by the keyword that names them: INIT_IMG and RGL_PRIO
    names: set[str]  # of every image in the file
    shape: tuple[int, ...] = ()  # of the start image, as the file has it


def read_request(path: Path) -> Request:
    with open_fits(path) as hdus:
        if _INPUT not in hdus:
            raise OireconError(f"not an IMAGE-OI file: it has no '{_INPUT}' table")
        parameters = {k: v for k, v in hdus[_INPUT].header.items() if not _STRUCTURE.fullmatch(k)}
        named = {str(h.header.get("HDUNAME", h.name)).strip(): h for h in hdus if h.is_image and h.header.get("NAXIS")}
        images = {}
        for key in ("INIT_IMG", "RGL_PRIO"):
            if name := str(parameters.get(key) or "").strip():
                if name not in named:
                    raise OireconError(f"{key} is '{name}', but no image has that HDUNAME")
                images[key] = sky_of(named[name], hdus)
        start = named.get(str(parameters.get("INIT_IMG") or "").strip())
        return Request(parameters, images, set(named), () if start is None else start.shape[-2:])


def encode_answer(
    path: Path,
    sky: Sky,
    used: Mapping[str, Any],
    outputs: Mapping[str, Any],
    models: Mapping[int, dict[str, np.ndarray]],
) -> bytes:
    """Return a copy of the input file, with the image first and the model of each table (by HDU number) added.

    A parameter that is None in ``used`` is removed.
    """
    primary, *own_tables = image_hdus(sky, False, Target())
    primary.header["HDUNAME"] = outputs["LAST_IMG"]
    with open_fits(path) as hdus:
        answer = [primary]
        for card in hdus[0].header.cards:
            if card.keyword in (
                "CONTENT",
                "ORIGIN",
                "DATE",
                "DATE-OBS",
                "TELESCOP",
                "INSTRUME",
                "OBSERVER",
                "OBJECT",
                "INSMODE",
            ):
                primary.header[card.keyword] = card.value
        for number, hdu in enumerate(hdus):
            if number in models:
                answer.append(_with_model(hdu, models[number]))
            elif number and hdu.name not in (_OUTPUT, "COMPONENTS"):
                answer.append(hdu.copy())
        if hdus[0].header.get("NAXIS"):
            answer.append(fits.ImageHDU(hdus[0].data, hdus[0].header, "IMAGE-OI INITIAL"))
        results = binary_table(_OUTPUT, [])
        for table, values in ((next(h for h in answer if h.name == _INPUT), used), (results, outputs)):
            table.header.update({key: ascii_text(v) if isinstance(v, str) else v for key, v in values.items()})
            for key in (key for key, value in values.items() if value is None):
                del table.header[key]
        for hdu in answer:
            for stale in ("CHECKSUM", "DATASUM"):
                hdu.header.remove(stale, ignore_missing=True)
        return encode([*answer, results, *own_tables])


def _with_model(hdu: fits.BinTableHDU, model: dict[str, np.ndarray]) -> fits.BinTableHDU:
    if "VIS2DATA" in model:  # the specification has the first name; BSMEM and OImaging use the second
        model = {"VIS2": model["VIS2DATA"], **model}
    columns = [column for column in hdu.columns if not column.name.startswith("NS_MODEL_")]
    for name, values in model.items():
        values = values.reshape(len(hdu.data), -1)  # integrations go back into their cell
        columns.append(
            fits.Column(f"NS_MODEL_{name}", f"{values.shape[1]}D", "deg" if name in PHASE_COLUMNS else "", array=values)
        )
    return fits.BinTableHDU.from_columns(columns, hdu.header)
