"""The panels that show the sky."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize, PowerNorm
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.patches import Circle

from oirecon.core.grid import Grid
from oirecon.imaging.result import Result
from oirecon.report.figure.style import PLAIN, panel
from oirecon.report.marks import bright_box, marked_sources, whole_sky

_SIGNIFICANT = 3.0  # deviations
_SATURATED = 6  # pixels
_DEPTH = 3e-3  # of the peak: the least range of the log scale, which deepens to show the faintest source


def _top(image: np.ndarray) -> float:
    """Let the few pixels of a point source saturate, or they would leave all else dark."""
    return max(float(np.sort(image, axis=None)[-min(_SATURATED, image.size)]), 0.01 * float(image.max()))


def draw_map(
    figure: Figure,
    cell: SubplotSpec,
    image: np.ndarray,
    grid: Grid,
    title: str,
    norm: Normalize | None = None,
    colours: str = "inferno",
) -> Axes:
    """Draw an image, with a colour bar if it has a ``norm``. Without one it has a square-root scale."""
    axes, half = panel(figure, cell), grid.pixel / 2
    extent = grid.east[0] + half, grid.east[-1] - half, grid.north[0] - half, grid.north[-1] + half
    shown = axes.imshow(
        image, colours, norm or PowerNorm(0.5, 0, _top(image)), origin="lower", extent=extent, interpolation="nearest"
    )
    if norm:
        bar = figure.colorbar(shown, axes.inset_axes((1.02, 0, 0.04, 1)), format=PLAIN)
        bar.minorticks_off()
    axes.set(title=title + " (square-root scale)" * (not norm), xlabel="East (mas)", ylabel="North (mas)")
    axes.set_facecolor("white" if norm else "black")
    axes.autoscale(False)
    return axes


def _mark_sources(axes: Axes, result: Result) -> None:
    for number, source in enumerate(marked_sources(result.sky, result.sources), 1):
        place = source["east_mas"], source["north_mas"]
        radius = (source.get("diameter_mas") or 0) / 2 + max(result.data.resolution, 0.015 * np.ptp(axes.get_xlim()))
        axes.add_patch(Circle(place, radius, fill=False, color="cyan", linewidth=0.7))
        label = f"{number}: {100 * source['flux']:.3g}%"
        axes.text(place[0], place[1] + 1.4 * radius, label, color="cyan", ha="center", va="bottom", clip_on=True)


def draw_image(figure: Figure, cell: SubplotSpec, result: Result) -> None:
    grid, beam = result.sky.grid, result.data.resolution
    axes = draw_map(figure, cell, result.sky.planes.mean(axis=0), grid, "Mean image" if result.is_cube else "Image")
    corner = 0.88 * grid.east[0] - beam / 2, 0.88 * grid.north[0] + beam / 2
    axes.add_patch(Circle(corner, beam / 2, fill=False, color="white"))
    axes.text(corner[0] - beam, corner[1], f"beam {beam:.2g} mas", color="white", va="center")
    _mark_sources(axes, result)


def draw_faint_light(figure: Figure, cell: SubplotSpec, result: Result) -> None:
    image, grid = whole_sky(result.sky, result.data.resolution)
    fluxes = [source["flux"] for source in marked_sources(result.sky, result.sources)]
    floor = max(min([_DEPTH, *(0.03 * flux for flux in fluxes)]), 1e-6)
    title = "With stars, blurred to the beam (log scale)"
    _mark_sources(
        draw_map(figure, cell, np.maximum(image / image.max(), floor), grid, title, LogNorm(floor, 1)), result
    )


def draw_significance(figure: Figure, cell: SubplotSpec, result: Result) -> None:
    assert result.errors
    grid, significance = result.sky.grid, np.median(result.errors.significance, axis=0)
    title = "Significance" + " in the median plane" * result.is_cube + f" (line at {_SIGNIFICANT:g})"
    axes = draw_map(figure, cell, significance, grid, title, Normalize(0, 10), "viridis")
    if significance.min() < _SIGNIFICANT < significance.max():
        axes.contour(grid.east, grid.north, significance, [_SIGNIFICANT], colors="white", linewidths=0.7)


def draw_cube(figure: Figure, cells: Sequence[SubplotSpec], result: Result) -> None:
    """Draw the maps of the line, or else three planes, close up."""
    sky, line = result.sky, result.spectral.line
    maps: list[tuple[Any, ...]] = [
        (sky.planes[i], f"{result.wavelengths[i] * 1e6:.4g} um") for i in (0, len(sky.planes) // 2, -1)
    ]
    if line:
        fastest = float(np.nanmax(np.abs(line.velocity), initial=1))
        maps = [
            (line.continuum, "Continuum"),
            (np.maximum(line.image * np.sign(line.image.sum()), 0), "Line"),
            (line.velocity, f"Velocity (km/s from {line.rest * 1e6:.6g} um)", Normalize(-fastest, fastest), "coolwarm"),
        ]
    east, north, half = bright_box(sky, result.data.resolution)
    for cell, (image, *style) in zip(cells, maps, strict=True):
        draw_map(figure, cell, image, sky.grid, *style).set(
            xlim=(east + half, east - half), ylim=(north - half, north + half)
        )
