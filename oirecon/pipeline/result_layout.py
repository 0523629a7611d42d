"""What goes where in the FITS file and the log of a result; see docs/files.md."""

import json
from collections.abc import Mapping
from typing import Any

from oirecon import __version__
from oirecon.imaging.result import Result
from oirecon.io.fits_file import encode
from oirecon.io.images import image_extension, image_hdus, wcs_header
from oirecon.io.result_file import encode_csv, text_table

_CHI2_KEYS = {
    "v2": "CHI2V2",
    "t3amp": "CHI2T3A",
    "t3phi": "CHI2T3P",
    "visamp": "CHI2VISA",
    "visphi": "CHI2VISP",
    "diffamp": "CHI2DIFA",
    "diffphi": "CHI2DIFP",
}


def encode_result(result: Result, config_text: str, summary: Mapping[str, Any]) -> bytes:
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
            hdus.append(image_extension(planes if result.is_cube else planes[0], wcs, name))
    hdus += [text_table("CONFIG", config_text), text_table("SUMMARY", json.dumps(summary, indent=1))]
    return encode(hdus)


def encode_log(result: Result) -> bytes:
    kinds = dict.fromkeys(["v2", "t3phi", *result.chi2])
    columns = ["stage", "start", "iteration", "objective", *(f"chi2_{kind}" for kind in kinds)]
    columns += ["relative_change", "seconds", *["snr_db"] * (result.snr_db is not None)]
    return encode_csv(columns, result.rows)
