import json
import math
from typing import Any

import click

from oirecon.cli import options
from oirecon.cli.console import Console, say


@click.command(cls=options.Command)
@click.argument("image", metavar="IMAGE.fits")
@click.option("--data", metavar="OBS.fits...", multiple=True, help="OIFITS data, for the chi-squares.")
@click.option("--truth", metavar="TRUE.fits", help="The true image, for the SNRs.")
@options.selection
@click.option("--resolution", metavar="1mas", help="FWHM of the blur for snr_db (default: from the data).")
@click.option("--pixel-size", metavar="0.25mas", help="The side of a pixel, for an image with no WCS.")
@options.as_json
def score(
    image: str, data: tuple[str, ...], truth: str | None, resolution: str | None, as_json: bool, **flags: Any
) -> None:
    """Score an image against data, a truth, or both."""
    if not data and not truth:
        raise click.UsageError("give --data, --truth or both")
    config = options.reconstruction_config(flags)

    from oirecon.core.units import ANGLE_UNITS, parse_quantity
    from oirecon.io.images import read_image
    from oirecon.pipeline.inputs import read_observations
    from oirecon.pipeline.score import score as compute
    from oirecon.selection.values import select

    try:
        fwhm = parse_quantity(resolution, ANGLE_UNITS) if resolution else None
        if fwhm is not None and fwhm <= 0:
            raise ValueError("must be positive")
    except ValueError as error:
        raise click.UsageError(f"--resolution: {error}") from None
    sky = read_image(image, config.grid.pixel_size)
    dataset = select(read_observations(data), config.data, len(sky.planes) > 1, sky.is_barycentric) if data else None
    known = read_image(truth, config.grid.pixel_size) if truth else None
    scores = compute(sky, dataset, known, fwhm)
    pixel = config.grid.pixel_size
    if pixel and not any(each and math.isclose(each.grid.pixel, pixel, rel_tol=1e-4) for each in (sky, known)):
        scores["warnings"].append(f"ignored --pixel-size: {image} has a WCS, with pixels of {sky.grid.pixel:.4g} mas")
    if resolution and not truth:
        scores["warnings"].append("ignored --resolution: it is for the SNR against --truth")
    if not data and config.data != type(config.data)():
        scores["warnings"].append("ignored the flags that select data: there is no --data")
    for note in scores["notes"]:
        Console().note(note)
    for warning in scores["warnings"]:
        Console().warn(warning)
    if as_json:
        click.echo(json.dumps(scores))
        return
    for key, value in scores.items():
        if not isinstance(value, list):
            say(f"{key:22} {value:.6g}")
    snrs = scores.get("paper_snr_db_per_channel")
    for index, wave in enumerate(sky.channels.wave if len(sky.planes) > 1 else ()):
        fit = f"  chi2 {scores['channels'][index].get('chi2', float('nan')):.4g}" if dataset else ""
        say(f"{wave * 1e6:.5f} um{fit}" + (f"  paper_snr_db {snrs[index]:.2f}" if snrs else ""))
