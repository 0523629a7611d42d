"""Measurements and checks in sentences, for the terminal and the page."""

from collections.abc import Mapping
from typing import Any

from oirecon.analysis.diagnosis.choices import describe_findings, with_error
from oirecon.report.findings import describe_shift

_WORDS = {
    "half_light_radius_mas": "half-light radius",
    "pa_deg": "PA",
    "bright_pa_deg": "brightest at PA",
    "east_mas": "east",
    "north_mas": "north",
    "colour_k": "colour temperature",
}
_UNITS = {"mas": " mas", "deg": " deg", "k": " K"}


def _told(part: Mapping[str, Any]) -> str:
    facts = []
    for name, deviation in part["std"].items():
        stem, _, end = name.rpartition("_")
        words, unit = _WORDS.get(name) or (stem if end in _UNITS else name).replace("_", " "), _UNITS.get(end, "")
        if name in part.get("upper_limits", ()):
            facts.append(f"{words} below {part[name]:.2g}{unit}")
        elif part[name] is not None:
            facts.append(f"{words} {with_error(part[name], deviation or 0, unit)}")
    return ", ".join(facts)


def describe_measurements(values: Mapping[str, Any], with_sources: bool = True) -> list[str]:
    lines = ["beam: {major_mas:.3g} x {minor_mas:.3g} mas at PA {pa_deg:.0f} deg".format(**values["beam"])]
    lines += describe_findings(values["sources"] * with_sources, ())
    lines += [f"{name}: {_told(values[name])}" for name in ("shape", "ring", "surface", "temperature") if values[name]]
    spots = values["surface"]["spots"] if values["surface"] else ()
    lines += [f"spot {number}: {_told(spot)}" for number, spot in enumerate(spots, 1)]
    lines += describe_shift(values["line"])
    return [*lines, f"{len(values['planes'])} planes are measured too; see --json or -o"] if values["planes"] else lines


def describe_check(findings: Mapping[str, Any]) -> list[str]:
    lines = [f"verdict: {findings['verdict']}"]
    if features := findings["features"]:
        lines.append(f"{'feature':<14}{'east':>9}{'north':>9}{'flux':>9}{'false alarm':>13}  confirmed")
    for number, row in enumerate(features, 1):
        chance = f"{row['false_alarm']:.2g}" if row["false_alarm"] > 1e-4 else "< 0.0001"
        answer = "yes" if row["confirmed"] else "no" if row["in_both_halves"] else "no: not in both halves"
        place = f"{row['east_mas']:9.2f}{row['north_mas']:9.2f}"
        lines.append(f"{number:<3}{row['kind']:<11}{place}{row['flux']:9.2%}{chance:>13}  {answer}")
    can = "can" if findings["turned"]["distinguished"] else "cannot"
    if not features:
        lines.append("the image has no features to test")
    return [*lines, f"the data {can} tell the image from the same image turned by 180 degrees"]
