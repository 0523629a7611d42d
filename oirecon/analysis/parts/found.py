"""The parts that the automatic route found, and those that named priors keep beside their pixels."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from oirecon.analysis.parts.scatter import described
from oirecon.analysis.rendering import Member
from oirecon.model.composite import KEYS
from oirecon.model.layout import power_laws
from oirecon.model.parts.background import Background
from oirecon.model.quantities import PLACE, SHAPES, numbered
from oirecon.model.scene import Scene
from oirecon.model.sky import Sky


def _found_values(scene: Scene, member: Member, wave: np.ndarray) -> list[dict[str, float]]:
    """Return the parameters of each part of a scene that the search found. Fluxes and indices are those of sources."""
    fluxes, indices = (values[1:] for values in power_laws(scene, member.in_light, wave))
    fluxes = fluxes / (1 - fluxes.clip(max=0).sum())
    rows = []
    for part, flux, index in zip(scene.parts, fluxes, indices, strict=True):
        row = {"flux": 0.0, "index": 0.0} if part.is_line else {"flux": flux, "index": index}
        row |= part.shape.physical()
        if not isinstance(part.shape, Background):
            row.update(zip(PLACE, part.shape.position - member.centre, strict=True))
        rows.append(row)
    return rows


def found_parts(member: Member, wave: np.ndarray) -> dict[int, tuple[str, dict[str, Any]]]:
    scene, wave = member.fit.scene, wave[:: -(-len(wave) // 64)]
    rows = [_found_values(each, member, wave) for each in (scene, *member.variants)]
    order = sorted(range(len(scene.parts)), key=lambda number: -rows[0][number]["flux"])
    shapes, parts = [scene.parts[number].shape.kind for number in order], {}
    for number, shape, name in zip(order, shapes, numbered(shapes), strict=True):
        parameters = [
            parameter for parameter in ("flux", *SHAPES.get(shape, PLACE), "index") if parameter in rows[0][number]
        ]
        parts[number] = name, described(shape, {p: np.array([row[number][p] for row in rows]) for p in parameters})
    return parts


def parts_beside_pixels(sky: Sky, sources: Sequence[Mapping[str, Any]]) -> dict[str, dict[str, Any]]:
    """Return the parts of a result under named priors: its image, and what COMPONENTS holds beside that."""
    if not sky.composite:
        return {"image": {"shape": "image", "flux": 1.0, "index": 0.0, "std": {}}}
    image, background, *stars = sky.composite.rows
    parts: list[dict[str, Any]] = [
        {"shape": shape, "flux": row["flux"], "index": row["index"], "std": {}}
        for shape, row in (("image", image), ("background", background))
        if row["flux"]
    ]
    for star in stars:
        std = {key: value for key, value in errors_of_star(star, sources).items() if value}
        if not star["diameter_mas"]:
            del star["diameter_mas"]
        parts.append({"shape": "disc" if "diameter_mas" in star else "point", **star, "std": std})
    return dict(zip(numbered([part["shape"] for part in parts]), parts, strict=True))


def errors_of_star(star: Mapping[str, float], sources: Sequence[Mapping[str, Any]]) -> dict[str, float]:
    """Return those of the listed source that a row of COMPONENTS stands for."""
    if not sources:
        return {}
    same = min(sources, key=lambda source: np.hypot(*(source[key] - star[key] for key in ("east_mas", "north_mas"))))
    return {key: same["std"][key] or 0.0 for key in KEYS}
