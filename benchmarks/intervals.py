"""How often the truth falls inside the bootstrap's intervals, on seeded scenes of our own."""

import argparse

import numpy as np

from benchmarks.common import print_table
from benchmarks.quality import FIRST_SCENE
from benchmarks.scenes import dataset_of, synthetic_case
from oirecon import load_config, reconstruct
from oirecon.core.running.executor import Executor, available_cores
from oirecon.model.truth import truth_planes
from oirecon.operators.alignment import Aligner

SAMPLES = 20
BRIGHT = 0.05  # of the peak of the mean image


def run_case(number):
    name, observation, truth = synthetic_case(number)
    result = reconstruct(dataset_of(observation), load_config(None, {"bootstrap": SAMPLES}))
    errors, grid = result.errors, result.sky.grid
    centre = Aligner(truth.planes, truth.grid, result.data.resolution, grid.field).match(errors.mean, grid)[1]
    bright = errors.mean > BRIGHT * errors.mean.max()
    sigmas = np.abs(errors.mean - truth_planes(truth, result.sky, -centre))[bright] / errors.deviation[bright]
    return name, *(100 * float(np.mean(sigmas < k)) for k in (1, 2, 3))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=12)
    parser.add_argument("--jobs", type=int, default=available_cores())
    args = parser.parse_args()
    rows = Executor(args.jobs).map(run_case, range(FIRST_SCENE, FIRST_SCENE + args.scenes))
    rows.append(("mean", *np.mean([row[1:] for row in rows], axis=0).tolist()))
    print_table("Percentage of bright pixels with the truth within", ["scene", "1 STD", "2 STD", "3 STD"], rows)


if __name__ == "__main__":
    main()
