"""A figure for a journal: for each result its image and its profiles. All share one field and one scale."""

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
from oirecon.report.figure.maps import draw_beam, draw_paths, top_of
from oirecon.report.figure.style import DATA, STYLE
from oirecon.report.marks import all_light, bright_box

_WIDTH, _ROW_INCHES = 7.1, 2.2  # two columns of a journal
_LEVELS = (3, 5)  # deviations
_FOR_PRINT = {"font.size": 7, "axes.titlesize": 7, "pdf.fonttype": 42, "xtick.direction": "in", "ytick.direction": "in"}


def _top(record: Record) -> float:
    """Return the share of the flux in a square mas to saturate at. Stars beside the image may pass it."""
    sky = record.sky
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


def _box(record: Record) -> tuple[float, float, float]:
    """Return the middle and the half width of what holds the bright light and the sources."""
    east, north, half = bright_box(record.sky, record.resolution)
    reach = [max(abs(s["east_mas"] - east), abs(s["north_mas"] - north)) + 3 * record.resolution for s in record.stars]
    return east, north, max([0.85 * half, *reach])


def _draw_band(axes: Axes, profile: Mapping[str, Any], abscissa: str) -> None:
    value = np.array(profile["value"])
    axes.plot(profile[abscissa], value, color=DATA, linewidth=1)
    if profile["std"]:
        axes.fill_between(
            profile[abscissa], value - profile["std"], value + profile["std"], color=DATA, alpha=0.3, lw=0
        )
    axes.margins(x=0)


def encode_journal_figure(records: Sequence[Record], values: Sequence[Mapping[str, Any]], kind: str) -> bytes:
    half, top = max(_box(record)[2] for record in records), max(map(_top, records))
    with rc_context(STYLE | _FOR_PRINT):  # type: ignore[arg-type]
        figure = Figure(figsize=(_WIDTH, _ROW_INCHES * len(records)), dpi=300, layout="constrained")
        panels = figure.subplots(len(records), 3, squeeze=False, width_ratios=(1.25, 1, 1))
        for (sky, radial, azimuthal), record, each in zip(panels, records, values, strict=True):
            figure.colorbar(_draw_image(sky, record, half, top), ax=sky, label="Share of the flux per mas²", pad=0.02)
            if profiles := each["profiles"]:
                _draw_band(radial, profiles["radial"], "radius_mas")
                radial.set(xlabel="Deprojected radius (mas)", ylabel="Share of the flux per mas²")
                radial.set_ylim(bottom=0)
                _draw_band(azimuthal, profiles["azimuthal"], "pa_deg")
                azimuthal.set(
                    xlabel="Position angle (deg)", ylabel="Brightness over the mean", xticks=range(0, 361, 90)
                )
                continue
            azimuthal.remove()
            if any("epochs" in source for source in record.sources):
                draw_paths(radial, record.sources)
            else:
                radial.remove()
        buffer = io.BytesIO()
        figure.savefig(buffer, format=kind, bbox_inches="tight")
    return buffer.getvalue()
