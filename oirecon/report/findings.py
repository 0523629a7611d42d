"""What a summary says of the sky, in sentences: a stated model's parts, or else the sources that were found."""

from collections.abc import Mapping
from typing import Any

from oirecon.analysis.diagnosis.choices import describe_findings, with_error
from oirecon.model.quantities import QUANTITIES, SPELT, key_of

_PARAMETERS = {key_of(parameter): parameter for parameter in QUANTITIES if parameter not in SPELT}
_SHIFTS = {
    "shift": "line: between its wings the photocentre shifts by {} mas, along PA {} deg",
    "phase_shift": "  solved from the phases alone, as if nothing were resolved: {} mas, along PA {} deg",
    "line_shift": "  that of the line alone shifts by {} mas, and its red wing lies towards PA {} deg",
}


def _parameters(part: Mapping[str, Any], fitted: Mapping[str, float], with_errors: bool = True) -> str:
    facts = []
    for key in (key for key in part if key in _PARAMETERS):
        parameter, value = _PARAMETERS[key], part[key]
        unit = f" {QUANTITIES[parameter].unit}".rstrip()
        if key in fitted:
            error = with_error(value, fitted[key], unit) if with_errors else f"{value:.4g}{unit}"
            remark = " (on a bound)" if key in part.get("on_bound", ()) else ""
            remark = " (not constrained)" if key in part.get("unconstrained", ()) else remark
            facts.append(f"{parameter} {error}{remark}")
        elif with_errors and value != QUANTITIES[parameter].neutral:
            facts.append(f"{parameter} {value:.6g}{unit} (fixed)")
    return ", ".join(facts)


def describe_parts(summary: Mapping[str, Any]) -> list[str]:
    parts = summary["parts"]
    lines = [
        (name if name.startswith(part["shape"]) else f"{name} ({part['shape']})")
        + f": {_parameters(part, part['std'])}"
        for name, part in parts.items()
    ]
    for other in summary.get("other_minima", ()):
        told = (
            f"{name}: {_parameters(own, parts[name]['std'], False)}"
            for name, own in other["parts"].items()
            if parts[name]["std"]
        )
        lines.append(f"another minimum, at odds of {other['odds']:.2g}: {'; '.join(told)}")
    return lines


def describe_shift(line: Mapping[str, Any] | None) -> list[str]:
    lines = []
    for key, words in _SHIFTS.items():
        if shift := (line or {}).get(key):
            lines.append(
                words.format(*(with_error(shift[own], shift["std"][own] or 0) for own in ("size_mas", "pa_deg")))
            )
    return lines


def describe_summary(summary: Mapping[str, Any]) -> list[str]:
    return _describe_sky(summary) + describe_shift(summary.get("line"))


def _describe_sky(summary: Mapping[str, Any]) -> list[str]:
    if "other_minima" in summary:  # only a stated model has that key
        return describe_parts(summary)
    limits = [(limit["separation_mas"], limit["flux"]) for limit in summary.get("contrast_limits", [])]
    darkened = [part for part in summary.get("parts", {}).values() if "limb_darkening" in part["std"]]
    return describe_findings(summary.get("sources", []), limits) + [
        f"limb darkening: I = mu^alpha with alpha {with_error(part['limb_darkening'], part['std']['limb_darkening'])}"
        "; `oirecon fit` measures it better"
        for part in darkened
    ]
