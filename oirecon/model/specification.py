"""A model as its author states it: named parts, whose parameters are fixed, free, or tied to others."""

from collections.abc import Mapping
from dataclasses import dataclass

Address = tuple[str, str]  # the names of a part and of one of its parameters


@dataclass(frozen=True)
class Free:
    start: float | None = None
    low: float | None = None
    high: float | None = None
    sigma: float | None = None  # makes the prior a Gaussian around the start


@dataclass(frozen=True)
class Link:
    target: Address


Setting = float | Free | Link


@dataclass(frozen=True)
class StatedPart:
    shape: str
    settings: Mapping[str, Setting]  # of every parameter, in its unit
    has_free_spectrum: bool = False
    path: str | None = None


Specification = Mapping[str, StatedPart]


def setting_at(parts: Specification, address: Address) -> Setting:
    return parts[address[0]].settings[address[1]]


def source_of(parts: Specification, address: Address) -> Address:
    """Follow links to the parameter that is fixed or free. Raises ValueError if they run in a circle."""
    visited = [address]
    while isinstance(setting := setting_at(parts, visited[-1]), Link):
        if setting.target in visited:
            raise ValueError("its links run in a circle: " + " -> ".join(map(".".join, [*visited, setting.target])))
        visited.append(setting.target)
    return visited[-1]
