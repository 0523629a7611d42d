"""Finding, merging and validating settings."""

import json
from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any, TypeVar, get_args

import yaml
from pydantic import BaseModel, ValidationError

from oirecon.core.errors import ConfigError, close_hint, nearest_hint
from oirecon.core.limits import MAX_YAML_BYTES
from oirecon.io.yaml_text import decode, parse
from oirecon.settings.config import Config

Model = TypeVar("Model", bound=BaseModel)

_PACKAGE = Path(__file__).parent.parent
_PATH_KEYS = ("image", "support_image", "like", "path")


def preset_folder() -> Path:
    """A wheel holds the presets inside the package; a checkout has them beside it."""
    return _PACKAGE / "presets" if (_PACKAGE / "presets").is_dir() else _PACKAGE.parent / "configs"


def load_config(source: str | Path | None = None, overrides: Mapping[str, Any] | None = None) -> Config:
    """Return validated settings.

    ``source`` is a YAML file, the name of a preset, or a result to repeat. ``overrides`` maps dotted keys to
    values, as in ``{"grid.size": 64, "grid.pixel_size": "0.2mas"}``. Raises OireconError for a wrong setting.
    """
    return load_settings(Config, source, list((overrides or {}).items()))


def load_settings(model: type[Model], source: str | Path | dict | None, overrides: Sequence[tuple[str, Any]]) -> Model:
    tree = {} if source is None else source if isinstance(source, dict) else read_tree(Path(source))
    for key, value in overrides:
        _assign(tree, key, value)
    sections = {name for name, field in model.model_fields.items() if isinstance(field.default, BaseModel)}
    try:
        return model.model_validate({k: v for k, v in tree.items() if v is not None or k not in sections})
    except ValidationError as error:
        raise ConfigError(_explain(model, error)) from None


def parse_assignment(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise ConfigError(f"--set needs KEY=VALUE, not '{text}'")
    try:
        return key.strip(), parse(value)
    except ConfigError as error:
        raise ConfigError(f"--set {key}: {error}") from None


def dump(settings: BaseModel) -> str:
    """Return ASCII YAML that reads back as the same settings."""
    return yaml.safe_dump(settings.model_dump(mode="json"), sort_keys=False, width=10**6)


def read_tree(path: Path) -> dict:
    if not path.exists() or path.is_dir():
        presets = {p.name: p for p in preset_folder().glob("*.yaml")}
        preset = presets.get(str(path)) or presets.get(f"{path}.yaml")
        if preset is None:
            raise ConfigError(f"no file or preset '{path}'; {nearest_hint(path.name, presets)}")
        path = preset
    try:
        with path.open("rb") as file:
            content = file.read(MAX_YAML_BYTES + 1)
        if content.startswith(b"SIMPLE  ="):
            from oirecon.io.result_file import read_recorded

            return parse(read_recorded(path, "CONFIG"))
        tree = parse(decode(content))
    except (ConfigError, OSError) as error:
        raise ConfigError(f"{path}: {getattr(error, 'strerror', None) or error}") from None
    if not isinstance(tree, dict | None):
        raise ConfigError(f"{path}: expected settings of the form 'key: value'")
    return _beside(tree or {}, path.parent)


def _beside(tree: Any, folder: Path) -> Any:
    """Copy a tree, taking the paths in it as relative to its file."""
    if isinstance(tree, list):
        return [_beside(item, folder) for item in tree]
    if not isinstance(tree, dict):
        return tree
    return {
        key: str(folder / Path(value).expanduser())
        if key in _PATH_KEYS and isinstance(value, str)
        else _beside(value, folder)
        for key, value in tree.items()
    }


def _assign(tree: dict, key: str, value: Any) -> None:
    """Set a dotted key. List items go by number; a list of one item may leave its number out."""
    node: Any = tree
    parts = key.split(".")
    while parts:
        part: Any = parts.pop(0)
        if isinstance(node, list):
            if not part.isdecimal() and len(node) == 1:
                parts, part = [part, *parts], "0"
            if not part.isdecimal() or int(part) > len(node):
                raise ConfigError(f"{key}: '{part}' is not the number of an item in a list of {len(node)}")
            part = int(part)
            if part == len(node):
                node.append(None)
        if not parts:
            node[part] = deepcopy(value)  # later keys are set inside it
            return
        child = node[part] if isinstance(node, list) else node.get(part)
        if isinstance(child, str) and child != "auto" and key.startswith("priors."):
            child = {"name": child}
        if isinstance(child, dict) and parts[0].isdecimal():
            child = [child]
        if not isinstance(child, dict | list):
            child = [] if parts[0].isdecimal() else {}
        node[part] = node = child


def _sections(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _sections(argument)


def _all_keys(model: type[BaseModel], prefix: str = "") -> Iterator[str]:
    for name, field in model.model_fields.items():
        yield prefix + name
        for section in _sections(field.annotation):
            yield from _all_keys(section, f"{prefix}{name}.")


def _explain(model: type[BaseModel], error: ValidationError) -> str:
    """Put the first problem into one line. An unknown key comes first, as it often causes the others."""
    problem = min(error.errors(), key=lambda e: e["type"] != "extra_forbidden")
    keys = list(_all_keys(model))
    names = [str(part) for part in problem["loc"] if not isinstance(part, int)]
    if problem["type"] == "extra_forbidden":
        parent, word = ".".join(names[:-1]), names[-1]
        elsewhere = [key for key in keys if key.rpartition(".")[2] == word.replace("-", "_")]
        siblings = [key.rpartition(".")[2] for key in keys if key.rpartition(".")[0] == parent]
        hint = nearest_hint(word, siblings).replace("'", f"'{parent}." if parent else "'", 1)
        return f"unknown key '{'.'.join(names)}'; {nearest_hint('.'.join(names), elsewhere) if elsewhere else hint}"
    while names and ".".join(names) not in keys:  # pydantic appends the branch of a union
        names.pop()
    key, given = ".".join(names), problem["input"]
    message = problem["msg"].removeprefix("Value error, ").replace("Input should", "should")
    if problem["type"] == "literal_error":
        choices = problem.get("ctx", {}).get("expected", "").split("'")[1::2]
        is_off = "ignore" in choices and str(given).lower() in ("false", "none", "no", "off")
        message += f", not '{given!s:.60}'" + (
            "; 'ignore' switches it off" if is_off else close_hint(str(given), choices)
        )
    elif problem["type"] == "model_type":
        message = f"should be a section of keys, such as {next(k for k in keys if k.startswith(key + '.'))}"
    elif problem["type"] not in ("value_error", "missing"):
        message = f"{message.partition(', unable')[0]}, not {json.dumps(given, default=str):.60}"
    return f"{key}: {message}" if key else message
