"""photocentre = f (p - c), with f the line's share of a plane, p the line's own photocentre and c the continuum's

Only bright light counts in all three. Faint light far out is poorly known, and would move a centroid by far more than
the differential phases allow.
"""

from typing import Any

import numpy as np

from oirecon.analysis.line.light import LineLight, cubes_of
from oirecon.analysis.line.phases import phase_photocentres
from oirecon.analysis.measurement.values import with_errors
from oirecon.analysis.solution import Solution
from oirecon.core.dataset import Dataset
from oirecon.core.grid import Grid
from oirecon.operators.blur import blur

_BRIGHT, _SMOOTHING = 0.01, 1.5  # of the peak, once blurred by so many resolution elements
_WING_SPEED, _WING_HEIGHT = 0.5, 0.5  # the least of a wing: in deviations of the line, and of that side's peak


def _weights(image: np.ndarray, grid: Grid, resolution: float) -> np.ndarray:
    """Return the (3, rows, columns) weights that give the bright flux and its moments towards east and north."""
    smooth = blur(image, _SMOOTHING * resolution / grid.pixel)
    is_bright = smooth > _BRIGHT * smooth.max()
    return np.array([is_bright, is_bright * grid.east, is_bright * grid.north[:, None]], np.float32)


def _centres(images: np.ndarray, weights: np.ndarray) -> np.ndarray:
    moments = np.tensordot(images, weights, ((-2, -1), (1, 2))).astype(float)
    return moments[..., 1:] / (moments[..., :1] + 1e-300)


def _wings(heights: np.ndarray, velocities: np.ndarray) -> np.ndarray:
    """Return the weights of the planes that give the mean of the red wing minus that of the blue."""
    offsets = velocities - np.average(velocities, weights=heights)
    least = _WING_SPEED * np.sqrt(np.average(offsets**2, weights=heights))
    blue, red = (np.where(side * offsets > least, heights, 0) for side in (-1, 1))
    blue, red = (np.where(wing > _WING_HEIGHT * wing.max(), wing, 0) for wing in (blue, red))
    return red / (red.sum() or 1) - blue / (blue.sum() or 1)


def _positions(stack: np.ndarray) -> list[dict[str, Any]]:
    return [with_errors({"east_mas": own[:, 0], "north_mas": own[:, 1]}) for own in stack.swapaxes(0, 1)]


def _shift(centres: np.ndarray, wings: np.ndarray, turn: float) -> dict[str, Any]:
    east, north = (wings @ centres).T
    return with_errors(
        {"size_mas": np.hypot(east, north), "pa_deg": np.degrees(np.arctan2(east, north))}, {"pa_deg": turn}
    )


def describe_photocentres(line: LineLight, solution: Solution, data: Dataset, velocities: np.ndarray) -> dict[str, Any]:
    """Return that of each plane from the continuum's, and the shifts between the wings. Velocities are the line's."""
    light, planes, grid, resolution = line.light, line.planes, solution.sky.grid, data.resolution
    of_continuum = _weights(line.continuum[0], grid, resolution)
    centre = _centres(line.continuum, of_continuum)[:, None]
    total = np.array([_centres(cube, of_continuum) for cube in cubes_of(solution)]) - centre
    of_line = _weights(light[0].sum(axis=0) * np.sign(light[0].sum()), grid, resolution)
    alone, fluxes = _centres(light, of_line) - centre, np.tensordot(light, of_line[0]).astype(float)
    bright = np.tensordot(line.continuum, of_continuum[0])[:, None]
    total[:, planes] = alone * (fluxes / (bright + fluxes))[..., None]
    wings = _wings(np.abs(fluxes[0]), velocities)
    direct = phase_photocentres(data["diffphi"], solution.sky.channels, planes) if "diffphi" in data else None
    return {
        "photocentres": _positions(total),
        "line_photocentres": _positions(alone),
        "phase_photocentres": None if direct is None else _positions(direct),
        "shift": _shift(total[:, planes], wings, 180),
        "line_shift": _shift(alone, wings, 360),
        "phase_shift": None if direct is None else _shift(direct, wings, 180),
    }
