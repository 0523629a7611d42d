"""What was chosen and found, in sentences."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from oirecon.analysis.solution import Solution
from oirecon.core.motion import RATES
from oirecon.model.composite import DIAMETER, EAST, FIRST_STAR, FLUX, IMAGE, INDEX, NORTH, Composite
from oirecon.run.journal import Journal

_DIMMED = 0.03  # change of a flux by the fibre that is worth telling
_MASS = "total_mass_msun"
_ELEMENT_WORDS = {
    "period_days": ("P", " days"),
    "a_mas": ("a", " mas"),
    "e": ("e", ""),
    "i_deg": ("i", " deg"),
    "node_deg": ("node", " deg"),
    "periastron_deg": ("the companion's periastron", " deg"),
    "t0_mjd": ("T0", ""),
}
_ROUNDING = 1e-12  # the error that earlier releases gave a fixed element


def _describe_composite(composite: Composite, with_stars: bool) -> list[str]:
    values, background = composite.table, composite.background.flux
    values[:, FLUX] = composite.light(np.array([composite.reference]))[:, 0]
    lines = []
    if background < 0:
        lines.append(f"the data are normalised to V(0) = {1 - background:.3f}, not 1")
    elif background > 0:
        lines.append(f"a fully resolved background holds {background:.1%} of the flux")
    for number, row in enumerate(values[FIRST_STAR:] if with_stars else (), 1):
        position = f"{row[EAST]:.3g} mas east, {row[NORTH]:.3g} mas north, diameter {row[DIAMETER]:.3g} mas"
        lines.append(f"star {number}: {row[FLUX]:.1%} of the flux, spectral index {row[INDEX]:.3g}, {position}")
    if not values[IMAGE, FLUX]:
        lines.append("the image only shows the stars; their exact values are in its COMPONENTS table")
    elif composite.beside:
        at = f"{composite.reference * 1e6:.4g} um"
        lines.append(f"image: {values[IMAGE, FLUX]:.1%} of the flux at {at}, spectral index {values[IMAGE, INDEX]:.3g}")
    return lines


def with_error(value: float, error: float, unit: str = "") -> str:
    digits = int(np.clip(1 - np.floor(np.log10(error)), 0, 6)) if error > 0 else 2
    return f"{value:.{digits}f}" + (f" +- {error:.{digits}f}" if error > 0 else "") + unit


def _measured(values: Mapping[str, Any], key: str, unit: str = "", factor: float = 1) -> str:
    return with_error(factor * values[key], factor * (values["std"][key] or 0), unit)


def _describe_source(number: int, source: Mapping[str, Any], first: Mapping[str, Any]) -> list[str]:
    of = partial(_measured, source)
    facts = [of("flux", "% of the flux", 100)]
    if abs(source.get("flux_on_sky", source["flux"]) / source["flux"] - 1) > _DIMMED:
        facts[0] += f" ({of('flux_on_sky', '% on the sky', 100)})"
    if number > 1:
        facts.append(f"{of('separation_mas', ' mas')} away at PA {of('pa_deg', ' deg')}")
    if source["diameter_mas"]:
        facts.append(f"diameter {of('diameter_mas', ' mas')}")
    elif source.get("fwhm_mas"):
        facts.append(f"a Gaussian of FWHM {of('fwhm_mas', ' mas')}")
    else:
        facts.append("unresolved")
    if source.get("axis_ratio"):
        facts.append(f"axis ratio {of('axis_ratio')} at PA {of('major_pa_deg', ' deg')}")
    if source["index"] or source["std"]["index"]:
        facts.append(f"spectral index {of('index')}")
    lines = [f"source {number}{' (tentative)' if source.get('tentative') else ''}: " + ", ".join(facts)]
    if RATES[0] in source:
        lines.append(f"  at MJD {source['mjd']:.3f}; moves {of(RATES[0])} east and {of(RATES[1])} north, in mas a day")
    if orbit := source.get("orbit"):
        lines += _describe_orbit(orbit, source["mjd"])
    for other in source.get("alternatives", ()):
        # Results of earlier releases give only the place in the image.
        east, north = (other[key] - first[key] for key in ("east_mas", "north_mas"))
        position = f"{np.hypot(east, north):.4g} mas away at PA {np.degrees(np.arctan2(east, north)) % 360:.1f} deg"
        lines.append(f"  or {position}, at odds of {other['odds']:.2g}")
    return lines


def _describe_orbit(orbit: Mapping[str, Any], mjd: float) -> list[str]:
    told = []
    for key, (name, unit) in _ELEMENT_WORDS.items():
        is_fixed = orbit["std"][key] < _ROUNDING * max(abs(orbit[key]), 1)
        told.append(f"{name} {orbit[key]:.10g}{unit} (fixed)" if is_fixed else f"{name} {_measured(orbit, key, unit)}")
    lines = [f"  at MJD {mjd:.3f}; orbit about source 1: " + ", ".join(told)]
    if _MASS in orbit:
        parallax = f"{orbit['parallax_mas']:.6g} mas, whose error is not known and is left out"
        if orbit["std"].get("parallax_mas"):
            parallax = _measured(orbit, "parallax_mas", " mas")
        lines.append(f"  total mass {_measured(orbit, _MASS, ' solar masses')}, for a parallax of {parallax}")
    return lines


def describe_findings(sources: Sequence[Mapping[str, Any]], limits: Sequence[Sequence[float]]) -> list[str]:
    """Return lines for each source, and one for the companions that there are not."""
    lines = [line for number, source in enumerate(sources, 1) for line in _describe_source(number, source, sources[0])]
    if limits:
        told = [limits[round(share * (len(limits) - 1))] for share in (0, 0.45, 0.9)]
        at = ", ".join(f"{100 * flux:.2g}% at {radius:.3g} mas" for radius, flux in told)
        lines.append(
            f"no companion found out to {limits[-1][0]:.3g} mas; nine in ten would have been, from {at}; "
            f"within {limits[0][0]:.3g} mas no limit holds"
        )
    return lines


def note_choices(solution: Solution, resolution: float, journal: Journal) -> None:
    sky, priors = solution.sky, solution.priors
    journal.note("prior: " + "; ".join(f"{share:.0%} {text}" if len(priors) > 1 else text for share, text in priors))
    journal.note(
        f"grid: {sky.grid.columns} x {sky.grid.rows} pixels of {sky.grid.pixel:.3g} mas, for a resolution of "
        f"{resolution:.3g} mas" + ("; bandwidth smearing is modelled" if sky.smearing else "")
    )
    for line in _describe_composite(sky.composite, not solution.sources) if sky.composite else ():
        journal.note(line)
