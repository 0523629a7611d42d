from pathlib import Path
from typing import Any

import click

from oirecon.cli import options


@click.command(cls=options.Command)
@options.files
@click.option("-o", "--output", type=Path, metavar="OUT.fits", help="The image (default: <input stem>.recon.fits).")
@options.of_one_result
def reconstruct(files: tuple[str, ...], output: Path | None, **flags: Any) -> None:
    """Make one image or cube from OIFITS files.

    With no --config, the field, the pixels, the start, the prior and its weight are chosen from the data.
    Presets: positivity.yaml, l1.yaml, reweighted-l1.yaml, l21.yaml, paper.yaml, sparco.yaml.
    Also writes OUT.log.csv and OUT.png.
    """
    config = options.reconstruction_config(flags)

    from oirecon.cli.imaging import make_results
    from oirecon.core.observation import stem_of

    make_results(files, {"": config}, output or Path(f"{stem_of(Path(files[0]))}.recon.fits"), flags)
