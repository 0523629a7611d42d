"""How the errors of a stated model's parameters go together."""

import numpy as np
from matplotlib.axes import Axes

from oirecon.analysis.parts.scatter import offsets
from oirecon.model.quantities import QUANTITIES
from oirecon.model.specification import Address
from oirecon.model.unknowns import Values
from oirecon.report.figure.style import DATA, MODEL

_MOST_WRITTEN = 10  # parameters, up to which each cell has room for its number


def _correlations(draws: Values) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.nan_to_num(np.atleast_2d(np.corrcoef([offsets(address[1], own) for address, own in draws.items()])))


def _label(address: Address) -> str:
    unit = QUANTITIES[address[1]].unit
    return ".".join(address) + (f" ({unit})" if unit else "")


def draw_correlations(axes: Axes, draws: Values) -> None:
    matrix, names = _correlations(draws), [".".join(address) for address in draws]
    axes.imshow(matrix, "RdBu_r", vmin=-1, vmax=1)
    axes.set_xticks(range(len(names)), map(str, range(1, len(names) + 1)), size=7)
    axes.set_yticks(range(len(names)), [f"{name} {number}" for number, name in enumerate(names, 1)], size=7)
    axes.set_title("Correlations (red is positive)")
    for (row, column), value in np.ndenumerate(matrix) if len(names) <= _MOST_WRITTEN else ():
        if row > column:
            axes.text(
                column,
                row,
                f"{value:.2f}",
                ha="center",
                va="center",
                size=7,
                color="white" if abs(value) > 0.6 else "black",
            )


def draw_posterior(axes: Axes, draws: Values) -> None:
    """Draw the two parameters that are most correlated, or the only one. Fluxes, which add up to 1, are not paired."""
    addresses, matrix = list(draws), np.abs(np.tril(_correlations(draws), -1))
    is_flux = np.array([parameter == "flux" for _, parameter in addresses])
    matrix[np.ix_(is_flux, is_flux)] = 0
    pair = [addresses[number] for number in np.unravel_index(matrix.argmax(), matrix.shape)]
    x, y = (draws[address][0] + offsets(address[1], draws[address]) for address in pair)
    if pair[0] == pair[1]:
        axes.hist(x, 30, color=DATA)
        axes.set(title="Draws of the posterior", xlabel=_label(pair[0]), ylabel="Count")
        return
    axes.plot(x, y, ".", markersize=2, color=DATA)
    axes.plot(draws[pair[0]][0], draws[pair[1]][0], "+", markersize=12, color=MODEL)
    axes.set(title="Draws of the most correlated pair", xlabel=_label(pair[0]), ylabel=_label(pair[1]))
