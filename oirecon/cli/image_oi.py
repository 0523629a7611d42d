import shlex
from pathlib import Path

import click

from oirecon.cli import options
from oirecon.cli.console import Console, say


@click.command("image-oi", cls=options.Command)
@click.argument("source", metavar="IN", type=Path)
@click.argument("destination", metavar="OUT", type=Path)
@click.option(
    "--options",
    "text",
    default="",
    metavar="TEXT",
    help="OImaging's options, as one argument. Each KEY=VALUE is a setting.",
)
@click.option("--in-place-of", "program", default="", metavar="NAME", help="The program that OImaging called.")
@options.together(options.jobs, options.overwrite, options.quiet)
def image_oi(
    source: Path, destination: Path, text: str, program: str, jobs: int | None, overwrite: bool, quiet: bool
) -> None:
    """Serve a JMMC IMAGE-OI file, as OImaging writes them.

    The start image and the parameters come from IN. OUT gets the image, the output parameters and the model.
    """
    from oirecon.io.atomic import check_writable, write_files
    from oirecon.io.config_file import parse_assignment
    from oirecon.pipeline.image_oi.service import serve

    try:
        words = [word for word in shlex.split(text) if word != "--set"]
    except ValueError as error:
        raise click.UsageError(f"--options: {error}") from None
    foreign = [word for word in words if word.startswith("-") or "=" not in word]
    # A caller may reserve the name with an empty file, which holds nothing to lose.
    overwrite = overwrite or (destination.is_file() and destination.stat().st_size == 0)
    check_writable([destination], overwrite, [source])
    with Console(quiet) as console:
        if foreign:
            console.warn(f"ignored these options, which are another program's: {' '.join(foreign)}")
        overrides = [parse_assignment(word) for word in words if word not in foreign]
        fit, answer = serve(source, overrides, options.executor(jobs), console, program)
    write_files({destination: answer}, overwrite)
    say(f"chi-square: {fit.describe()}\nwrote {destination}")
