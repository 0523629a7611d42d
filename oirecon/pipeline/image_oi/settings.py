"""The parameters of an IMAGE-OI request as settings, and the settings that were applied as parameters."""

import math
from typing import Any

import numpy as np

from oirecon.analysis.solution import Solution
from oirecon.core.dataset import Dataset
from oirecon.core.errors import OireconError
from oirecon.core.running.listener import Listener
from oirecon.io.image_oi import Request
from oirecon.model.composite import BACKGROUND, DIAMETER, EAST, FIRST_STAR, FLUX, IMAGE, INDEX, NORTH, Composite
from oirecon.settings.config import Config

# Our own names, and what other programs call the nearest thing.
_PRIORS: dict[str, dict[str, Any]] = {
    **{name: {"name": name} for name in ("tv", "edge", "compactness", "entropy")},
    "smooth": {"name": "smooth", "power": 0.25},
    "curvature": {"name": "curvature", "power": 0.5, "threshold": 0.03},
    "l1": {"name": "l1", "basis": "db8"},
    **{name: {"name": "edge"} for name in ("hyperbolic", "l1l2")},
    **{name: {"name": "entropy"} for name in ("mem", "mem_prior")},
    "totvar": {"name": "tv"},
}

_WITHOUT_AUTO_WEIGHT = ("mira-ci", "sparco-ci", "wisard-ci")  # for these OImaging hides AUTO_WGT, and leaves it true
_LIGHT, _HEAVY = 0.03, 1e3  # weights that leave an image as noisy as it can be, and that smooth any away
_USES = {"NONE": (False, False), "AMP": (True, False), "PHI": (False, True), "ALL": (True, True)}
_SECOND_RADIATION = 0.014388  # h c / k, in metre kelvins


def _use(request: Request, key: str) -> tuple[bool | None, bool | None]:
    """Return whether to use amplitudes and phases. A bare T, as older files have it, leaves that to us."""
    value = request.parameters.get(key, True)
    if isinstance(value, bool):
        return (None, None) if value else (False, False)
    if str(value).strip().upper() not in _USES:
        raise OireconError(f"{key} is '{value}', but must be one of {', '.join(_USES)}")
    return _USES[str(value).strip().upper()]


def positive(request: Request, key: str) -> float | None:
    value = request.parameters.get(key)
    if not isinstance(value, int | float | None):
        raise OireconError(f"{key} is '{value}', but must be a number")
    return value if value and value > 0 else None


def settings_of(request: Request, listener: Listener, program: str = "") -> dict[str, Any]:
    """``program`` is the one that OImaging believes it is calling."""
    parameters = request.parameters
    words = {None: "auto", True: "use", False: "ignore"}
    (t3amp, t3phi), (visamp, visphi) = _use(request, "USE_T3"), _use(request, "USE_VIS")
    settings: dict[str, Any] = {
        "data.target": str(parameters.get("TARGET") or "").strip() or None,
        "data.v2": _use(request, "USE_VIS2")[0] is not False,
        "data.t3amp": t3amp,
        "data.t3phi": t3phi is not False,
        "data.visamp": words[visamp],
        "data.visphi": words[visphi],
        "solver.max_iterations": positive(request, "MAXITER"),
        "start.image": "INIT_IMG" if "INIT_IMG" in request.images else None,
        "grid.recentre": "INIT_IMG" not in request.images,
    }
    settings |= {f"data.{key.lower()}": f"{v}m" for key in ("WAVE_MIN", "WAVE_MAX") if (v := positive(request, key))}
    name = str(parameters.get("RGL_NAME") or "auto").strip().lower()
    is_manual = parameters.get("AUTO_WGT") is not True and "RGL_WGT" in parameters
    if program in _WITHOUT_AUTO_WEIGHT:
        is_manual = bool(weight := positive(request, "RGL_WGT"))
        if weight and not _LIGHT < weight < _HEAVY:
            listener.warn(f"RGL_WGT is {weight:g}, and in oirecon's units 3 to 30 is usual; 0 chooses it from the data")
    if name != "auto" and name not in _PRIORS:
        listener.warn(f"RGL_NAME '{name}' is not one of {', '.join(_PRIORS)}; choosing a prior instead")
    if name in _PRIORS or is_manual:
        prior = _PRIORS.get(name, _PRIORS["curvature"]) | {"weight": parameters["RGL_WGT"] if is_manual else None}
        if "RGL_PRIO" in request.images and prior["name"] == "entropy":
            prior["image"] = "RGL_PRIO"
        settings["priors"] = [prior]
    if "RGL_PRIO" in request.images and _PRIORS.get(name, {}).get("name") != "entropy":
        listener.warn("RGL_PRIO is ignored: only RGL_NAME 'entropy' takes a prior image")
    if "SMEAR_FN" in parameters:
        settings["grid.smearing"] = (
            str(parameters["SMEAR_FN"]).strip().lower() != "none" and parameters.get("SMEAR_FC") != 0
        )
    return settings | _sparco(request)


def _models(request: Request) -> dict[int, str]:
    """Return the kind of each SPARCO model, by its number. Older files lack the S of SMOD."""
    parameters = request.parameters
    numbers = range(1, min(int(positive(request, "SNMODS") or 0), 21) + 1)
    kinds = {n: str(parameters.get(f"SMOD{n}") or parameters.get(f"MOD{n}") or "STAR").strip().upper() for n in numbers}
    for number, kind in kinds.items():
        if kind not in ("STAR", "UD", "BG"):
            raise OireconError(f"SMOD{number} is '{kind}', but must be one of STAR, UD, BG")
    return {number: kind for number, kind in kinds.items() if positive(request, f"SFLU{number}")}


def _index(request: Request, number: int) -> Any:
    """Return a spectral index. A black body becomes the power law that touches it at SWAVE0."""
    temperature, wave = positive(request, f"STEM{number}"), positive(request, "SWAVE0")
    if str(request.parameters.get(f"SPEC{number}", "")).strip().upper() == "BB" and temperature and wave:
        x = _SECOND_RADIATION / (wave * temperature)
        return x / -math.expm1(-x) - 5
    return request.parameters.get(f"SIDX{number}")


def _sparco(request: Request) -> dict[str, Any]:
    parameters, models = request.parameters, _models(request)
    if not models:
        return {}
    stars = [
        {"flux": parameters[f"SFLU{n}"], "index": -4 if (index := _index(request, n)) is None else index, "fit": []}
        | {key: f"{parameters.get(f'{name}{n}') or 0}mas" for key, name in (("east", "SDEX"), ("north", "SDEY"))}
        | {"diameter": f"{parameters.get(f'SPAR{n}') or 0 if kind == 'UD' else 0}mas"}
        for n, kind in models.items()
        if kind != "BG"
    ]
    background, wave = next((n for n, kind in models.items() if kind == "BG"), None), positive(request, "SWAVE0")
    model = {"stars": stars, "image_index": _index(request, 0), "reference_wave": wave and f"{wave}m"}
    return {
        "model": model
        | {"background": background is not None, "background_index": background and _index(request, background)}
    }


def _sparco_as_used(request: Request, composite: Composite | None) -> dict[str, Any]:
    models = _models(request)
    if composite is None or not models:
        return {"SNMODS": 0} if "SNMODS" in request.parameters else {}
    values, stars = composite.table, iter(composite.table[FIRST_STAR:])
    used = {"SNMODS": max(models), "SWAVE0": composite.reference, "SPEC0": "POW", "SIDX0": values[IMAGE, INDEX]}
    backgrounds = iter([values[BACKGROUND]])  # several are one, which the first stands for
    for n in range(1, max(models) + 1):
        kind = models.get(n, "STAR")
        row = np.zeros(5) if n not in models else next(backgrounds if kind == "BG" else stars, np.zeros(5))
        used |= {f"SMOD{n}": kind, f"SFLU{n}": row[FLUX], f"SPEC{n}": "POW", f"SIDX{n}": row[INDEX]}
        used |= {f"SDEX{n}": row[EAST], f"SDEY{n}": row[NORTH], f"SPAR{n}": row[DIAMETER]}
        used |= {f"MOD{n}": request.parameters[f"MOD{n}"]} if f"MOD{n}" in request.parameters else {}
    return used


def as_used(request: Request, config: Config, solution: Solution, data: Dataset, flux: float) -> dict[str, Any]:
    """Return the input parameters as they were applied, which the specification asks to be written back.

    Those that had no effect are None.
    """
    wave, priors, given = data.column("wave"), config.priors, request.parameters
    words = {use: word for word, use in _USES.items()}
    used = {
        "TARGET": data.target.name,
        "WAVE_MIN": float(wave.min()),
        "WAVE_MAX": float(wave.max()),
        "USE_VIS": words[
            any(k in data for k in ("visamp", "corrflux", "diffamp")), "visphi" in data or "diffphi" in data
        ],
        "USE_VIS2": "v2" in data,
        "USE_T3": words["t3amp" in data, "t3phi" in data],
        "MAXITER": solution.iterations and (config.solver.max_iterations or solution.iterations),
        "RGL_NAME": priors[0].name if priors else "auto",
        "AUTO_WGT": not priors or priors[0].weight is None,
        "RGL_WGT": solution.weights[0] if solution.weights else 0.0,
        "FLUX": flux,
        "FLUXERR": 0.0,
    }
    used |= {"INIT_IMG": given["INIT_IMG"]} if "INIT_IMG" in given else {}
    used |= {"RGL_PRIO": given["RGL_PRIO"] if priors and priors[0].image else ""} if "RGL_PRIO" in given else {}
    if "SMEAR_FN" in given or solution.sky.smearing:
        used |= {"SMEAR_FN": "sinc" if solution.sky.smearing else "none", "SMEAR_FC": 1.0}
    return dict.fromkeys(given) | used | _sparco_as_used(request, solution.sky.composite)
