from pathlib import Path
from typing import Any

import click

from oirecon.cli import options
from oirecon.cli.console import Console


@click.command(cls=options.Command)
@options.files
@click.option(
    "--model",
    "models",
    metavar="M",
    multiple=True,
    help="Shapes joined by +, a YAML file with model.parts, an earlier result, or auto. Repeat it to compare models.",
)
@click.option("-o", "--output", type=Path, metavar="OUT.fits", help="The result (default: <input stem>.fit.fits).")
@options.of_one_result
def fit(files: tuple[str, ...], models: tuple[str, ...], output: Path | None, **flags: Any) -> None:
    """Fit a model to OIFITS files, with no starting values, or compare several.

    The shapes are point, disc, gaussian, ring, background, image, file and keplerian, as in --model point+ring.
    Also writes OUT.log.csv and OUT.png. Of several models the most probable goes to OUT.fits, and each other one
    takes its number in the list: OUT.2.fits.
    """
    from oirecon.core.observation import stem_of
    from oirecon.pipeline.models import other_settings, overrides_for

    for model in models:
        if (keys := other_settings(model)) and model != flags["config"]:
            if len(models) == 1 and not flags["config"]:
                flags["config"] = model
            else:
                Console().warn(f"ignored {', '.join(keys)} in {model}: here only --config gives such settings")
    configs = [options.reconstruction_config(flags, overrides_for(model)) for model in models]
    if not models:
        configs, models = [options.reconstruction_config(flags)], (flags["config"] or "",)
        if not configs[0].model.parts:
            raise click.UsageError("give a model, such as --model disc or --model point+ring")

    from oirecon.cli.imaging import make_results
    from oirecon.pipeline.fit import names_of

    output = output or Path(f"{stem_of(Path(files[0]))}.fit.fits")
    make_results(files, dict(zip(names_of(models), configs, strict=True)), output, flags, models)
