from pathlib import Path

import click

from oirecon.cli import options
from oirecon.cli.console import say

_NAMES = ("mira-ci", "sparco-ci", "bsmem-ci", "wisard-ci")  # the only commands that OImaging will call


@click.command("oimaging-launcher", cls=options.Command)
@click.argument("folder", type=Path)
@click.option(
    "--name", type=click.Choice(_NAMES), default=_NAMES[0], show_default=True, help="The program to stand in for."
)
@options.overwrite
def launcher(folder: Path, name: str, overwrite: bool) -> None:
    """Write a script into FOLDER through which OImaging can run oirecon.

    OImaging calls only four fixed command names, so the script has one of them. Put FOLDER first on the PATH of
    OImaging, and choose that program's "(local)" entry.
    """
    from oirecon.io.atomic import write_files
    from oirecon.pipeline.image_oi.service import launcher as script

    write_files({folder / name: script(name)}, overwrite)
    (folder / name).chmod(0o755)
    say(f"wrote {folder / name}; start OImaging with {folder.resolve()} first on its PATH")
