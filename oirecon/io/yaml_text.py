"""Parsing YAML as people save it, within limits.

Every scalar stays text until the settings give it a type. So `1e-5` is a number, and a star called `012` or
`no` keeps its name.
"""

import codecs
import re
from typing import Any, ClassVar

import yaml

from oirecon.core.errors import ConfigError
from oirecon.core.limits import MAX_YAML_BYTES, MAX_YAML_DEPTH, MAX_YAML_NODES

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What word processors and old editors leave in place of plain characters.
_LOOKALIKES = str.maketrans(
    {"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\u201c": '"', "\u201d": '"', "\u2018": "'", "\u2019": "'"}
    | dict.fromkeys("\ufeff\u200b\x1a")
)
_MERGE = "tag:yaml.org,2002:merge"


class _Loader(yaml.SafeLoader):
    yaml_implicit_resolvers: ClassVar[dict] = {  # type: ignore[misc]
        first: [(tag, pattern) for tag, pattern in resolvers if tag in ("tag:yaml.org,2002:null", _MERGE)]
        for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }

    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        node = super().compose_mapping_node(anchor)
        seen = set()
        for key, _ in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise yaml.MarkedYAMLError(problem="a key must be a plain word", problem_mark=key.start_mark)
            if key.value in seen:
                raise yaml.MarkedYAMLError(problem=f"'{key.value}' is given twice", problem_mark=key.start_mark)
            seen.add(key.value)
        return node


def decode(content: bytes) -> str:
    if len(content) > MAX_YAML_BYTES:
        raise ConfigError(f"larger than the limit of {MAX_YAML_BYTES:,} bytes for settings")
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        return content.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise ConfigError(f"not valid {encoding} text") from None
        # A wrong guess can only garble a comment, or a name that then fails to match.
        return content.decode("cp1252", errors="replace")


def parse(text: str) -> Any:
    text = text.translate(_LOOKALIKES).replace("\r\n", "\n").replace("\r", "\n")
    # YAML forbids tabs only as indentation, but PyYAML trips over them elsewhere too.
    text = re.sub(r"(?m)^[ \t]+(?=#|$)|(?<=\S)[ \t]*\t[ \t]*", " ", text)
    try:
        _check_size(text)
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        place = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        problem = "indent with spaces, not tabs" if "'\\t'" in str(error.problem) else error.problem
        raise ConfigError(f"{place}{problem}") from None
    except (yaml.YAMLError, ValueError, KeyError, AttributeError) as error:
        raise ConfigError(f"not YAML text ({str(error).splitlines()[0]})") from None


def _check_size(text: str) -> None:
    """Count the nodes as they would be with every alias expanded, before building any."""
    sizes: dict[str, int] = {}
    opened: list[tuple[str | None, int]] = []
    count = 0
    for event in yaml.parse(text, _Loader):
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in sizes:
                raise ConfigError(f"the alias *{event.anchor} is undefined or refers to itself")
            count += sizes[event.anchor]
        elif isinstance(event, yaml.NodeEvent):
            opened.append((event.anchor, count))
            count += 1
        if isinstance(event, yaml.CollectionEndEvent | yaml.ScalarEvent):
            anchor, before = opened.pop()
            sizes[anchor or ""] = count - before
        if count > MAX_YAML_NODES:
            raise ConfigError(f"more than the limit of {MAX_YAML_NODES:,} values, with aliases expanded")
        if len(opened) > MAX_YAML_DEPTH:
            raise ConfigError(f"nested deeper than the limit of {MAX_YAML_DEPTH} levels")
