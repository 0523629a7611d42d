"""How stable a result is, and how often a single star is given a companion."""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.common import cases_with_truth, print_table
from benchmarks.scenes import dataset_of
from oirecon import load_config, load_data, read_image, reconstruct
from oirecon.core.components import Components
from oirecon.core.grid import Grid
from oirecon.core.running.executor import Executor, available_cores
from oirecon.core.sky import Sky
from oirecon.io.config_file import load_settings
from oirecon.operators.alignment import blurred_snr
from oirecon.simulation.settings import SimulationConfig
from oirecon.simulation.simulate import simulate

NUDGE = 1e-4  # relative change of every value


def movements(case) -> list:
    path, truth = case
    data, truth, random = load_data(path), read_image(truth), np.random.default_rng(0)
    nudged = data.transform(lambda _, o: replace(o, value=o.value * (1 + NUDGE * random.standard_normal(len(o)))))
    first, *others = (
        blurred_snr(reconstruct(dataset, load_config(None, {"seed": seed})).sky, truth, data.resolution)
        for dataset, seed in ((data, 0), (data, 1), (nudged, 0))
    )
    return [path.stem, *(abs(snr - first) for snr in others)]


def has_false_companion(seed: int) -> bool:
    """Observe a star of 0.3 to 2.5 resolution elements. Odd seeds have the errors of a night."""
    random = np.random.default_rng([7, seed])
    kind, beam = [("chara", 0.5), ("vlti", 1.2)][seed // 2 % 2]
    values = np.array([[1e-12, 0, 0, 0, 0], [0] * 5, [1, 0, 0, 0, beam * random.uniform(0.3, 2.5)]])
    star = Sky(np.ones((1, 8, 8)), Grid.square(8, 0.1), components=Components(values, values < 0, 1.6e-6))
    night = {"gain": 0.03, "telescope_gain": 0.03, "night_gain": 0.02, "offset": "1deg", "spoilt": 0.02}
    settings = {"seed": seed, "coverage": {"kind": kind, "exposures": 3}, "noise": night if seed % 2 else {}}
    observation = simulate(load_settings(SimulationConfig, None, list(settings.items())), star)[0]
    return len(reconstruct(dataset_of(observation)).sources) > 1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", type=Path, help="X.oifits beside X-truth.fits, or folders of them")
    parser.add_argument("--stars", type=int, default=200, help="how many single stars")
    parser.add_argument("--jobs", type=int, default=available_cores())
    args = parser.parse_args()
    executor = Executor(args.jobs)
    if rows := executor.map(movements, cases_with_truth(args.cases)):
        rows += [[f.__name__, *f([row[1:] for row in rows], axis=0)] for f in (np.median, np.max)]
        rows = [[name, *(f"{change:.2f}" for change in changes)] for name, *changes in rows]
        print_table("Change of the SNR in dB", ["case", "another seed", f"data changed by {NUDGE:g}"], rows)
    alarms = executor.map(has_false_companion, range(args.stars))
    for name, found in (("clean stars", alarms[::2]), ("nights", alarms[1::2])):
        print(f"false companions: {sum(found)} on {len(found)} {name}")


if __name__ == "__main__":
    main()
