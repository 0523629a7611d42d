"""What was chosen and found, in sentences."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from oirecon.core.components import BACKGROUND, DIAMETER, EAST, FIRST_STAR, FLUX, IMAGE, INDEX, NORTH, Components
from oirecon.imaging.journal import Journal
from oirecon.imaging.solution import Solution


def describe_components(components: Components, with_stars: bool) -> list[str]:
    values = components.values
    background = values[BACKGROUND, FLUX]
    lines = []
    if background < 0:
        lines.append(f"the data are normalised to V(0) = {1 - background:.3f}, not 1")
    elif background > 0:
        lines.append(f"a fully resolved background holds {background:.1%} of the flux")
    for number, row in enumerate(values[FIRST_STAR:] if with_stars else (), 1):
        place = f"{row[EAST]:.3g} mas east, {row[NORTH]:.3g} mas north, diameter {row[DIAMETER]:.3g} mas"
        lines.append(f"star {number}: {row[FLUX]:.1%} of the flux, spectral index {row[INDEX]:.3g}, {place}")
    if components.has_stars:
        at = f"{components.reference_wave * 1e6:.4g} um"
        lines.append(f"image: {values[IMAGE, FLUX]:.1%} of the flux at {at}, spectral index {values[IMAGE, INDEX]:.3g}")
    return lines


def _with_error(value: float, error: float, unit: str = "") -> str:
    digits = int(np.clip(1 - np.floor(np.log10(error)), 0, 6)) if error > 0 else 2
    return f"{value:.{digits}f}" + f" +- {error:.{digits}f}" * (error > 0) + unit


def describe_findings(sources: Sequence[Mapping[str, Any]], limits: Sequence[Sequence[float]]) -> list[str]:
    """Return a line for each source, and one for the companions that there are not."""
    lines = []
    for number, source in enumerate(sources):

        def measured(key: str, unit: str, factor: float = 1, source: Mapping[str, Any] = source) -> str:
            return _with_error(factor * source[key], factor * source["std"][key], unit)

        facts = [measured("flux", "% of the flux", 100)]
        facts += [f"{measured('separation_mas', ' mas')} away at PA {measured('pa_deg', ' deg')}"] * (number > 0)
        facts.append(f"diameter {measured('diameter_mas', ' mas')}" if source["diameter_mas"] else "unresolved")
        facts += [f"spectral index {measured('index', '')}"] * bool(source["index"] or source["std"]["index"])
        lines.append(f"source {number + 1}: " + ", ".join(facts))
    if limits:
        typical = float(np.median([flux for _, flux in limits]))
        lines.append(
            f"no companion found from {limits[0][0]:.3g} to {limits[-1][0]:.3g} mas; the contrast that would have been "
            f"is typically {100 * typical:.2g}% ({-2.5 * np.log10(typical):.1f} mag)"
        )
    return lines


def note_choices(solution: Solution, resolution: float, journal: Journal) -> None:
    sky, priors = solution.sky, solution.priors
    journal.note("prior: " + "; ".join(f"{share:.0%} " * (len(priors) > 1) + text for share, text in priors))
    journal.note(
        f"grid: {sky.grid.columns} x {sky.grid.rows} pixels of {sky.grid.pixel:.3g} mas, for a resolution of "
        f"{resolution:.3g} mas" + "; bandwidth smearing is modelled" * sky.smearing
    )
    for line in describe_components(sky.components, not solution.sources) if sky.components else ():
        journal.note(line)
