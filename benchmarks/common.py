"""What the benchmark scripts share."""

import os
import subprocess
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path


def one_thread() -> dict[str, str]:
    """Return an environment in which no numerical library starts threads."""
    return os.environ | dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence]) -> None:
    """Print Markdown, ready for the docs."""
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(f"{cell:.1f}" if isinstance(cell, float) else str(cell) for cell in row) + " |")
    print(flush=True)


@dataclass(frozen=True)
class Cost:
    wall: float
    cpu: float  # of the process and all its children
    megabytes: float  # the peak of the largest of them


# A child inherits its parent's peak memory, so a small go-between starts the command and measures it.
_GO_BETWEEN = """
import os, subprocess, sys, time
started = time.perf_counter()
_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:], stdout=sys.stderr).pid, 0)
print(time.perf_counter() - started, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)
sys.exit(status != 0)
"""


def measure(command: Sequence) -> Cost:
    done = subprocess.run(
        [sys.executable, "-c", _GO_BETWEEN, *map(str, command)], capture_output=True, text=True, env=one_thread()
    )
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed: {done.stderr[-500:]}")
    return Cost(*map(float, done.stdout.split()))


def oirecon(*arguments) -> Cost:
    return measure([sys.executable, "-m", "oirecon", *arguments, "--overwrite"])


def cases_with_truth(paths: Iterable[Path]) -> list[tuple[Path, Path]]:
    """Find each X.oifits that has an X-truth.fits beside it, among files and below folders."""
    files = [file for path in paths for file in (sorted(path.rglob("*.oifits")) if path.is_dir() else [path])]
    return [(file, truth) for file in files if (truth := file.with_name(f"{file.stem}-truth.fits")).exists()]
