"""What ``--model`` may name, and the settings that each stands for."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from oirecon.core.errors import ConfigError, close_hint
from oirecon.io.config_file import read_tree
from oirecon.io.result_file import recorded_summary
from oirecon.model.quantities import PLACE, QUANTITIES, SHAPES, key_of, numbered

Model = str | Path | Mapping[str, Any]
Overrides = list[tuple[str, Any]]

_NO_IMAGE = 0.01  # share of the flux; less is the rounding of the sources' fluxes
_OWN_KEYS = ("parts", "reference_wave")  # of the section `model`; the other settings belong to the run


def _joined(shapes: list[str]) -> dict[str, Any]:
    """Name each part after its shape. A point or a disc after the first part may be anywhere."""
    parts: dict[str, Any] = {}
    for name, shape in zip(numbered(shapes), shapes, strict=True):
        follows_another = any(part["shape"] != "background" for part in parts.values())
        may_be_anywhere = follows_another and shape in ("point", "disc")
        parts[name] = {"shape": shape} | (dict.fromkeys(PLACE, "free") if may_be_anywhere else {})
    return parts


def _starting_at(parameter: str, value: float) -> dict[str, str | float]:
    quantity = QUANTITIES[parameter]
    value = min(max(value, quantity.allowed[0]), quantity.allowed[1])
    return {"start": f"{value:.6g}{quantity.unit}" if quantity.unit else float(f"{value:.6g}")}


def _like(found: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """State the parts that the automatic route found. What it fitted is free again, and starts where it ended.

    A negative background is only the data's normalisation, and all free-form light becomes one image.
    """
    origin = next((part for part in found.values() if "east_mas" in part and part["shape"] not in ("image", "gas")), {})
    parts: dict[str, Any] = {}
    for name, part in found.items():
        if part["shape"] == "gas":
            parts[name] = {"shape": "keplerian"}
            continue
        if part["flux"] < 0 or (part["shape"] == "image" and "image" in parts):
            continue
        parts[name] = own = {"shape": part["shape"], "index": part["index"]}
        for parameter in (*SHAPES[part["shape"]], "index"):
            key = key_of(parameter)
            if parameter in PLACE and part is not origin:
                own[parameter] = _starting_at(parameter, part[key] - origin[key])
            elif parameter not in PLACE and part["std"].get(key) and part.get(key) is not None:
                own[parameter] = _starting_at(parameter, part[key])
    return parts


def _parts_of_early_result(summary: Mapping[str, Any]) -> dict[str, Any]:
    """Before results listed their parts, they had sources, a background, and an image with the rest of the light."""
    model = summary.get("model", {})
    parts = [
        {"std": {}, **source, "shape": "disc" if source["diameter_mas"] else "point"}
        for source in summary.get("sources") or model.get("stars", [])
    ]
    if model.get("background", {}).get("flux", 0) > 0:
        parts.append({"shape": "background", "std": {}, **model["background"]})
    if (rest := 1 - sum(part["flux"] for part in parts)) > _NO_IMAGE:
        index = model.get("image", {}).get("index", 0)
        parts.append({"shape": "image", "flux": rest, "index": index, "std": {}})
    return dict(zip(numbered([part["shape"] for part in parts]), parts, strict=True))


def _of_file(path: Path) -> Overrides:
    section = read_tree(path).get("model") or {}
    if isinstance(section, dict) and section.get("parts"):
        return [(f"model.{key}", section[key]) for key in _OWN_KEYS if key in section]
    if not (summary := recorded_summary(path)):
        raise ConfigError(f"{path} has no model.parts")
    return [("model.parts", _like(summary.get("parts") or _parts_of_early_result(summary)))]


def overrides_for(model: Model) -> Overrides:
    """Return the settings that state a model: parts by name, a file, `auto`, or shapes joined by +."""
    if isinstance(model, Mapping):
        return [("model.parts", dict(model))]
    if model == "auto":
        return [("model.parts", {})]
    shapes = [word.strip() for word in str(model).split("+")]
    if unknown := [shape for shape in shapes if shape not in SHAPES]:
        if Path(model).is_file():
            return _of_file(Path(model))
        hint = close_hint(unknown[0], [*SHAPES, "auto"]) or f"; the shapes are {', '.join(SHAPES)}"
        raise ConfigError(f"--model {model}: there is no such file, and no shape '{unknown[0]}'{hint}")
    return [("model.parts", _joined(shapes))]


def other_settings(model: Model) -> list[str]:
    """Return the keys that a YAML file holds beside its model."""
    if isinstance(model, Mapping) or not Path(model).is_file() or recorded_summary(Path(model)):
        return []
    tree = read_tree(Path(model))
    section = tree["model"] if isinstance(tree.get("model"), dict) else {}
    return [
        *(key for key in tree if key not in ("model", "version")),
        *(f"model.{key}" for key in section if key not in _OWN_KEYS),
    ]
