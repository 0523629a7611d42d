"""Serving an IMAGE-OI request: its parameters become settings, and the result becomes its answer."""

from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

from oirecon import __version__
from oirecon.core.errors import OireconError
from oirecon.core.executor import Executor
from oirecon.core.listener import Listener
from oirecon.imaging.result import Result
from oirecon.io.config_file import load_config
from oirecon.io.image_oi import Request, encode_answer, read_request
from oirecon.io.oifits_reader import read_oifits
from oirecon.pipeline.inputs import non_negative
from oirecon.pipeline.run import run
from oirecon.selection.values import select
from oirecon.simulation.observe import model_columns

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
_USES = {"NONE": (False, False), "AMP": (True, False), "PHI": (False, True), "ALL": (True, True)}


def _use(request: Request, key: str) -> tuple[bool | None, bool | None]:
    """Return whether to use amplitudes and phases. A bare T, as older files have it, leaves that to us."""
    value = request.parameters.get(key, True)
    if isinstance(value, bool):
        return (None, None) if value else (False, False)
    if str(value).strip().upper() not in _USES:
        raise OireconError(f"{key} is '{value}', but must be one of {', '.join(_USES)}")
    return _USES[str(value).strip().upper()]


def _positive(request: Request, key: str) -> float | None:
    value = request.parameters.get(key)
    if not isinstance(value, int | float | None):
        raise OireconError(f"{key} is '{value}', but must be a number")
    return value if value and value > 0 else None


def _settings(request: Request, listener: Listener) -> dict[str, Any]:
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
        "solver.max_iterations": _positive(request, "MAXITER"),
        "start.image": "INIT_IMG" if "INIT_IMG" in request.images else None,
        "grid.recentre": "INIT_IMG" not in request.images,
    }
    settings |= {f"data.{key.lower()}": f"{v}m" for key in ("WAVE_MIN", "WAVE_MAX") if (v := _positive(request, key))}
    name = str(parameters.get("RGL_NAME") or "auto").strip().lower()
    is_manual = parameters.get("AUTO_WGT") is not True and "RGL_WGT" in parameters
    if name != "auto" and name not in _PRIORS:
        listener.warn(f"RGL_NAME '{name}' is not one of {', '.join(_PRIORS)}; choosing a prior instead")
    if name in _PRIORS or is_manual:
        prior = _PRIORS.get(name, _PRIORS["curvature"]) | {"weight": parameters["RGL_WGT"] if is_manual else None}
        if "RGL_PRIO" in request.images and prior["name"] == "entropy":
            prior["image"] = "RGL_PRIO"
        settings["priors"] = [prior]
    if "RGL_PRIO" in request.images and _PRIORS.get(name, {}).get("name") != "entropy":
        listener.warn("RGL_PRIO is ignored: only RGL_NAME 'entropy' takes a prior image")
    return settings


def _as_used(result: Result, flux: float) -> dict[str, Any]:
    """Return the input parameters as they were applied, which the specification asks to be written back."""
    data, wave, priors = result.data, result.data.column("wave"), result.config.priors
    words = {use: word for word, use in _USES.items()}
    return {
        "TARGET": data.target.name,
        "WAVE_MIN": float(wave.min()),
        "WAVE_MAX": float(wave.max()),
        "USE_VIS": words["visamp" in data, "visphi" in data],
        "USE_VIS2": "v2" in data,
        "USE_T3": words["t3amp" in data, "t3phi" in data],
        "MAXITER": result.config.solver.max_iterations or result.iterations,
        "RGL_NAME": priors[0].name if priors else "auto",
        "AUTO_WGT": not priors or priors[0].weight is None,
        "RGL_WGT": result.weights[0],
        "FLUX": flux,
        "FLUXERR": 0.0,
    }


def serve(path: Path, executor: Executor, listener: Listener) -> tuple[Result, bytes]:
    request, observation = read_request(path), read_oifits(path)
    try:
        config = load_config(None, _settings(request, listener))
    except OireconError as error:
        raise OireconError(f"{path}: {error}") from None
    flux = float(_positive(request, "FLUX") or 1)
    images = {key: non_negative(sky) for key, sky in request.images.items()}
    result = run(select([observation], config.data), config, executor, listener, images=images)
    outputs = {
        "LAST_IMG": next(
            name for n in count(result.iterations) if (name := f"IMAGE-OI OUTPUT{n}") not in request.names
        ),
        "NITER": result.iterations,
        "CHISQ": result.fit.overall,
        "FLUX": flux,
        "PROCSOFT": f"oirecon {__version__}",
        "CONVERGE": bool(result.converged),
    }
    models = {t.hdu: model_columns(t, result.sky) for t in observation.tables if t.name != "OI_FLUX"}
    sky = replace(result.sky, planes=result.sky.planes * flux)
    return result, encode_answer(path, sky, _as_used(result, flux), outputs, models)
