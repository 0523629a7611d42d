from pathlib import Path

import click

from oirecon.cli import options
from oirecon.cli.console import Console


@click.command("image-oi")
@click.argument("source", metavar="IN", type=Path)
@click.argument("destination", metavar="OUT", type=Path)
@options.together(options.jobs, options.overwrite, options.quiet)
def image_oi(source: Path, destination: Path, jobs: int | None, overwrite: bool, quiet: bool) -> None:
    """Serve a JMMC IMAGE-OI file, as OImaging writes them.

    The start image and the parameters come from IN. OUT gets the image, the output parameters and the model.
    """
    from oirecon.io.atomic import check_writable, write_files
    from oirecon.pipeline.image_oi import serve

    # A caller may reserve the name with an empty file, which holds nothing to lose.
    overwrite = overwrite or (destination.is_file() and destination.stat().st_size == 0)
    check_writable([destination], overwrite, [source])
    with Console(quiet) as console:
        result, answer = serve(source, options.executor(jobs), console)
    write_files({destination: answer}, overwrite)
    click.echo(f"chi-square: {result.fit.describe()}\nwrote {destination}")
