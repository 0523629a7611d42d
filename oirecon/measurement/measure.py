"""All the measurements of one result."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from oirecon.core.components import FLUX, IMAGE
from oirecon.core.framing import light_box
from oirecon.core.grid import Grid, regrid, unit_flux
from oirecon.imaging.trust.features import Appearance
from oirecon.measurement.methods import describe_methods
from oirecon.measurement.record import Record
from oirecon.measurement.ring import measure_ring
from oirecon.measurement.shape import measure_profiles, measure_shape, outline_of, radius_holding
from oirecon.measurement.spectral import brightness_temperature, colour_temperature, is_calibrated, photocentres
from oirecon.measurement.surface import measure_surface
from oirecon.scene.limb import RESOLVED

_FAINTEST = 2e-3  # share of the image's flux, below which there is no extended light
_SMALL_STAR = 1.5  # resolution elements across
_EDGED = 0.62  # of a star's diameter holds half its light: 0.71 if it is uniform, and 0.59 for a Gaussian knot
_MOST_SIZE = 128  # pixels on a side that are measured on
_PLANE_SAMPLES = 8  # for each plane of a large cube, which give its errors to a quarter


def _without_small_stars(stack: np.ndarray, record: Record) -> np.ndarray:
    """Fill the places of the small stars that the pixels hold with the level around them."""
    grid, resolution, stack = record.sky.grid, record.resolution, stack.copy()
    beside = [(s["east_mas"], s["north_mas"]) for s in record.summary.get("model", {}).get("stars", [])]
    for source in record.sources:
        place, size = np.array([source["east_mas"], source["north_mas"]]), source["diameter_mas"] or 0
        if size < _SMALL_STAR * resolution and all(np.hypot(*(place - other)) > grid.pixel for other in beside):
            distance = np.hypot(grid.east - place[0], grid.north[:, None] - place[1]) - size / 2
            inside = distance < 2 * grid.pixel
            if (around := ~inside & (distance < 3.5 * grid.pixel)).any():
                stack[..., inside] = np.median(stack[..., around], axis=-1, keepdims=True)
    return stack


def extended_light(record: Record) -> tuple[np.ndarray, Grid, np.ndarray] | None:
    """Return (1 + samples, planes, rows, columns) of it, cropped, with their grid and where its origin lies."""
    sky = record.sky
    if sky.components and not sky.components.values[IMAGE, FLUX]:
        return None
    stack, grid = record.extended or (_without_small_stars(record.stack, record), sky.grid)
    if not stack[0].sum() > _FAINTEST * sky.planes.sum():
        return None
    low, high = light_box(np.maximum(stack[0], 0), grid, 2e-4)
    field, middle = (high - low).max() + 4 * record.resolution, np.rint((low + high) / 2 / grid.pixel) * grid.pixel
    pixel = max(grid.pixel, field / _MOST_SIZE)
    small = Grid.square(int(np.ceil(field / pixel)), pixel)
    return regrid(stack.astype(float), grid, small, middle), small, middle


def appearance_of(record: Record) -> Appearance | None:
    """Return the mean extended light, in shares of the whole sky's flux, about the result's own origin."""
    if not extended_light(record):
        return None
    sky = record.sky
    stack, grid = record.extended or (_without_small_stars(sky.planes[None], record), sky.grid)
    share = sky.components.values[IMAGE, FLUX] if sky.components else 1
    return Appearance(stack[0].sum(axis=0) * share / sky.planes.sum(), grid, record.resolution)


def _measure_light(
    lights: np.ndarray, grid: Grid, sources: Sequence[Mapping[str, Any]], origin: np.ndarray, resolution: float
) -> dict[str, Any]:
    """The places of the ``sources``, and the ``origin`` that results are given from, are on this grid."""
    shown = Appearance(lights[0], grid, resolution)
    half = 2 * radius_holding(lights[0], shown.ellipses, 0.5)
    star = next(
        (s for s in sources[:1] if 0.9 * RESOLVED * resolution < (s["diameter_mas"] or 0) < half / _EDGED), None
    )
    ring = None if star else measure_ring(lights, shown.ellipses, resolution)
    return {
        "shape": measure_shape(lights, grid, resolution, origin),
        "ring": ring[0] if ring else None,
        "surface": measure_surface(lights, shown, star) if star else None,
        "profiles": measure_profiles(lights, ring[1] if ring else outline_of(lights[0], grid)[0]),
    }


def measure_record(record: Record) -> dict[str, Any]:
    sky, summary, resolution = record.sky, record.summary, record.resolution
    measured: dict[str, Any] = {"result": str(record.path), "target": summary["target"], "mjd": record.mjd}
    measured |= {"trust": summary.get("trust"), "beam": asdict(record.beam), "sources": record.sources}
    measured |= dict.fromkeys(("shape", "ring", "surface", "profiles", "planes", "temperature"))
    line, samples = summary.get("line", {}).get("planes", []), len(record.stack) - 1
    planes: list[dict[str, Any]] = [{"wave_m": float(wave)} for wave in sky.channels.wave]
    if found := extended_light(record):
        stack, grid, middle = found
        samples = len(stack) - 1
        sources = [
            s | {"east_mas": s["east_mas"] - middle[0], "north_mas": s["north_mas"] - middle[1]} for s in record.stars
        ]
        origin = np.array([sources[0]["east_mas"], sources[0]["north_mas"]]) if sources else -middle
        share = (sky.components.values[IMAGE, FLUX] if sky.components else 1) / sky.planes.sum()
        measured |= _measure_light(stack.sum(axis=1) * share, grid, sources, origin, resolution)
        for plane, lights in zip(planes if len(planes) > 1 else (), stack.swapaxes(0, 1), strict=False):
            lights = lights[: 1 + _PLANE_SAMPLES if len(planes) > 20 else None]
            if lights[0].sum() > 0:
                plane |= _measure_light(lights * share * len(planes), grid, sources, origin, resolution)
                if is_calibrated(record.unit):
                    plane["temperature"] = brightness_temperature(lights, grid, plane["wave_m"], record.unit)
        if is_calibrated(record.unit):
            measured["temperature"] = colour_temperature(stack, sky.channels.wave, line)
    if len(planes) > 1:
        for plane, photocentre in zip(planes, photocentres(*_whole_light(record), line), strict=True):
            plane["photocentre"] = photocentre
        measured["planes"] = planes
    measured["methods"] = describe_methods(
        summary, record.is_automatic, sky.smearing, samples, record.resamplings, measured["ring"] is not None
    )
    hint = "--bootstrap 50" if not record.is_automatic else "this release"
    lacks_errors = [f"this result holds no samples, so there are no errors; reconstruct it again with {hint}"]
    return measured | {"notes": lacks_errors * (not samples and bool(found))}


def _whole_light(record: Record) -> tuple[np.ndarray, Grid]:
    """Return the planes, and samples in which their extended light varies."""
    if not record.extended:
        return record.stack, record.sky.grid
    stack, grid = record.extended
    return unit_flux(stack - stack[0] + regrid(record.sky.planes, record.sky.grid, grid)), grid
