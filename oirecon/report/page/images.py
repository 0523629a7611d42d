"""Images as text for a page, within a budget of pixels."""

import base64
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from oirecon.analysis.measurement.record import Record
from oirecon.core.grid import Grid, regrid, unit_flux
from oirecon.operators.alignment import Aligner
from oirecon.report.marks import all_light, bright_box

_LEVELS = 32767  # of the signed root of a pixel, which keeps faint light in 16 bits; one less than minus this is NaN
_WIDEST = 384  # pixels on a side that a browser still redraws at once
_COMPARED_SIZE = 160  # and for each of many small panels
_SAMPLE_PIXELS = 800_000  # keeps a usual page small


def packed(images: np.ndarray) -> dict[str, Any]:
    """Return (..., rows, columns) images as base64, each with the peak that it is relative to."""
    images = images.reshape(-1, *images.shape[-2:])
    peaks = np.nan_to_num(np.abs(images)).max(axis=(1, 2), keepdims=True).astype(float) + 1e-300
    levels = np.nan_to_num(np.rint(np.sign(images) * np.sqrt(np.abs(images) / peaks) * _LEVELS), nan=-_LEVELS - 1)
    return {"levels": base64.b64encode(levels.astype("<i2").tobytes()).decode(), "peaks": peaks.ravel().tolist()}


def _axes(grid: Grid, step: int = 1) -> dict[str, Any]:
    inset = (step - 1) / 2 * grid.pixel
    rows, columns = (-(-size // step) for size in grid.shape)
    return {
        "rows": rows,
        "columns": columns,
        "pixel": grid.pixel * step,
        "east": grid.east[0] - inset,
        "north": grid.north[0] + inset,
    }


def _binned(images: np.ndarray, step: int) -> np.ndarray:
    """Average squares of pixels, so that values keep their unit."""
    for axis in (-1, -2) if step > 1 else ():
        images = np.add.reduceat(images, np.arange(0, images.shape[axis], step), axis) / step
    return images


def images_of(record: Record, budget: int) -> tuple[dict[str, Any], list[str]]:
    """Return what the page draws of a result, and what had to be thinned for that."""
    sky, maps, remarks = record.sky, dict(record.maps), []
    planes = len(sky.planes) * (1 + ("SIGNIFICANCE" in maps) + ("STD" in maps) + 2 * ("SAMPLES" in maps))
    step = math.ceil(max(math.sqrt(planes * sky.planes[0].size / budget), max(sky.grid.shape) / _WIDEST))
    if step > 1:
        remarks.append(f"To keep the page small, each pixel here is the mean of {step} x {step} in the file.")
    if "SAMPLES" in maps:
        count = max(min(_SAMPLE_PIXELS, budget // 4) * step**2 // sky.planes.size, 2)
        if count < len(maps["SAMPLES"]):
            remarks.append(f"The page holds the first {count} of the {len(maps['SAMPLES'])} samples.")
        maps["SAMPLES"] = maps["SAMPLES"][:count]
    stacks = {name.lower(): packed(_binned(images, step)) for name, images in {"IMAGE": sky.planes, **maps}.items()}
    waves = (sky.channels.wave * 1e6).tolist() if len(sky.planes) > 1 else [None]
    return {
        "grid": _axes(sky.grid, step),
        "stacks": stacks,
        "waves": waves,
        "box": bright_box(sky, record.resolution),
    }, remarks


def compared(records: Sequence[Record], budget: int) -> dict[str, Any]:
    """Put the mean images on one grid, as shares of the flux in a square mas.

    Closure data leave the position free, so each image of the first one's target is shifted to match that best.
    """
    first, field = records[0], max(record.sky.grid.field for record in records)
    skies = [all_light(record.sky, record.resolution) for record in records]
    aligner = Aligner(skies[0].planes, skies[0].grid, first.resolution, field)
    is_free = (r.summary["target"] == first.summary["target"] and "chi2_visphi" not in r.summary for r in records)
    shifts = [aligner.match(sky.planes, sky.grid)[1] * free for sky, free in zip(skies, is_free, strict=True)]
    field = max(sky.grid.field + np.abs(shift).max() for sky, shift in zip(skies, shifts, strict=True))
    finest = min(record.sky.grid.pixel for record in records)
    size = min(math.ceil(field / finest), _COMPARED_SIZE, max(math.isqrt(budget // len(records)), 32))
    grid = Grid.square(size, field / size)
    images = [
        regrid(unit_flux(s.planes.mean(axis=0)), s.grid, grid, shift) for s, shift in zip(skies, shifts, strict=True)
    ]
    return {"grid": _axes(grid), "stack": packed(np.array(images) / grid.pixel**2), "shifts": np.array(shifts).tolist()}
