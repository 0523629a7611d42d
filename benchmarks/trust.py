"""How stable a result is, and how often what it states of random skies is right."""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks import shapes, stars
from benchmarks.common import cases_with_truth, print_table
from oirecon import load_config, load_data, read_image, reconstruct
from oirecon.core.running.executor import Executor, available_cores
from oirecon.model.truth import blurred_snr

NUDGE = 1e-4  # relative change of every value
FIRST_SEED = 1000  # the defaults were tuned on the seeds below this
TESTS = {  # each with its number of skies
    "multiples": (stars.judge_multiple, 200),
    "singles": (stars.judge_single, 200),
    "limits": (stars.judge_limit, 60),
    "rates": (stars.judge_rates, 60),
    "still": (stars.judge_still, 100),
    "orbits": (stars.judge_orbit, 60),
    "rings": (shapes.judge_ring, 50),
    "discs": (shapes.judge_disc, 25),
    "plain-stars": (shapes.judge_plain_star, 25),
    "check-spots": (shapes.judge_check_of_spots, 10),
    "check-plain": (shapes.judge_check_of_plain_star, 10),
}


def movements(case) -> list:
    path, truth = case
    data, truth, random = load_data(path), read_image(truth), np.random.default_rng(0)
    nudged = data.transform(lambda _, o: replace(o, value=o.value * (1 + NUDGE * random.standard_normal(len(o)))))
    first, *others = (
        blurred_snr(reconstruct(dataset, load_config(None, {"seed": seed})).sky, truth, data.resolution)
        for dataset, seed in ((data, 0), (data, 1), (nudged, 0))
    )
    return [path.stem, *(abs(snr - first) for snr in others)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", type=Path, help="X.oifits beside X-truth.fits, or folders of them")
    parser.add_argument("--only", action="append", choices=TESTS, help="run this test alone; may be repeated")
    parser.add_argument("--stars", "--count", type=int, dest="count", help="how many skies in each test")
    parser.add_argument("--first", type=int, default=FIRST_SEED, help="the first seed")
    parser.add_argument("--jobs", type=int, default=available_cores())
    args = parser.parse_args()
    executor = Executor(args.jobs)
    if rows := executor.map(movements, cases_with_truth(args.cases)):
        rows += [[f.__name__, *f([row[1:] for row in rows], axis=0)] for f in (np.median, np.max)]
        rows = [[name, *(f"{change:.2f}" for change in changes)] for name, *changes in rows]
        print_table("Change of the SNR in dB", ["case", "another seed", f"data changed by {NUDGE:g}"], rows)
    print("| Test | Right | Within two deviations | Wrong seeds |\n| --- | --- | --- | --- |")
    for name in args.only or TESTS:
        judge, count = TESTS[name]
        seeds = range(args.first, args.first + (count if args.count is None else args.count))
        outcomes = executor.map(judge, seeds)
        wrong = [seed for seed, outcome in zip(seeds, outcomes, strict=True) if not outcome.is_right]
        deviations = np.abs([deviation for outcome in outcomes for deviation in outcome.deviations])
        within = f"{np.mean(deviations < 2):.0%} of {len(deviations)}" if len(deviations) else ""
        print(f"| {name} | {len(seeds) - len(wrong)} of {len(seeds)} | {within} | {wrong} |", flush=True)


if __name__ == "__main__":
    main()
