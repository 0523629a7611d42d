"""The panels of a cube in a figure for a journal: channel maps, the maps of a line, spectra and photocentres."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, PowerNorm
from matplotlib.figure import SubFigure
from matplotlib.image import AxesImage

from oirecon.analysis.measurement.record import Record
from oirecon.core.grid import Grid, unit_flux
from oirecon.report.figure.maps import draw_beam, top_of
from oirecon.report.figure.style import DATA, MODEL
from oirecon.report.marks import Box, all_light, box_of_light

_MOST_CHANNELS, _COLUMNS = 12, 6
_CHANNEL_ROW_INCHES, _ROW_INCHES = 1.25, 1.9
_MOST_PARTS = 6  # whose spectra are drawn, the brightest
_FAINTEST_WING = 0.15  # of the line's peak; fainter channels have no photocentre to speak of

Planes = Sequence[Mapping[str, Any]]


def _shown_planes(values: Mapping[str, Any]) -> np.ndarray:
    planes = np.array(values["line"]["planes"]) if values["line"] else np.arange(len(values["planes"]))
    count = min(len(planes), _MOST_CHANNELS if values["line"] else _COLUMNS)
    return planes[np.linspace(0, len(planes) - 1, count).round().astype(int)]


def row_heights(values: Mapping[str, Any]) -> list[float]:
    """Return those of a cube's rows, in inches."""
    channel_rows = -(-len(_shown_planes(values)) // _COLUMNS)
    return [_CHANNEL_ROW_INCHES * channel_rows + 0.3, *[_ROW_INCHES] * (2 if values["line"] else 1)]


def _draw_map(
    axes: Axes, image: np.ndarray, grid: Grid, box: Box, norm: Normalize, colours: str = "inferno"
) -> AxesImage:
    edge, (east, north, half) = grid.pixel / 2, box
    extent = grid.east[0] + edge, grid.east[-1] - edge, grid.north[0] - edge, grid.north[-1] + edge
    shown = axes.imshow(image, colours, norm, origin="lower", extent=extent, interpolation="nearest")
    is_light = colours == "inferno"
    axes.set(xlim=(east + half, east - half), ylim=(north - half, north + half), facecolor="k" if is_light else "w")
    axes.tick_params(color="white" if is_light else "black")
    return shown


def _channel_maps(record: Record, values: Mapping[str, Any]) -> tuple[np.ndarray, Grid, float]:
    """Return them for each square mas, with their grid and their top. Those of a line have no continuum."""
    planes, sky = _shown_planes(values), record.sky
    if values["line"] and "shift" in values["line"]:
        ratios = np.array([values["planes"][number]["line_ratio"] for number in planes])
        light = unit_flux(sky.planes[planes]) * ratios[:, None, None] - record.maps["CONTINUUM"]
        light = np.maximum(light * np.sign(light.sum()), 0) / sky.grid.pixel**2
        return light, sky.grid, max(map(top_of, light))
    whole = all_light(sky, record.resolution)
    images = unit_flux(whole.planes[planes]) / whole.grid.pixel**2
    top = 0.0
    if record.extended:  # small stars may saturate, so that the light around them shows
        stack, grid = record.extended
        top = (stack[0, planes].max(axis=(1, 2)) / sky.planes[planes].sum(axis=(1, 2))).max() / grid.pixel**2
    return images, whole.grid, top or max(map(top_of, images))


def _draw_channels(figure: SubFigure, record: Record, values: Mapping[str, Any], box: Box) -> None:
    planes, (images, grid, top) = _shown_planes(values), _channel_maps(record, values)
    norm = PowerNorm(0.5, 0, top)
    rows = -(-len(planes) // _COLUMNS)
    panels = figure.subplots(rows, -(-len(planes) // rows), sharex=True, sharey=True, squeeze=False)
    for axes, image, number in zip(panels.flat, images, planes, strict=False):
        shown, plane = _draw_map(axes, image, grid, box, norm), values["planes"][number]
        axes.set_title(
            f"{round(plane['velocity_km_s']):+d} km/s" if values["line"] else f"{plane['wave_m'] * 1e6:.4g} µm"
        )
    for axes in panels.flat[len(planes) :]:
        axes.remove()
    panels[-1, 0].set(xlabel="East (mas)", ylabel="North (mas)")
    draw_beam(panels[-1, 0], record.beam, label=False)
    figure.colorbar(shown, ax=list(panels.flat[: len(planes)]), label="Share per mas²", pad=0.01, shrink=0.8)


def _draw_line_maps(figure: SubFigure, record: Record, box: Box) -> None:
    maps, grid = record.maps, record.sky.grid
    light = np.maximum(maps["LINE"] * np.sign(maps["LINE"].sum()), 0) / grid.pixel**2
    fastest = float(np.nanmax(np.abs(maps["VELOCITY"]), initial=1))
    shown: list[tuple[str, np.ndarray, Normalize, str]] = [
        ("Line (km/s per mas²)", light, PowerNorm(0.5, 0, top_of(light)), "inferno"),
        ("Velocity (km/s)", maps["VELOCITY"], Normalize(-fastest, fastest), "coolwarm"),
    ]
    if "DISPERSION" in maps:  # results of earlier releases have none
        shown.append(("Dispersion (km/s)", maps["DISPERSION"], Normalize(0, None), "viridis"))
    for axes, (title, image, *style) in zip(figure.subplots(1, len(shown)), shown, strict=True):
        figure.colorbar(_draw_map(axes, image, grid, box, *style), ax=axes, pad=0.02)  # type: ignore[arg-type]
        axes.set(title=title, xlabel="East (mas)", ylabel="North (mas)")


def _series(planes: Planes, group: Sequence[Mapping[str, Any]], key: str) -> tuple[np.ndarray, ...]:
    """Return the abscissa of some planes, with the values and the errors of a key in what each has measured."""
    abscissa = [plane.get("velocity_km_s", plane["wave_m"] * 1e6) for plane in planes]
    return np.array(abscissa), np.array([own[key] for own in group]), np.array([own["std"][key] or 0 for own in group])


def _draw_spectra(axes: Axes, planes: Planes) -> None:
    names = sorted(planes[0]["parts"], key=lambda name: -max(plane["parts"][name]["flux"] for plane in planes))
    ratio = np.array([plane.get("line_ratio", 1) for plane in planes])
    for name in names[:_MOST_PARTS]:
        abscissa, flux, error = _series(planes, [plane["parts"][name] for plane in planes], "flux")
        (curve,) = axes.plot(abscissa, flux * ratio, linewidth=1, label=f"{name:.20}")
        axes.fill_between(
            abscissa, (flux - error) * ratio, (flux + error) * ratio, color=curve.get_color(), alpha=0.3, lw=0
        )
    if is_line := "line_ratio" in planes[0]:
        axes.plot([plane["velocity_km_s"] for plane in planes], ratio, color="black", linewidth=1, label="total")
    axes.set(ylabel="Flux over the continuum" if is_line else "Share of the flux", ylim=(0, None))
    if axes.lines:
        axes.legend(
            loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False, columnspacing=1, handlelength=1
        )


def _draw_offsets(axes: Axes, planes: Planes) -> None:
    for key, label, colour in (("east_mas", "east", DATA), ("north_mas", "north", MODEL)):
        abscissa, offset, error = _series(planes, [plane["photocentre"] for plane in planes], key)
        axes.errorbar(abscissa, offset, error, fmt=".-", color=colour, linewidth=0.6, markersize=2, label=label)
    axes.set(ylabel="Photocentre (mas)")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)


def _draw_track(figure: SubFigure, axes: Axes, planes: Planes) -> None:
    """Draw where the line alone lies on the sky, in each channel."""
    highest = max(abs(plane["line_ratio"] - 1) for plane in planes)
    planes = [plane for plane in planes if abs(plane["line_ratio"] - 1) > _FAINTEST_WING * highest]
    centres = [plane["line_photocentre"] for plane in planes]
    (velocity, east, of_east), (_, north, of_north) = (_series(planes, centres, k) for k in ("east_mas", "north_mas"))
    fastest = np.abs(velocity).max() + 1
    axes.errorbar(east, north, of_north, of_east, fmt="none", color="0.6", linewidth=0.5, zorder=1)
    shown = axes.scatter(
        east, north, 14, velocity, cmap="coolwarm", vmin=-fastest, vmax=fastest, edgecolors="k", lw=0.3
    )
    axes.set(title="Photocentre of the line alone", xlabel="East (mas)", ylabel="North (mas)")
    axes.set_aspect("equal", "datalim")
    axes.invert_xaxis()
    figure.colorbar(shown, ax=axes, label="km/s", pad=0.02)


def draw_cube_rows(rows: Sequence[SubFigure], record: Record, values: Mapping[str, Any], box: Box) -> None:
    planes, line = values["planes"], values["line"]
    if line:
        box = box_of_light(np.abs(record.maps["LINE"]), record.sky.grid, record.resolution)
    _draw_channels(rows[0], record, values, box)
    in_line = [planes[number] for number in line["planes"]] if line else []
    if line:
        _draw_line_maps(rows[1], record, box)
        fastest = 1.6 * max(abs(plane["velocity_km_s"]) for plane in in_line)
        planes = [plane for plane in planes if abs(plane["velocity_km_s"]) <= fastest]
    has_track = bool(line and "shift" in line)
    panels = rows[-1].subplots(1, 3 if has_track else 2)
    _draw_spectra(panels[0], planes)
    _draw_offsets(panels[1], planes)
    for axes in panels[:2]:
        axes.set_xlabel("Velocity (km/s)" if line else "Wavelength (µm)")
    if has_track:
        _draw_track(rows[-1], panels[2], in_line)
