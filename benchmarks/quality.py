"""Image quality with no settings: on files that have a truth, and on seeded scenes of our own."""

import argparse
import csv
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import mira
from benchmarks.common import cases_with_truth, print_table
from benchmarks.scenes import synthetic_case
from oirecon import load_config, read_image, reconstruct
from oirecon.core.running.executor import Executor, available_cores
from oirecon.io.config_file import parse_assignment
from oirecon.io.oifits_writer import encode_oifits
from oirecon.operators.alignment import blurred_snr

FIRST_SCENE = 100  # the defaults were tuned on the scenes below 60


def run_case(args, case):
    name, path, truth, peer = case
    settings = dict(map(parse_assignment, args.set))
    snrs, started = [], time.process_time()
    for seed in range(args.seeds):
        result = reconstruct(path, load_config(args.config, settings | {"seed": seed}))
        snrs.append(blurred_snr(result.sky, truth, result.data.resolution))
    seconds = (time.process_time() - started) / args.seeds
    if peer is None and args.mira:
        peer = mira.best_snr(args.mira, path, truth, result.data.resolution)
    return name, snrs[0], float(np.ptp(snrs)), peer, result.fit.overall, seconds


def report(title, results) -> None:
    rows = [
        [name, snr, spread, *(["", ""] if peer is None else [peer, f"{snr - peer:+.1f}"]), f"{chi2:.2f}", seconds]
        for name, snr, spread, peer, chi2, seconds in results
    ]
    print_table(title, ["case", "SNR (dB)", "range over seeds", "MiRA's best", "gain", "chi-square", "CPU (s)"], rows)
    print(f"median SNR {np.median([r[1] for r in results]):.1f} dB, mean {np.mean([r[1] for r in results]):.1f} dB")
    if gains := [r[1] - r[3] for r in results if r[3] is not None]:
        print(f"gain over MiRA: median {np.median(gains):+.1f} dB, worst {min(gains):+.1f} dB")


def published_peers(paths) -> dict[str, float]:
    tables = [path / "peers.csv" for path in paths if (path / "peers.csv").is_file()]
    rows = [row for table in tables for row in csv.DictReader(table.read_text().splitlines())]
    return {Path(row["case"]).name: float(row["mira_best_db"]) for row in rows}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", type=Path, help="X.oifits beside X-truth.fits, or folders of them")
    parser.add_argument("--scenes", type=int, default=24, help="how many scenes of our own")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--config")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--mira", type=Path, help="a ymira to tune against the truth where no peers.csv has its score")
    parser.add_argument("--jobs", type=int, default=available_cores())
    args = parser.parse_args()
    run, executor, peers = partial(run_case, args), Executor(args.jobs), published_peers(args.cases)
    if given := cases_with_truth(args.cases):
        report("Given cases", executor.map(run, [(f.stem, f, read_image(t), peers.get(f.stem)) for f, t in given]))
    with tempfile.TemporaryDirectory() as folder:
        scenes = []
        for number in range(FIRST_SCENE, FIRST_SCENE + args.scenes):
            name, observation, truth = synthetic_case(number)
            path = Path(folder) / f"{name}.oifits"
            path.write_bytes(encode_oifits([observation], observation.targets[0]))
            scenes.append((name, path, truth, None))
        if scenes:
            report("Our own scenes", executor.map(run, scenes))


if __name__ == "__main__":
    main()
