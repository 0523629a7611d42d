"""The panels that show the sky."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize, PowerNorm
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.patches import Circle

from oirecon.core.grid import Grid
from oirecon.imaging.result import Result
from oirecon.report.figure.style import PLAIN, panel
from oirecon.report.marks import marked_sources, whole_sky

_SIGNIFICANT = 3.0  # deviations
_DEPTH = 3e-3  # of the peak: the least range of the log scale, which deepens to show the faintest source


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
        image, colours, norm or PowerNorm(0.5, 0), origin="lower", extent=extent, interpolation="nearest"
    )
    if norm:
        bar = figure.colorbar(shown, axes.inset_axes((1.02, 0, 0.04, 1)), format=PLAIN)
        bar.minorticks_off()
    axes.set(title=title + " (square-root scale)" * (not norm), xlabel="East (mas)", ylabel="North (mas)")
    axes.autoscale(False)
    return axes


def _mark_sources(axes: Axes, result: Result) -> None:
    for number, source in enumerate(marked_sources(result.sky, result.sources), 1):
        place = source["east_mas"], source["north_mas"]
        radius = (source.get("diameter_mas") or 0) / 2 + max(result.data.resolution, 0.015 * np.ptp(axes.get_xlim()))
        axes.add_patch(Circle(place, radius, fill=False, color="cyan", linewidth=0.7))
        label = f"{number}: {100 * source['flux']:.3g}%"
        axes.text(place[0], place[1] + 1.15 * radius, label, color="cyan", ha="center", va="bottom", clip_on=True)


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
    """Draw the maps of the line, or else three planes."""
    grid, line = result.sky.grid, result.spectral.line
    if line is None:
        for cell, index in zip(cells, (0, len(result.wavelengths) // 2, -1), strict=True):
            draw_map(figure, cell, result.sky.planes[index], grid, f"{result.wavelengths[index] * 1e6:.4g} um")
        return
    draw_map(figure, cells[0], line.continuum, grid, "Continuum")
    draw_map(figure, cells[1], np.maximum(line.image * np.sign(line.image.sum()), 0), grid, "Line")
    fastest = float(np.nanmax(np.abs(line.velocity), initial=1))
    title = f"Velocity (km/s from {line.rest * 1e6:.6g} um)"
    draw_map(figure, cells[2], line.velocity, grid, title, Normalize(-fastest, fastest), "coolwarm")
