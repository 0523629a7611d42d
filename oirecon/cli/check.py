import json
from pathlib import Path
from typing import Any

import click

from oirecon.cli import options
from oirecon.cli.console import Console, say


@click.command(cls=options.Command)
@click.argument("result", metavar="RESULT.fits", type=Path)
@click.option("--data", metavar="OBS.fits...", multiple=True, help="The data, if they have moved.")
@options.together(options.jobs, options.scheduler, options.overwrite, options.as_json, options.quiet)
def check(result: Path, data: tuple[str, ...], **flags: Any) -> None:
    """Test which features of a result are real.

    Images halves of the data, and a featureless sky observed with the same coverage and errors.
    Writes RESULT.check.json and RESULT.check.png, which `report` includes.
    """
    from oirecon.io.atomic import check_writable, write_files
    from oirecon.pipeline.check import check_result
    from oirecon.pipeline.inputs import read_observations
    from oirecon.pipeline.records import check_paths
    from oirecon.report.measurements import describe_check

    paths = check_paths(result)
    check_writable(paths, flags["overwrite"], [result, *data])
    given, executor = read_observations(data) if data else [], options.executor(flags["jobs"], flags["scheduler"])
    with Console(flags["quiet"]) as console:
        findings, contents = check_result(result, given, executor, console)
    write_files(dict(zip(paths, contents, strict=True)), flags["overwrite"])
    if flags["as_json"]:
        click.echo(json.dumps(findings | {"figure": str(paths[0])}))
    else:
        say(*describe_check(findings), f"wrote {paths[1]}, {paths[0]}")
