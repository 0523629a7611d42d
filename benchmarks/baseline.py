"""CPU time of whole commands against another release. The two take turns, each on one core."""

import sys
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.common import Cost, measure, print_table
from oirecon.core.running.executor import Executor, available_cores

# Patterns below the folders of cases. The files of one pattern belong together.
REAL = (
    *("AXCir.*", "AZCYG2011*", "HD140573.*", "MWC275*", "MWC480.*", "betlyr6t.*", "eps_Aur.*", "iota_peg6t.*"),
    *("omiLeo*", "pigru.*", "v1295Aql.*"),
)
STARS = (
    *("iota_peg6t.*", "AXCir.*", "wide-pair.*", "triple.*", "quintet.*", "mask-alias.*", "large-companion.*"),
    *("flattened-star.*", "matisse-width.*", "matisse-bands-*", "low-station.*", "wide-in-fibre.*", "covariances.*"),
    *("integrations.*", "error-floor.*", "moving.*", "rival-places.*", "two-apertures-*", "julian-dates-*"),
)
FLAGS = {"HD140573.*": ["--target", "FKV0671"]}
MOST_TRIALS = 32

Command = tuple[str, list]  # a name for its output, and its arguments


def _both(release: Path, folder: Path, command: Command) -> tuple[Cost, Cost]:
    name, arguments = command
    costs = []
    for program, label in (([release], "release"), ([sys.executable, "-m", "oirecon"], "ours")):
        output = ["-o", folder / f"{name}-{label}.fits", "--jobs", 1, "--overwrite"]
        costs.append(measure([*program, *arguments, *(output if arguments[0] == "reconstruct" else [])]))
    return costs[0], costs[1]


def against_release(release: Path, cases: list[Path], trials: Path | None, cubes: Path | None, folder: Path) -> None:
    def matching(patterns):
        found = {p: [f for path in cases for f in sorted(path.rglob(p)) if "fits" in f.suffix] for p in patterns}
        return {files[0].stem: [*files, *FLAGS.get(pattern, [])] for pattern, files in found.items() if files}

    def within(path):
        return {file.stem: [file] for file in sorted(path.glob("*.oifits"))[:MOST_TRIALS]} if path else {}

    def imaging(inputs, label, *flags):
        return [(f"{name}-{label}", ["reconstruct", *files, *flags]) for name, files in inputs.items()]

    real = matching(REAL)
    groups = {
        "No settings, trials": imaging(within(trials), "auto"),
        "No settings, real files": imaging(real, "auto"),
        "Stars alone": imaging(matching(STARS), "stars"),
        "`l1.yaml`, trials": imaging(within(trials), "l1", "--config", "l1.yaml"),
        "`l1.yaml`, real files": imaging(real, "l1", "--config", "l1.yaml"),
        "`--channels all`": imaging(within(cubes), "cube", "--channels", "all"),
        "`info`": [(name, ["info", files[0]]) for name, files in real.items()],
    }
    rows = []
    for title, commands in groups.items():
        if pairs := Executor(available_cores()).map(partial(_both, release, folder), commands):
            theirs, ours = np.array([[cost.cpu for cost in pair] for pair in pairs]).T
            times = float(np.median(theirs)), float(np.median(ours)), float(ours.max())
            ratio, memory = np.exp(np.mean(np.log(ours / theirs))), max(cost.megabytes for _, cost in pairs)
            rows.append([title, len(pairs), *times, commands[ours.argmax()][0], f"{ratio:.2f}", f"{memory:.0f}"])
            print(*rows[-1], file=sys.stderr, flush=True)
    header = ["Work", "Runs", "The release's median CPU (s)", "Ours", "Our most", "That case", "Ratio", "Our peak (MB)"]
    print_table("Beside the release; ratios are geometric means", header, rows)
