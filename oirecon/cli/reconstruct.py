import json
from pathlib import Path
from typing import Any

import click

from oirecon.cli import options
from oirecon.cli.console import Console, say


@click.command(cls=options.Command)
@options.files
@click.option("-o", "--output", type=Path, metavar="OUT.fits", help="The image (default: <input stem>.recon.fits).")
@options.reconstruction
@click.option("--truth", metavar="TRUE.fits", help="A true image, to log the SNR against.")
@click.option("--model-out", type=Path, metavar="MODEL.oifits", help="Also write the model's observables as OIFITS.")
@options.together(options.jobs, options.scheduler, options.overwrite, options.as_json, options.quiet)
def reconstruct(
    files: tuple[str, ...], output: Path | None, truth: str | None, model_out: Path | None, **flags: Any
) -> None:
    """Make one image or cube from OIFITS files.

    With no --config, the field, the pixels, the start, the prior and its weight are chosen from the data.
    Presets: positivity.yaml, l1.yaml, reweighted-l1.yaml, l21.yaml, paper.yaml, sparco.yaml.
    Also writes OUT.log.csv and OUT.png.
    """
    config = options.reconstruction_config(flags)

    from oirecon.analysis.diagnosis.choices import describe_findings
    from oirecon.analysis.diagnosis.noise import describe_noise
    from oirecon.core.observation import stem_of
    from oirecon.io.atomic import check_writable, write_files
    from oirecon.io.images import read_image
    from oirecon.pipeline.inputs import image_paths, read_observations
    from oirecon.pipeline.outputs import encode_model, encode_outputs, output_paths
    from oirecon.pipeline.run import run
    from oirecon.report.summary import summarise
    from oirecon.selection.values import select

    log, figure, image = paths = output_paths(output or Path(f"{stem_of(Path(files[0]))}.recon.fits"))
    inputs = [*files, *image_paths(config), *filter(None, [truth])]
    check_writable([image, log, figure, *filter(None, [model_out])], flags["overwrite"], inputs)
    observations = read_observations(files)
    data = select(observations, config.data, config.cube.wanted)
    known = read_image(truth, config.grid.pixel_size) if truth else None
    with Console(flags["quiet"]) as console:
        if flags["scheduler"] and not config.bootstrap:
            console.warn("ignored --scheduler: only the resamplings of a bootstrap are sent to it")
        result = run(data, config, options.executor(flags["jobs"], flags["scheduler"]), console, known)
    summary = summarise(result)
    contents = {model_out: encode_model(result, observations, config)} if model_out else {}
    write_files(contents | dict(zip(paths, encode_outputs(result, summary), strict=True)), flags["overwrite"])
    if flags["as_json"]:
        click.echo(json.dumps({"output": str(image), "log": str(log), "figure": str(figure)} | summary))
    else:
        snr = "" if result.snr_db is None else f"; SNR {result.snr_db:.1f} dB"
        say(result.trust.describe())
        for line in (*describe_findings(result.sources, result.solution.contrast_limits), describe_noise(result.noise)):
            say(line)
        say(f"chi-square: {result.fit.describe()}{snr}")
        say(f"wrote {', '.join(map(str, [image, log, figure, *contents]))}")
