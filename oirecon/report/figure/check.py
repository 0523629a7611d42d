"""The figure of a check: the result beside its halves and a featureless sky, above their departures."""

import io

import numpy as np
from matplotlib import rc_context
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from oirecon.analysis.checking.significance import Checked
from oirecon.analysis.measurement.record import Record
from oirecon.analysis.trust.features import Appearance
from oirecon.report.figure.maps import draw_map
from oirecon.report.figure.style import STYLE, VERDICTS
from oirecon.report.marks import all_light


def encode_check_figure(record: Record, checked: Checked) -> bytes:
    sky, images = all_light(record.sky, record.resolution), checked.images
    columns, rows = max(len(images), 1), 2 if images else 1
    with rc_context(STYLE):  # type: ignore[arg-type]
        figure = Figure(figsize=(4 * columns + 1.5, 4 * rows + 0.6), dpi=90)
        cells = figure.add_gridspec(
            rows, columns, left=0.9 / figure.get_figwidth(), right=0.93, wspace=0.45, hspace=0.3
        )
        figure.suptitle(f"{record.name:.60}: confirmed features are green")
        axes = draw_map(figure, cells[0, 0], sky.planes.mean(axis=0), sky.grid, "The result")
        departures = [100 * Appearance(light, checked.grid, record.resolution).departure for light in images.values()]
        most = np.abs(departures[0]).max() if departures else 0
        for column, (title, light) in enumerate(images.items()):
            if column:
                draw_map(figure, cells[0, column], light, checked.grid, title)
            scale = Normalize(-most, most)
            draw_map(
                figure, cells[1, column], departures[column], checked.grid, "Departure (% of the peak)", scale, "RdBu_r"
            )
        for number, row in enumerate(checked.features, 1):
            if row["kind"] not in ("ring", "asymmetry"):
                colour = VERDICTS["good"] if row["confirmed"] else "0.5"
                box = {"boxstyle": "circle,pad=0.15", "facecolor": colour, "edgecolor": "none", "alpha": 0.8}
                place = row["east_mas"], row["north_mas"]
                axes.annotate(str(number), place, (8, 8), textcoords="offset points", color="white", bbox=box,
                                   arrowprops={"arrowstyle": "-", "color": colour})  # fmt: skip
        buffer = io.BytesIO()
        figure.savefig(buffer, format="png")
    return buffer.getvalue()
