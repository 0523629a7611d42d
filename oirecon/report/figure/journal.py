"""A figure for a journal: each result's image and profiles, and more for a cube. All share one field and scale."""

import io
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from oirecon.analysis.measurement.record import Record
from oirecon.core.grid import unit_flux
from oirecon.report.figure.journal_cube import draw_cube_rows, row_heights
from oirecon.report.figure.maps import draw_beam, draw_paths, top_of
from oirecon.report.figure.style import DATA, STYLE
from oirecon.report.marks import Box, all_light, box_of_light

_WIDTH, _ROW_INCHES = 7.1, 2.2  # two columns of a journal
_LEVELS = (3, 5)  # deviations
_FOR_PRINT = {"font.size": 7, "axes.titlesize": 7, "pdf.fonttype": 42, "xtick.direction": "in", "ytick.direction": "in"}


def _top(record: Record) -> float:
    """Return the share of the flux in a square mas to saturate at. Stars beside the image may pass it."""
    sky = record.sky
    if len(sky.planes) > 1 and record.extended and record.extended[0][0].any():  # a cube has its stars on the pixels
        stack, grid = record.extended
        return float(sky.image_share * stack[0].sum(axis=0).max() / sky.planes.sum()) / grid.pixel**2
    return sky.image_share * top_of(unit_flux(sky.planes.mean(axis=0))) / sky.grid.pixel**2


def _draw_image(axes: Axes, record: Record, half: float, top: float) -> AxesImage:
    sky = all_light(record.sky, record.resolution)
    grid, (east, north, _) = sky.grid, _box(record)
    edge = grid.pixel / 2
    extent = grid.east[0] + edge, grid.east[-1] - edge, grid.north[0] - edge, grid.north[-1] + edge
    image = unit_flux(sky.planes.mean(axis=0)) / grid.pixel**2
    shown = axes.imshow(
        image, "inferno", PowerNorm(0.7, 0, top), origin="lower", extent=extent, interpolation="bilinear"
    )
    if "SIGNIFICANCE" in record.maps:
        own = record.sky.grid
        significance = np.median(record.maps["SIGNIFICANCE"].reshape(-1, *own.shape), axis=0)
        if levels := [level for level in _LEVELS if significance.min() < level < significance.max()]:
            axes.contour(
                own.east, own.north, significance, levels, colors="white", linewidths=0.3, linestyles=["--", "-"]
            )
    axes.set(xlim=(east + half, east - half), ylim=(north - half, north + half), facecolor="black")
    axes.set(xlabel="East (mas)", ylabel="North (mas)", title=f"{record.name:.40}")
    axes.tick_params(color="white")
    draw_beam(axes, record.beam, label=False)
    length = max(step * 10 ** np.floor(np.log10(0.6 * half / step)) for step in (1, 2, 5))
    right, low = east - 0.9 * half, north - 0.88 * half
    axes.plot([right, right + length], [low, low], color="white", linewidth=1.2)
    axes.text(right + length / 2, low + 0.04 * half, f"{length:g} mas", color="white", ha="center", va="bottom")
    return shown


def _box(record: Record) -> Box:
    """Return what holds the light of every plane, and the sources."""
    stack, grid = record.extended or (record.sky.planes[None], record.sky.grid)
    light = stack[0].max(axis=0)
    if not light.any():
        light, grid = record.sky.planes.max(axis=0), record.sky.grid
    east, north, half = box_of_light(light, grid, record.resolution)
    reach = [max(abs(s["east_mas"] - east), abs(s["north_mas"] - north)) + 3 * record.resolution for s in record.stars]
    return east, north, max([half, *reach])


def _draw_band(axes: Axes, profile: Mapping[str, Any], abscissa: str) -> None:
    value = np.array(profile["value"])
    axes.plot(profile[abscissa], value, color=DATA, linewidth=1)
    if profile["std"]:
        axes.fill_between(
            profile[abscissa], value - profile["std"], value + profile["std"], color=DATA, alpha=0.3, lw=0
        )
    axes.margins(x=0)


def _draw_profiles(radial: Axes, azimuthal: Axes, record: Record, profiles: Mapping[str, Any] | None) -> None:
    if profiles:
        _draw_band(radial, profiles["radial"], "radius_mas")
        radial.set(xlabel="Deprojected radius (mas)", ylabel="Share of the flux per mas²")
        radial.set_ylim(bottom=0)
        _draw_band(azimuthal, profiles["azimuthal"], "pa_deg")
        azimuthal.set(xlabel="Position angle (deg)", ylabel="Brightness over the mean", xticks=range(0, 361, 90))
        return
    azimuthal.remove()
    if any("epochs" in source for source in record.sources):
        draw_paths(radial, record.sources)
    else:
        radial.remove()


def encode_journal_figure(records: Sequence[Record], values: Sequence[Mapping[str, Any]], kind: str) -> bytes:
    half, top = max(_box(record)[2] for record in records), max(map(_top, records))
    of_cubes = [row_heights(each) if each["planes"] else [] for each in values]
    heights = [height for own in of_cubes for height in (_ROW_INCHES, *own)]
    with rc_context(STYLE | _FOR_PRINT):  # type: ignore[arg-type]
        figure = Figure(figsize=(_WIDTH, sum(heights)), dpi=300, layout="constrained")
        rows = iter(figure.subfigures(len(heights), 1, squeeze=False, height_ratios=heights)[:, 0])
        for record, each, own in zip(records, values, of_cubes, strict=True):
            sky, radial, azimuthal = (row := next(rows)).subplots(1, 3, width_ratios=(1.25, 1, 1))
            row.colorbar(_draw_image(sky, record, half, top), ax=sky, label="Share of the flux per mas²", pad=0.02)
            _draw_profiles(radial, azimuthal, record, each["profiles"])
            if own:
                draw_cube_rows([next(rows) for _ in own], record, each, (*_box(record)[:2], half))
        buffer = io.BytesIO()
        figure.savefig(buffer, format=kind, bbox_inches="tight")
    return buffer.getvalue()
