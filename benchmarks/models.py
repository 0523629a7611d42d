"""How often `oirecon fit` finds a random model, how honest its errors are, and whether it prefers the true model."""

import argparse
import json
import sys
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import yaml

from benchmarks.common import measure, oirecon, print_table
from benchmarks.nights import Night
from benchmarks.random_models import KINDS, REFERENCE
from oirecon import fit, load_config, load_data
from oirecon.core.grid import Grid
from oirecon.core.running.executor import Executor, available_cores
from oirecon.io.config_file import load_settings
from oirecon.io.oifits_writer import encode_oifits
from oirecon.io.result_file import recorded_summary
from oirecon.model.sky import Sky
from oirecon.simulation.settings import SimulationConfig
from oirecon.simulation.simulate import simulate

WRONG = 5.0  # deviations: with any parameter so far off, the fit has ended in another minimum
PERIODS = {"pa_deg": 180, "bright_pa_deg": 360}
WAVELENGTH_ERROR = 0  # simulated wavelengths are exact
SETTINGS = {"model.reference_wave": f"{REFERENCE}m", "data.wavelength_error": WAVELENGTH_ERROR}
BLANK = Sky(np.ones((1, 8, 8)), Grid.square(8, 0.1))


def simulated(path, kind, random):
    """Observe two to four snapshots of each configuration, with gains of 4% and phase offsets of 1 degree."""
    coverage = {"kind": str(random.choice(["vlti", "chara"])), "exposures": int(random.integers(2, 5))}
    tree = {"seed": int(random.integers(2**31)), "coverage": coverage, "noise": {"gain": 0.04, "offset": "1deg"}}
    settings = load_settings(SimulationConfig, tree, [])
    case = kind(random, simulate(settings, BLANK)[1].resolution)
    observation = simulate(settings, replace(BLANK, exact=case))[0]
    path.write_bytes(encode_oifits([observation], observation.targets[0]))
    return case


def pulls(case, parts):
    """Return the error of each fitted parameter, in its own deviations."""
    found = {}
    for name, part in parts.items():
        for key, std in part["std"].items():
            error, period = part[key] - case.truth[name][key], PERIODS.get(key)
            found[f"{name}.{key}"] = ((error + period / 2) % period - period / 2 if period else error) / std
    return found


def wins_against_a_rival(case, data, number):
    rival = case.richer if number // len(KINDS) % 2 else case.simpler
    return fit(data, [case.stated, rival], load_config(None, SETTINGS))[0].probability > 0.5


def run_case(args, number):
    random, kind = np.random.default_rng([args.seed, number]), KINDS[number % len(KINDS)]
    with tempfile.TemporaryDirectory() as folder:
        data, model, out = (Path(folder) / name for name in ("data.oifits", "model.yaml", "fit.fits"))
        case = simulated(data, kind, random)
        section = {"parts": case.stated, "reference_wave": SETTINGS["model.reference_wave"]}
        model.write_text(yaml.safe_dump({"model": section}, sort_keys=False))
        flags = ["--set", f"data.wavelength_error={WAVELENGTH_ERROR}", *(["--no-figure"] if args.no_figure else [])]
        cpu = oirecon("fit", data, "--model", model, "-o", out, "--jobs", 1, *flags).cpu
        summary = recorded_summary(out)
        row = {"kind": case.kind, "cpu": cpu, "pulls": pulls(case, summary["parts"]), "warnings": summary["warnings"]}
        row["good"] = summary["trust"]["verdict"] == "good"
        if number < args.rivals:
            row["wins"] = wins_against_a_rival(case, data, number)
        if args.pmoired and number < args.peers:
            request = Path(folder) / "request.json"
            request.write_text(
                json.dumps({"data": str(data), "truth": case.truth, "stated": case.stated, "reference": REFERENCE})
            )
            cost = measure([args.pmoired, "-P", Path(__file__).with_name("pmoired_fit.py"), request])
            row["peer"] = {"kind": case.kind, "cpu": cost.cpu, "pulls": pulls(case, json.loads(request.read_text()))}
    if args.verbose:
        print(number, json.dumps(row, default=float), file=sys.stderr, flush=True)
    return row


def run_on_a_night(args, nights, number):
    """These fits run in this process, so their CPU is without the imports and the figure."""
    random, kind = np.random.default_rng([args.seed, number]), KINDS[number % len(KINDS)]
    night = nights[random.integers(len(nights))]
    case = kind(random, night.data.resolution)
    data = night.observing(replace(BLANK, exact=case))
    started = time.process_time()
    result = fit(data, case.stated, load_config(None, SETTINGS))
    cpu = time.process_time() - started
    row = {"cpu": cpu, "pulls": pulls(case, result.parts), "good": result.trust.verdict == "good"}
    if number < args.rivals:
        row["wins"] = wins_against_a_rival(case, data, number)
    return row


def figures(name, rows):
    every = np.abs([pull for row in rows for pull in row["pulls"].values()])
    wrong = sum(max(map(abs, row["pulls"].values())) > WRONG for row in rows)
    times = [row["cpu"] for row in rows]
    return [
        name,
        len(rows),
        wrong,
        f"{np.mean(every < 1):.0%}",
        f"{np.mean(every < 2):.1%}",
        float(np.median(times)),
        max(times),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("nights", nargs="*", type=Path, help="OIFITS files whose coverage and residuals are used too")
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--rivals", type=int, default=100, help="cases that are also compared with another model")
    parser.add_argument("--pmoired", help="a Python in which PMOIRED is installed")
    parser.add_argument("--peers", type=int, default=20, help="cases that PMOIRED fits too")
    parser.add_argument("--no-figure", action="store_true")
    parser.add_argument("--verbose", action="store_true")
    parser.add_argument("--jobs", type=int, default=available_cores())
    args = parser.parse_args()
    executor = Executor(args.jobs)
    rows = executor.map(partial(run_case, args), range(args.count))
    groups = {kind: [row for row in rows if row["kind"] == kind] for kind in dict.fromkeys(r["kind"] for r in rows)}
    groups["all"] = rows
    if nights := executor.map(Night.of, [load_data(path) for path in args.nights]):
        groups["all, on real nights"] = executor.map(partial(run_on_a_night, args, nights), range(args.count))
    header = [
        "Cases",
        f"Over {WRONG:g} sigma off",
        "Within 1 sigma",
        "Within 2 sigma",
        "Median CPU (s)",
        "Most CPU (s)",
    ]
    table = []
    for name, own in groups.items():
        wins = [row["wins"] for row in own if "wins" in row]
        table.append([*figures(name, own), sum(row["good"] for row in own), f"{sum(wins)} of {len(wins)}"])
    print_table("Random models", ["Sky", *header, "Called good", "The true model wins"], table)
    if both := [row for row in rows if "peer" in row]:
        peer = figures("PMOIRED, started at the truth", [row["peer"] for row in both])
        print_table("Beside PMOIRED", ["Program", *header], [figures("oirecon fit, with no start", both), peer])


if __name__ == "__main__":
    main()
