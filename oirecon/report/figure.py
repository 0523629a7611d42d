"""The one-page figure of a reconstruction."""

import io
import textwrap
from itertools import groupby

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.patches import Circle
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from oirecon.core.dataset import KIND_NAMES, PHASE_KINDS
from oirecon.core.grid import Grid
from oirecon.core.units import RAD_PER_MAS
from oirecon.imaging.result import Result

_MOST_POINTS = 4000
_DATA, _MODEL = "#4477aa", "#cc3311"
_PLAIN = FuncFormatter(lambda value, _: f"{value:g}")
# Names come from file headers, so text must never be read as markup.
_STYLE = {"text.parse_math": False, "text.usetex": False, "font.size": 9, "axes.titlesize": 10, "axes.titley": 1.0}


def encode_figure(result: Result) -> bytes:
    extra_rows = result.is_cube + bool(result.errors)
    height = 9 + 4.2 * extra_rows
    with rc_context(_STYLE):  # type: ignore[arg-type]
        figure = Figure(figsize=(15, height), dpi=90)
        cells = figure.add_gridspec(
            2 + extra_rows, 3, left=0.05, right=0.96, top=1 - 0.8 / height, bottom=0.55 / height
        )
        cells.update(hspace=0.28, wspace=0.33)
        figure.suptitle(
            f"{result.data.target.name:.80}    chi-square: {result.fit.describe()}", y=1 - 0.15 / height, size=13
        )
        image = result.sky.planes.mean(axis=0)
        axes = _draw_map(figure, cells[0, 0], image, result.sky.grid, "Mean image" if result.is_cube else "Image")
        _annotate(axes, result)
        _draw_coverage(figure.add_subplot(cells[0, 1]), result)
        _draw_convergence(figure.add_subplot(cells[0, 2]), result)
        for column, kinds in enumerate((("v2", "visamp", "t3amp", "diffamp"), PHASE_KINDS)):
            if kind := next((kind for kind in kinds if kind in result.data), None):
                _draw_fit(figure, cells[1, column], result, kind)
        _write_account(figure.add_subplot(cells[1, 2]), result)
        if result.is_cube:
            for column, index in enumerate((0, -1)):
                title = f"{result.wavelengths[index] * 1e6:.4g} um"
                _draw_map(figure, cells[2, column], result.sky.planes[index], result.sky.grid, title)
            _draw_channel_fit(figure.add_subplot(cells[2, 2]), result)
        if errors := result.errors:
            maps = {"mean": errors.mean, "standard deviation": errors.deviation, "significance": errors.significance}
            for column, (name, planes) in enumerate(maps.items()):
                _draw_map(figure, cells[-1, column], planes.mean(axis=0), result.sky.grid, f"{name}")
        buffer = io.BytesIO()
        figure.savefig(buffer, format="png", pil_kwargs={"compress_level": 3})
    return buffer.getvalue()


def _few_ticks(axes: Axes) -> Axes:
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    return axes


def _logarithmic(axes: Axes) -> None:
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter(_PLAIN)
    axes.yaxis.set_minor_locator(NullLocator())


def _draw_map(figure: Figure, cell: SubplotSpec, image: np.ndarray, grid: Grid, title: str) -> Axes:
    axes, half = _few_ticks(figure.add_subplot(cell)), grid.pixel / 2
    extent = grid.east[0] + half, grid.east[-1] - half, grid.north[0] - half, grid.north[-1] + half
    shown = axes.imshow(image, "inferno", PowerNorm(0.5, 0), origin="lower", extent=extent, interpolation="nearest")
    figure.colorbar(shown, fraction=0.046, pad=0.03, ticks=MaxNLocator(4), format=_PLAIN)
    axes.set(title=f"{title} (square-root scale)", xlabel="East (mas)", ylabel="North (mas)")
    return axes


def _annotate(axes: Axes, result: Result) -> None:
    """Add the beam, a compass, and the stars that the image leaves out."""
    grid, beam = result.sky.grid, result.data.resolution
    corner = 0.88 * grid.east[0] - beam / 2, 0.88 * grid.north[0] + beam / 2
    axes.add_patch(Circle(corner, beam / 2, fill=False, color="white"))
    axes.text(corner[0] - beam, corner[1], f"beam {beam:.2g} mas", color="white", va="center")
    axes.plot([0.83, 0.93, 0.93], [0.07, 0.07, 0.17], color="white", linewidth=1, transform=axes.transAxes)
    for x, y, letter in ((0.8, 0.07, "E"), (0.93, 0.2, "N")):
        axes.text(x, y, letter, color="white", ha="center", va="center", transform=axes.transAxes)
    if result.sky.components and result.sky.components.has_stars:
        axes.plot(*result.sky.components.star_positions.T, "*", color="cyan", markersize=9, scalex=False, scaley=False)


def _some(count: int) -> np.ndarray:
    return np.random.default_rng(0).permutation(count)[:_MOST_POINTS]


def _draw_coverage(axes: Axes, result: Result) -> None:
    uv = np.concatenate([o.uv.reshape(-1, 2)[_some(o.uv.size // 2)] for o in result.data.observables.values()])
    uv = np.unique(uv.astype(np.float32), axis=0) / RAD_PER_MAS / 1e6
    _few_ticks(axes).plot(*np.concatenate([uv, -uv]).T, ".", markersize=2, color=_DATA)
    axes.set(title="Coverage", xlabel="u (million wavelengths)", ylabel="v (million wavelengths)", aspect="equal")
    axes.invert_xaxis()


def _draw_convergence(axes: Axes, result: Result) -> None:
    rows = result.rows
    for kind, colour in zip(list(result.chi2)[:4], (_DATA, "#228833", _MODEL, "#aa3377"), strict=False):
        values = [row.get(f"chi2_{kind}", np.nan) for row in rows]
        axes.plot(
            np.maximum(np.array(values, float), 1e-6),
            ".-",
            markersize=3,
            linewidth=0.6,
            color=colour,
            label=KIND_NAMES[kind],
        )
    position, last_label = 0, -len(rows)
    for stage, group in groupby(rows, key=lambda row: row["stage"]):
        if position - last_label > len(rows) / 25:
            axes.axvline(position - 0.5, color="0.8", linewidth=0.7)
            axes.text(
                position, 0.98, str(stage), rotation=90, va="top", color="0.4", transform=axes.get_xaxis_transform()
            )
            last_label = position
        position += len(list(group))
    _logarithmic(_few_ticks(axes))
    low, high = axes.get_ylim()
    axes.set(
        title="Convergence", xlabel="Row of the log", ylabel="Reduced chi-square", ylim=(min(low, 0.5), max(high, 10))
    )
    axes.legend(loc="upper right", frameon=False)


def _draw_fit(figure: Figure, cell: SubplotSpec, result: Result, kind: str) -> None:
    halves = cell.subgridspec(2, 1, height_ratios=(3, 1), hspace=0.06)
    top = _few_ticks(figure.add_subplot(halves[0]))
    bottom = figure.add_subplot(halves[1], sharex=top)
    shown = _some(len(result.data[kind]))
    data, unit = result.data[kind].take(shown), 180 / np.pi if kind in PHASE_KINDS else 1.0
    x = data.longest_leg / RAD_PER_MAS / 1e6
    value, error, model = data.value * unit, data.error * unit, result.fit.models[kind][shown] * unit
    top.plot(x, value, ".", markersize=3, color=_DATA, label="data")
    top.plot(x, model, ".", markersize=1.5, color=_MODEL, label="model")
    if kind == "v2" and 0 < np.median(model) < 0.05 * model.max():
        _logarithmic(top)
        top.set_ylim(max(np.percentile(model, 1), 1e-7) / 2, 1.5)
    bars = np.stack([value - error, value + error, np.full(len(x), np.nan)], axis=1).ravel()
    top.set_ylim(top.get_ylim())
    top.plot(np.repeat(x, 3), bars, linewidth=0.4, color="#b8cce0", zorder=1)
    name = "Closure phase" if kind == "t3phi" else KIND_NAMES[kind]
    top.set(title=name, ylabel="Degrees" if kind in PHASE_KINDS else "")
    top.tick_params(labelbottom=False)
    top.legend(loc="upper right", frameon=False, markerscale=3)
    bottom.plot(x, (value - model) / error, ".", markersize=2, color="0.3")
    bottom.axhline(0, color=_MODEL, linewidth=0.7)
    bottom.yaxis.set_major_locator(MaxNLocator(3, symmetric=True))
    bottom.set(
        xlabel=f"{'Longest b' if kind.startswith('t3') else 'B'}aseline (million wavelengths)",
        ylabel="Residual (sigma)",
    )


def _draw_channel_fit(axes: Axes, result: Result) -> None:
    for kind in result.chi2:
        axes.plot(result.wavelengths * 1e6, result.fit.channel_chi2[kind], ".-", linewidth=0.6, label=KIND_NAMES[kind])
    _few_ticks(axes).set(title="Fit by channel", xlabel="Wavelength (um)", ylabel="Reduced chi-square", ylim=(0, None))
    axes.legend(loc="upper left", frameon=False)


def _write_account(axes: Axes, result: Result) -> None:
    axes.set_axis_off()
    choices = [note for note in result.notes if not note.startswith("left out")]
    top = 1.0
    for texts, colour in ((result.warnings, _MODEL), (choices, "0.2")):
        lines = [line for text in texts for line in textwrap.wrap(text, 62, subsequent_indent="   ")][:12]
        axes.text(-0.08, top, "\n".join(lines), color=colour, va="top", size=8.5)
        top -= 0.042 * len(lines) + 0.03 * bool(lines)
