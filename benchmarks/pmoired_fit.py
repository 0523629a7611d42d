"""Fit one case of `benchmarks.models` with PMOIRED, from the truth. Run it in a Python that has PMOIRED.

It reads the case from a JSON file, and writes the fitted parts over that.
"""

import json
import math
import sys
from pathlib import Path

import pmoired

# Its names for ours. A ring is written by its radius and width, and each flux over that of the first part.
NAMES = {"east_mas": "x", "north_mas": "y", "fwhm_mas": "fwhm", "pa_deg": "projang", "inclination_deg": "incl"}


def _start(name, shape, part, first_flux, reference):
    own = {NAMES[key]: value for key, value in part.items() if key in NAMES}
    free = {"FLUX": part["flux"] / first_flux, "INDEX": part.get("index", 0)}
    own["spectrum"] = f"$FLUX{name}*($WL/{reference * 1e6})**$INDEX{name}"
    if shape == "point":
        own["ud"] = 0
    elif "limb_darkening" in part:
        free["ALPHA"] = part["limb_darkening"]
        own |= {"diam": part["diameter_mas"], "profile": f"$MU**$ALPHA{name}"}
    elif shape == "disc":
        own["ud"] = part["diameter_mas"]
    elif shape == "gaussian":
        own["incl"] = math.degrees(math.acos(1 / part["axis_ratio"]))
    elif shape == "ring":
        free |= {"RADIUS": part["radius_mas"], "WIDTH": part["width_mas"]}
        own |= {"diamin": f"2*$RADIUS{name}/100", "diamout": f"2*$RADIUS{name}+4*$WIDTH{name}"}
        own["profile"] = f"np.exp(-2.7726*(($R-$RADIUS{name})/$WIDTH{name})**2)/np.sqrt($R)"
        turn, minor = math.radians(part["bright_pa_deg"] - part["pa_deg"]), math.cos(math.radians(own["incl"]))
        own |= {
            "az amp1": part["modulation"],
            "az projang1": math.degrees(math.atan2(math.sin(turn), math.cos(turn) * minor)),
        }
    return {f"{name},{key}": value for key, value in own.items()} | {key + name: value for key, value in free.items()}


def main():
    path = Path(sys.argv[1])
    case = json.loads(path.read_text())
    truth, first, start = case["truth"], next(iter(case["truth"])), {}
    for name, part in truth.items():
        start |= _start(name, case["stated"][name]["shape"], part, truth[first]["flux"], case["reference"])
    held = [f"FLUX{first}", *(f"INDEX{name}" for name in truth if case["stated"][name].get("index") != "free")]
    held += [f"{name},ud" for name in truth if case["stated"][name]["shape"] == "point"]
    data = pmoired.OI(case["data"], verbose=False)
    # The phases of a lone star are steps, which would spoil the derivatives.
    data.setupFit({"obs": ["V2", "T3PHI"] if len(truth) > 1 else ["V2"]})
    data.doFit(start, doNotFit=held, verbose=0)
    best, errors, covariance = (data.bestfit[key] for key in ("best", "uncer", "covd"))

    fluxes, parts = [f"FLUX{name}" for name in truth], {}
    total = sum(best[flux] for flux in fluxes)
    for name, true in truth.items():
        theirs = {key: f"{name},{own}" for key, own in NAMES.items()}
        theirs |= {"diameter_mas": f"{name},diam" if "limb_darkening" in true else f"{name},ud"}
        theirs |= {"limb_darkening": f"ALPHA{name}", "index": f"INDEX{name}", "modulation": f"{name},az amp1"}
        theirs |= {"radius_mas": f"RADIUS{name}", "width_mas": f"WIDTH{name}"}
        fitted = {key: own for key, own in theirs.items() if key in true and errors.get(own)}
        part = {key: best[own] for key, own in fitted.items()}
        std = {key: errors[own] for key, own in fitted.items()}
        if "axis_ratio" in true:
            angle = math.radians(best[f"{name},incl"])
            part["axis_ratio"] = 1 / math.cos(angle)
            std["axis_ratio"] = abs(math.tan(angle) / math.cos(angle)) * math.radians(errors[f"{name},incl"])
        part["flux"] = best[f"FLUX{name}"] / total
        slopes = {flux: ((1 if flux == f"FLUX{name}" else 0) - part["flux"]) / total for flux in fluxes[1:]}
        if slopes:
            std["flux"] = sum(slopes[a] * slopes[b] * covariance[a][b] for a in slopes for b in slopes) ** 0.5
        parts[name] = part | {"std": std}
    path.write_text(json.dumps(parts, default=float))


if __name__ == "__main__":
    main()
