"""A result as plain data, for --json, the FITS file and the batch table."""

from typing import Any

import numpy as np

from oirecon import __version__
from oirecon.core.channels import Channels
from oirecon.core.components import BACKGROUND, FIRST_STAR, FLUX, IMAGE, INDEX
from oirecon.core.dataset import Dataset
from oirecon.imaging.diagnosis.fit import Fit
from oirecon.imaging.result import Result

_STAR_KEYS = ("flux", "index", "east_mas", "north_mas", "diameter_mas")


def fit_summary(fit: Fit, data: Dataset, channels: Channels | None) -> dict[str, Any]:
    summary: dict[str, Any] = {f"n_{kind}": 0 for kind in ("v2", "t3phi")}
    summary |= {f"n_{kind}": len(observable) for kind, observable in data.observables.items()}
    summary |= {"chi2": fit.overall} | {f"chi2_{kind}": value for kind, value in fit.chi2.items()}
    if channels:
        summary["channels"] = [
            {"wave_m": float(wave), "band_m": float(band)}
            | {
                "chi2" if k == "all" else f"chi2_{k}": float(v[i])
                for k, v in fit.channel_chi2.items()
                if np.isfinite(v[i])
            }
            for i, (wave, band) in enumerate(zip(channels.wave, channels.band, strict=True))
        ]
    return summary


def summarise(result: Result) -> dict[str, Any]:
    summary: dict[str, Any] = {
        "version": __version__,
        "inputs": [{"path": path, "sha256": digest} for path, digest in result.data.inputs],
        "target": result.data.target.name,
        "seed": result.config.seed,
        "solver": result.config.solver.name,
        "shape": list(result.image.shape),
        "pixel_size_mas": result.pixel_size,
        "resolution_mas": result.data.resolution,
        "priors": [{"share": share, "prior": text} for share, text in result.priors],
        **fit_summary(result.fit, result.data, result.sky.channels if result.is_cube else None),
        "converged": bool(result.converged),
        "seconds": round(result.seconds, 2),
    }
    if result.snr_db is not None:
        summary["snr_db"] = result.snr_db
    if components := result.sky.components:
        values = components.values
        stars = [dict(zip(_STAR_KEYS, row.tolist(), strict=True)) for row in values[FIRST_STAR:]]
        if result.errors and result.errors.component_deviations is not None:
            for star, row in zip(stars, result.errors.component_deviations[FIRST_STAR:], strict=True):
                star["std"] = dict(zip(_STAR_KEYS, row.tolist(), strict=True))
        summary["model"] = {
            "reference_wave_m": components.reference_wave,
            "image": {"flux": float(values[IMAGE, FLUX]), "index": float(values[IMAGE, INDEX])},
            "background": {"flux": float(values[BACKGROUND, FLUX]), "index": float(values[BACKGROUND, INDEX])},
            "stars": stars,
        }
    return summary | {"notes": list(result.notes), "warnings": list(result.warnings)}
