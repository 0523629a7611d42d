"""CPU time of whole commands against another release, run in turn with this one on one core."""

import sys
from pathlib import Path

import numpy as np

from benchmarks.common import cases_with_truth, measure, print_table

# Real observations, as patterns below the folder of cases. The files of one pattern belong together.
REAL = (
    *("AXCir.oifits", "AZCYG2011*.oifits", "MWC275*.oifits", "MWC480.oifits", "betlyr6t.oifits", "iota_peg6t.oifits"),
    *("pigru.oifits", "v1295Aql.oifits", "alphaCenA/*", "FSCMa-PIONIER/*", "94Aqr/*", "HD58647/*", "AS209/*"),
)
SINGLE = {
    "wide-binary.oifits": [],
    "contest-2004-obj1.oifits": ["--config", "l1.yaml"],
    "contest-2016-obj1.oifits": ["--channels", "all"],
}
NEARLY_NOTHING = [
    "--size",
    24,
    "--pixel-size",
    "1mas",
    "--set",
    "start.kind=point",
    "--set",
    "priors={name: tv, weight: 3}",
]
NEARLY_NOTHING += ["--set", "solver.max_iterations=1", "--set", "data.t3amp=true"]


def against_release(release: Path, cases: list[Path], small: Path, folder: Path) -> None:
    def found(pattern):
        return [file for path in cases for file in sorted(path.rglob(pattern)) if "fits" in file.name]

    def command(*arguments):
        return ["reconstruct", *arguments, "-o", folder / "timed.fits", "--jobs", 1, "--overwrite"]

    grey = [path for path, truth in cases_with_truth(cases) if path.parent.name in ("nights", "simulated", "contest")]
    groups = {
        "Start-up": {"info": ["info", small], "fixed cost": command(small, *NEARLY_NOTHING)},
        "Cases with a truth": {path.stem: command(path) for path in grey},
        "Real files": {pattern: command(*found(pattern)) for pattern in REAL if found(pattern)},
        "Single cases": {
            " ".join([name, *flags]): command(*found(name), *flags) for name, flags in SINGLE.items() if found(name)
        },
    }
    for title, commands in groups.items():
        rows, ratios = [], []
        for name, arguments in commands.items():
            theirs, ours = measure([release, *arguments]), measure([sys.executable, "-m", "oirecon", *arguments])
            ratios.append(ours.cpu / theirs.cpu)
            rows.append([name, theirs.cpu, ours.cpu, f"{ratios[-1]:.2f}", f"{ours.megabytes:.0f}"])
        if rows:
            rows.append(["geometric mean", "", "", f"{np.exp(np.mean(np.log(ratios))):.2f}", ""])
            print_table(title, ["", "the release's CPU (s)", "ours", "ratio", "our memory (MB)"], rows)
