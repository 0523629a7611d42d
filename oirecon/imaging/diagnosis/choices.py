"""What was chosen and found, in sentences."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from oirecon.core.components import BACKGROUND, DIAMETER, EAST, FIRST_STAR, FLUX, IMAGE, INDEX, NORTH, Components
from oirecon.core.motion import ELEMENTS, RATES
from oirecon.imaging.journal import Journal
from oirecon.imaging.solution import Solution

_DIMMED = 0.03  # change of a flux by the fibre that is worth telling
_MASS = "total_mass_msun"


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
    if not values[IMAGE, FLUX]:
        lines.append("the image only shows the stars; their exact values are in its COMPONENTS table")
    elif components.has_stars:
        at = f"{components.reference_wave * 1e6:.4g} um"
        lines.append(f"image: {values[IMAGE, FLUX]:.1%} of the flux at {at}, spectral index {values[IMAGE, INDEX]:.3g}")
    return lines


def with_error(value: float, error: float, unit: str = "") -> str:
    digits = int(np.clip(1 - np.floor(np.log10(error)), 0, 6)) if error > 0 else 2
    return f"{value:.{digits}f}" + f" +- {error:.{digits}f}" * (error > 0) + unit


def _measured(values: Mapping[str, Any], key: str, unit: str = "", factor: float = 1) -> str:
    return with_error(factor * values[key], factor * (values["std"][key] or 0), unit)


def _describe_source(number: int, source: Mapping[str, Any]) -> list[str]:
    of = partial(_measured, source)
    facts = [of("flux", "% of the flux", 100)]
    if abs(source.get("flux_on_sky", source["flux"]) / source["flux"] - 1) > _DIMMED:
        facts[0] += f" ({of('flux_on_sky', '% on the sky', 100)})"
    facts += [f"{of('separation_mas', ' mas')} away at PA {of('pa_deg', ' deg')}"] * (number > 1)
    facts.append(f"diameter {of('diameter_mas', ' mas')}" if source["diameter_mas"] else "unresolved")
    if source.get("axis_ratio"):
        facts.append(f"axis ratio {of('axis_ratio')} at PA {of('major_pa_deg', ' deg')}")
    facts += [f"spectral index {of('index')}"] * bool(source["index"] or source["std"]["index"])
    lines = [f"source {number}: " + ", ".join(facts)]
    if RATES[0] in source:
        lines.append(f"  at MJD {source['mjd']:.3f}; moves {of(RATES[0])} east and {of(RATES[1])} north, in mas a day")
    if orbit := source.get("orbit"):
        labels = zip(("P", "a", "e", "i", "node", "periastron", "T0", "total mass"), (*ELEMENTS, _MASS), strict=True)
        units = (" days", " mas", "", " deg", " deg", " deg", "", " solar masses")
        told = [f"{n} {_measured(orbit, k, unit)}" for (n, k), unit in zip(labels, units, strict=True) if k in orbit]
        lines.append(f"  at MJD {source['mjd']:.3f}; orbit: " + ", ".join(told))
    lines += [
        f"  or at {other['east_mas']:.4g} mas east, {other['north_mas']:.4g} mas north, at odds of {other['odds']:.2g}"
        for other in source.get("alternatives", ())
    ]
    return lines


def describe_findings(sources: Sequence[Mapping[str, Any]], limits: Sequence[Sequence[float]]) -> list[str]:
    """Return lines for each source, and one for the companions that there are not."""
    lines = [line for number, source in enumerate(sources, 1) for line in _describe_source(number, source)]
    if limits:
        told = [limits[round(share * (len(limits) - 1))] for share in (0, 0.45, 0.9)]
        at = ", ".join(f"{100 * flux:.2g}% at {radius:.3g} mas" for radius, flux in told)
        lines.append(f"no companion found out to {limits[-1][0]:.3g} mas; nine in ten would have been, from {at}")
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
