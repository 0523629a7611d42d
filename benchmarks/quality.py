"""Image quality and the coverage of the error maps, on given cases and on scenes of our own."""

import argparse
import csv
import tempfile
import time
from functools import partial
from itertools import groupby
from pathlib import Path

import numpy as np

from benchmarks import mira
from benchmarks.common import cases_with_truth, print_table
from benchmarks.coverage import coverage_of
from benchmarks.scenes import synthetic_case
from oirecon import load_config, read_image, reconstruct
from oirecon.core.running.executor import Executor, available_cores
from oirecon.io.config_file import parse_assignment
from oirecon.io.oifits_writer import encode_oifits
from oirecon.model.truth import blurred_snr
from oirecon.operators.alignment import Aligner

FIRST_SCENE = 300  # the defaults were tuned on the scenes below this
SAMPLES = 50


def plane_snrs(sky, truth, beam) -> list[float]:
    """Return the SNR of each plane of a true cube against the plane that has its wavelength."""
    pairs = zip(truth.planes, sky.planes[sky.channels.assign(truth.channels.wave)], strict=True)
    return [Aligner(true[None], truth.grid, beam, sky.grid.field).snr(ours[None], sky.grid) for true, ours in pairs]


def run_case(args, case):
    name, path, truth, peer = case
    is_cube = len(truth.planes) > 1
    settings = {"cube.channels": "all"} if is_cube else {} if args.config else {"samples": SAMPLES}
    started = time.process_time()
    result = reconstruct(path, load_config(args.config, settings | dict(map(parse_assignment, args.set))))
    row = {"CPU (s)": time.process_time() - started, "gain": result.noise["gain"], "sources": len(result.sources)}
    beam = result.data.resolution
    snrs = plane_snrs(result.sky, truth, beam) if is_cube else [blurred_snr(result.sky, truth, beam)]
    row |= {"SNR (dB)": float(np.mean(snrs))} | ({"worst plane": min(snrs)} if is_cube else {})
    if not is_cube:
        row |= {"fine (dB)": blurred_snr(result.sky, truth, beam / 2), "expected (dB)": result.trust.expected_db}
    if result.samples is not None and not is_cube:
        row["within 2"], row["spread"] = coverage_of(result.sky, result.errors.samples, truth)
    if peer is None and args.mira and not is_cube:
        peer = mira.best_snr(args.mira, path, truth, beam)
    return name, row | ({} if peer is None else {"MiRA's best": peer, "over MiRA": row["SNR (dB)"] - peer})


def report(title, results) -> None:
    columns = list(dict.fromkeys(key for _, row in results for key in row))
    medians = {key: np.median([row[key] for _, row in results if key in row]) for key in columns}
    worst = sorted(results, key=lambda result: result[1]["SNR (dB)"])[: -(-len(results) // 5)]
    fifth = {key: np.mean([row[key] for _, row in worst if key in row]) for key in ("SNR (dB)",)}
    rows = [
        [name, *(f"{row[key]:.3g}" if key in row else "" for key in columns)]
        for name, row in [*results, ("median", medians), ("worst fifth", fifth)]
    ]
    print_table(title, ["case", *columns], rows)


def published_peers(paths) -> dict[str, float]:
    tables = [table for path in paths for table in path.rglob("peers.csv")]
    rows = [row for table in tables for row in csv.DictReader(table.read_text().splitlines())]
    return {Path(row["case"]).name: float(row["mira_best_db"]) for row in rows}


def own_cases(count: int, night: bool, folder: Path):
    for number in range(FIRST_SCENE, FIRST_SCENE + count):
        name, observation, truth = synthetic_case(number, night)
        path = folder / f"{name}.oifits"
        path.write_bytes(encode_oifits([observation], observation.targets[0]))
        yield name, path, truth, None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", type=Path, help="X.oifits beside X-truth.fits, or folders of them")
    parser.add_argument("--scenes", type=int, help="scenes of our own, each clean and as a night; 24 with no cases")
    parser.add_argument("--config")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--mira", type=Path, help="a ymira to tune against the truth where no peers.csv has its score")
    parser.add_argument("--jobs", type=int, default=available_cores())
    args = parser.parse_args()
    run, executor, peers = partial(run_case, args), Executor(args.jobs), published_peers(args.cases)
    for folder, cases in groupby(cases_with_truth(args.cases), key=lambda case: case[0].parent):
        report(folder.name, executor.map(run, [(f.stem, f, read_image(t), peers.get(f.stem)) for f, t in cases]))
    count = 24 * (not args.cases) if args.scenes is None else args.scenes
    with tempfile.TemporaryDirectory() as name:
        for title, night in [("Our own nights", True), ("Our own scenes, with independent errors", False)] * bool(
            count
        ):
            report(title, executor.map(run, list(own_cases(count, night, Path(name)))))


if __name__ == "__main__":
    main()
