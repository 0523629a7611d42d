"""What `reconstruct` and `fit` share: reading the data, making the results, writing them, and saying what they are."""

import json
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import click

from oirecon.analysis.diagnosis.noise import describe_noise
from oirecon.cli import options
from oirecon.cli.console import Console, say
from oirecon.imaging.result import Result
from oirecon.io.atomic import check_writable, write_files
from oirecon.io.images import read_image
from oirecon.pipeline.fit import on_the_same_planes, run_models
from oirecon.pipeline.inputs import image_paths, read_observations, selected
from oirecon.pipeline.outputs import encode_model, encode_outputs, figure_drawer, output_paths
from oirecon.report.findings import describe_summary
from oirecon.report.summary import summarise
from oirecon.settings.config import Config


def _say_result(result: Result, summary: Mapping[str, Any]) -> None:
    snr = "" if result.snr_db is None else f"; SNR {result.snr_db:.1f} dB"
    say(result.trust.describe(), *describe_summary(summary), describe_noise(result.noise))
    say(f"chi-square: {result.fit.describe()}{snr}")


def make_results(
    files: Sequence[str],
    configs: Mapping[str, Config],
    output: Path,
    flags: Mapping[str, Any],
    also_read: Sequence[str] = (),
) -> None:
    """The most probable result goes to ``output``. Each other one takes its number in the list: OUT.2.fits."""
    configs = on_the_same_planes(configs)
    config, truth, model_out = next(iter(configs.values())), flags["truth"], flags["model_out"]
    numbered = [output.with_suffix(f".{number}{output.suffix}") for number in range(1, len(configs) + 1)]
    images = [output, *numbered] if len(configs) > 1 else [output]
    possible = [path for image in images for path in reversed(output_paths(image))]
    inputs = [*files, *also_read, *filter(None, [truth])]
    inputs += [path for each in configs.values() for path in image_paths(each)]
    check_writable([*possible, *filter(None, [model_out])], flags["overwrite"], inputs)
    observations = read_observations(files)
    data = selected(observations, config)
    known = read_image(truth, config.grid.pixel_size) if truth else None
    executor = options.executor(flags["jobs"], flags["scheduler"])
    with nullcontext() if flags["no_figure"] else figure_drawer(executor) as drawer:
        with Console(flags["quiet"]) as console:
            if flags["scheduler"] and not config.bootstrap:
                console.warn("ignored --scheduler: only the resamplings of a bootstrap are sent to it")
            results = run_models(data, configs, executor, console, known)
        summaries = [summarise(result) for result in results]
        encoded = [encode_outputs(*described, drawer) for described in zip(results, summaries, strict=True)]

    best = max(results, key=lambda result: result.probability or 0)
    contents: dict[Path, bytes | None] = dict.fromkeys(possible[::-1])  # an earlier run's files must not outlast it
    contents = ({model_out: encode_model(best, observations, config)} if model_out else {}) | contents
    for number, result in enumerate(results):
        log, figure, image = output_paths(output if result is best else numbered[number])
        contents.update(zip((log, figure, image), encoded[number], strict=True))
        paths = {"output": str(image), "log": str(log), "figure": None if flags["no_figure"] else str(figure)}
        summaries[number] = paths | summaries[number]
    write_files(contents, flags["overwrite"])

    if flags["as_json"]:
        click.echo(json.dumps(summaries if len(summaries) > 1 else summaries[0]))
        return
    for result, summary in zip(results, summaries, strict=True):
        if len(results) > 1:
            say(f"model {result.name}: probability {result.probability:.3g}, log evidence {result.log_evidence:.1f}")
        _say_result(result, summary)
        written = [summary["output"], summary["log"], summary["figure"], model_out if result is best else None]
        say(f"wrote {', '.join(map(str, filter(None, written)))}")
