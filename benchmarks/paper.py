"""Redo the experiments of Birdi, Repetti & Wiaux (2017), print the tables and draw the figures."""

import argparse
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.common import print_table
from benchmarks.paper_figures import Curves, save_curves, save_images
from benchmarks.paper_setup import POSITIVITY_T_MAX, SIZE, Trial, load_image, realistic_cells
from oirecon import load_config, reconstruct
from oirecon.core.running.executor import Executor, available_cores
from oirecon.io.config_file import load_settings
from oirecon.pipeline.score import score
from oirecon.run.context import Context
from oirecon.selection.values import select
from oirecon.simulation.scenes import draw_scene
from oirecon.simulation.settings import SimulationConfig
from oirecon.simulation.simulate import simulate

STARTS = 15
TUNING_SEEDS = (100, 101)
REWEIGHTINGS = {"l1": 0, "weighted l1": 1, "reweighted l1": 2}
START_COUNTS = (5, 10, 15, 20)


def spread(values) -> str:
    return f"{np.mean(values):.1f} ± {np.std(values):.1f}"


def grey_tuning(image, coverage, u_b, seed):
    trial = Trial.grey(image, coverage, u_b, seed)
    start = trial.positivity(STARTS)
    return {
        (name, weight): trial.snr(trial.regularised(start, name="l1", basis="db8", weight=weight, reweightings=rounds))
        for name, rounds in REWEIGHTINGS.items()
        for weight in (15, 60, 240)
    }


def best_weights(trials: list[dict]) -> dict:
    """Return for each prior the weight with the best SNR over the tuning trials."""
    ranked = sorted(trials[0], key=lambda key: sum(trial[key] for trial in trials))
    return dict(ranked)


def grey_trial(image, coverage, weights, with_400, task):
    trial = Trial.grey(image, coverage, *task)
    ends = {"positivity": trial.positivity(STARTS)}
    run = partial(trial.regularised, ends["positivity"], name="l1", basis="db8")
    ends |= {name: run(weight=weights[name], reweightings=rounds) for name, rounds in REWEIGHTINGS.items()}
    if task[0] == with_400:
        ends["l1, t_max 400"] = run(400, weight=weights["l1"])
    return {name: (trial.snr(end), end) for name, end in ends.items()}


def starts_trial(image, task):
    """Return the SNR of the best of the first 5, 10, 15 and 20 starts, run exactly as in the paper."""
    trial = Trial.grey(image, *task)
    stages, start = trial.stages(Context(load_config()), POSITIVITY_T_MAX), trial.random_starts(max(START_COUNTS))
    ends = [stages.run("positivity", start.number(n)) for n in range(start.count)]
    return [trial.snr(min(ends[:count], key=lambda end: end.objective)) for count in START_COUNTS]


def power_only_trial(image, seed):
    """Return the image, and its best correlation with the truth and with the truth turned by 180 degrees."""
    end = Trial.grey(image, 0.05, 0, seed).positivity(STARTS, t_max=200).image[0]
    spectrum = np.fft.fft2(end / np.linalg.norm(end)).conj()
    views = image[0], image[0, ::-1, ::-1]
    return end, [np.fft.ifft2(spectrum * np.fft.fft2(v / np.linalg.norm(v))).real.max() for v in views]


def cube_tuning(cells, image):
    """Return the best weight of l2,1. That of l1 hardly matters: in the pixel basis its norm is the flux."""
    trial = Trial.cube(image, cells, 0.1, TUNING_SEEDS[0])
    apart = trial.regularised(trial.positivity(STARTS), name="l1", weight=3)
    return max((100, 300, 1000, 3000), key=lambda w: trial.snr(trial.regularised(apart, name="l21", weight=w)))


def cube_trial(image, cells, weight, quick, seed):
    """Return pairs of l1 and l2,1 cubes, with their SNRs. l2,1 starts from l1, and so has had more sweeps."""
    trial = Trial.cube(image, cells, 0.1, seed)
    l1, l21 = partial(trial.regularised, name="l1", weight=3), partial(trial.regularised, name="l21", weight=weight)
    start = trial.positivity(STARTS)
    pairs = {"stopping at a change of 1e-2": (apart := l1(start), l21(apart))}
    if not quick:
        apart = l1(start, tolerance=0)
        joint = l21(apart, tolerance=0)
        pairs["50 sweeps in each stage"] = apart, joint
        pairs["the same, with 50 more for l1"] = l1(apart, tolerance=0), joint
    return {name: [(trial.snr(end), end) for end in pair] for name, pair in pairs.items()}


def closing_trial(seed):
    """Run l21.yaml, and the same with per-channel l1, on a chromatic scene seen by the VLTI."""
    settings = {"scene.name": "discs", "scene.spectral_spread": 2, "coverage.kind": "vlti", "coverage.exposures": 3}
    observation, truth = simulate(load_settings(SimulationConfig, None, [*settings.items(), ("seed", seed)]))
    snrs = {}
    for name in ("l1", "l21"):
        config = load_config("l21.yaml", {"priors.0.name": name, "noise.model": "independent"})
        result = reconstruct(select([observation], config.data, cube=True), config)
        snrs[name] = score(result.sky, None, truth)["aligned_paper_snr_db"]
    return snrs


def regularisers(image, coverages: dict, seeds, executor, out: Path) -> None:
    rows, distances, panels, images = [], [], [], {}
    for label, (coverage, ratios) in coverages.items():
        middle = ratios[len(ratios) // 2]
        weights = best_weights(executor.map(partial(grey_tuning, image, coverage, middle), TUNING_SEEDS))
        run = partial(grey_trial, image, coverage, weights, middle if label == "uP = 0.05" else None)
        results = {u_b: executor.map(run, [(u_b, seed) for seed in seeds]) for u_b in ratios}
        names = ["positivity", *REWEIGHTINGS]
        curves = {name: [[r[name][0] for r in results[u_b]] for u_b in ratios] for name in names}
        rows += [[label, f"{u_b:g}", *(spread(curves[name][i]) for name in names)] for i, u_b in enumerate(ratios)]
        panels.append(Curves(label, "uB", ratios, curves))
        median = sorted(results[middle], key=lambda r: r["positivity"][0])[len(seeds) // 2]
        shown = {f"{name}: {median[name][0]:.1f} dB": median[name][1].image[0] for name in names}
        images[f"{label}, uB = {middle}"] = shown
        print(f"{label}: weights {weights}")
        if "l1, t_max 400" in median:
            print(
                f"{label}, uB = {middle}: l1 with t_max 400 gives",
                spread([r["l1, t_max 400"][0] for r in results[middle]]),
            )
            for name in names:
                means = np.mean([r[name][1].distances for r in results[middle]], axis=0)
                distances.append([name, *(f"{d:.1e}" for d in means)])
    save_curves(out / "paper-regularisers.png", panels)
    save_images(out / "paper-images.png", images)
    print_table("SNR in dB by regulariser", ["coverage", "uB", *names], rows)
    print_table(
        f"Distances, for a truth of norm {np.linalg.norm(image):.2g}", ["", "u1-u2", "u1-u3", "u2-u3"], distances
    )


def number_of_starts(image, cases, seeds, executor, out: Path) -> None:
    curves = {
        f"uP = {u_p}, uB = {u_b}": np.transpose(
            executor.map(partial(starts_trial, image), [(u_p, u_b, s) for s in seeds])
        )
        for u_p, u_b in cases
    }
    rows = [[name, *map(spread, samples)] for name, samples in curves.items()]
    print_table("SNR in dB by number of starts, with no repositioning", ["", *map(str, START_COUNTS)], rows)
    save_curves(out / "paper-starts.png", [Curves("Positivity alone", "Random starts", START_COUNTS, curves)])


def power_spectra_alone(image, seeds, executor, out: Path) -> None:
    results = sorted(executor.map(partial(power_only_trial, image), seeds), key=lambda r: r[1][1] - r[1][0])
    upright = sum(right > turned for _, (right, turned) in results)
    print(f"\nPower spectra alone: {upright} of {len(seeds)} images are upright, the others turned by 180 degrees")

    def centred(end):
        phases = (np.angle(np.fft.fft(end.sum(axis=1 - axis))[1]) for axis in (0, 1))
        return np.roll(end, [SIZE // 2 + round(phase * SIZE / 2 / np.pi) for phase in phases], (0, 1))

    shown = {"most upright": centred(results[0][0]), "most turned": centred(results[-1][0])}
    save_images(out / "paper-power-spectra.png", {"Power spectra alone": shown})


def cubes(scenes: dict, cells, seeds, quick: bool, executor, out: Path) -> None:
    def row(scene, way, snrs):
        return [scene, way, *map(spread, snrs.T), spread(snrs[:, 1] - snrs[:, 0])]

    weights, rows, images = executor.map(partial(cube_tuning, cells), list(scenes.values())), [], {}
    for (name, image), weight in zip(scenes.items(), weights, strict=True):
        results = executor.map(partial(cube_trial, image, cells, weight, quick), seeds)
        for way in results[0]:
            rows.append(row(f"{name}, weight {weight}", way, np.array([[s for s, _ in r[way]] for r in results])))
        *_, way = results[0]
        most_converged = sorted((r[way] for r in results), key=lambda pair: pair[1][0])[len(results) // 2]
        ends = zip(("l1", "l2,1"), most_converged, strict=True)
        images[name] = {f"{prior}, channel {c + 1}": end.image[c] for prior, (_, end) in ends for c in (0, 7)}
    save_images(out / "paper-cubes.png", images)
    closing = np.array([list(result.values()) for result in executor.map(closing_trial, seeds)])
    rows.append(row("closing triangles", "l21.yaml", closing))
    print_table("Mean SNR in dB of 8 channels", ["scene", "run", "l1", "l2,1", "gain"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--image", type=Path, help="the 2004 contest truth (default: our own ring)")
    parser.add_argument("--coverage", type=Path, help="the 2016 contest OIFITS file (default: our own VLTI coverage)")
    parser.add_argument("--quick", action="store_true", help="two seeds, and one case of each experiment")
    parser.add_argument("--out", type=Path, default=Path("out/paper"))
    parser.add_argument("--jobs", type=int, default=available_cores())
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    image, cells, executor = load_image(args.image), realistic_cells(args.coverage), Executor(args.jobs)
    seeds, keep = (range(2), slice(1)) if args.quick else (range(10), slice(None))
    ratios = slice(1, 2) if args.quick else slice(None)
    coverages = {"uP = 0.05": (0.05, (0.04, 0.1, 0.2)), "uP = 0.2": (0.2, (0.05, 0.3, 0.5))}
    coverages["realistic"] = cells, (0.05, 0.2, 0.5)
    scenes = {"LkHa" if args.image else "ring": image, "discs": draw_scene("discs", SIZE, np.random.default_rng(0))}
    print(f"The realistic coverage fills {len(cells)} cells")
    cubes(dict(list(scenes.items())[keep]), cells, seeds, args.quick, executor, args.out)
    regularisers(image, {k: (c, r[ratios]) for k, (c, r) in coverages.items()}, seeds, executor, args.out)
    number_of_starts(image, [(0.05, 0.1), (0.2, 0.05), (0.2, 0.3)][keep], seeds, executor, args.out)
    power_spectra_alone(image, seeds, executor, args.out)
    print(f"Figures are in {args.out}")


if __name__ == "__main__":
    main()
