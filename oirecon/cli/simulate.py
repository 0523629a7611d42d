from pathlib import Path
from typing import Any

import click

from oirecon.cli import options
from oirecon.cli.console import Console, say

_KEYS = {
    "scene": "scene.name",
    "image": "scene.image",
    "pixel_size": "scene.pixel_size",
    "like": "coverage.like",
    "target": "coverage.target",
    "instrument": "coverage.instrument",
    "seed": "seed",
}


@click.command(cls=options.Command)
@click.option("-o", "--output", type=Path, default="simulated.oifits", metavar="OUT.oifits", show_default=True)
@options.settings
@click.option("--scene", metavar="NAME", help="A built-in scene: ring, discs, binary, spotted and others.")
@click.option("--image", metavar="TRUE.fits", help="Observe this image or cube instead.")
@click.option("--pixel-size", metavar="0.1mas", help="The side of the scene's pixels.")
@click.option("--like", metavar="OBS.fits", help="Take the coverage, errors and flags from this file.")
@options.together(options.names, options.overwrite, options.quiet)
def simulate(output: Path, **flags: Any) -> None:
    """Write simulated OIFITS data, and their truth as OUT-truth.fits."""
    from oirecon.core.observation import stem_of
    from oirecon.io.atomic import check_writable, write_files
    from oirecon.io.config_file import load_settings
    from oirecon.pipeline.simulate import simulate_files
    from oirecon.simulation.settings import SimulationConfig

    config = load_settings(SimulationConfig, flags["config"], options.overrides(flags["assignments"], flags, _KEYS))
    truth = output.parent / f"{stem_of(output)}-truth.fits"
    check_writable([output, truth], flags["overwrite"], filter(None, [config.scene.image, config.coverage.like]))
    data_file, truth_file = simulate_files(config, Console(flags["quiet"]))
    write_files({truth: truth_file, output: data_file}, flags["overwrite"])
    say(f"wrote {output}, {truth}")
