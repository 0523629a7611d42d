import json
from pathlib import Path
from typing import Any

import click

from oirecon.cli import options
from oirecon.cli.console import Console, say
from oirecon.core.errors import OireconError


@click.command(cls=options.Command)
@options.files
@click.option("--out-dir", type=Path, required=True, metavar="DIR", help="Where the results and summary.csv go.")
@click.option(
    "--by-epoch", is_flag=True, default=None, help="Pool the files, and make one image for each target and epoch."
)
@click.option("--epoch-gap", metavar="DAYS", help="A longer gap starts a new epoch (default 10; 0.5 gives each night).")
@options.together(options.reconstruction, options.jobs, options.scheduler)
@click.option("--overwrite", is_flag=True, help="Redo every file, and keep no earlier result.")
@options.together(options.no_figure, options.as_json, options.quiet)
def batch(files: tuple[str, ...], out_dir: Path, **flags: Any) -> None:
    """Make one image for each file or epoch, and a summary table.

    A rerun skips what is finished with the same input and settings. A file that fails does not stop the others.
    """
    config = options.reconstruction_config(flags)

    if flags["epoch_gap"] and not config.batch.by_epoch:
        raise click.UsageError("--epoch-gap goes with --by-epoch")

    from oirecon.pipeline.batch import SUMMARY_NAME, Batch
    from oirecon.pipeline.jobs import plan_jobs

    rows = []
    with Console(flags["quiet"]) as console:
        jobs = plan_jobs(files, config)
        console.begin("batch", len(jobs))
        for row in Batch(out_dir, config, flags["overwrite"], not flags["no_figure"]).run(
            jobs, options.executor(flags["jobs"], flags["scheduler"])
        ):
            rows.append(row)
            text = f"{row['input']}: {row['status']}" + (f": {row['message']}" if row["message"] else "")
            (console.warn if row["message"] else console.note)(text)
            console.tick()
    counts = {status: sum(row["status"] == status for row in rows) for status in ("ok", "skipped", "failed")}
    if flags["as_json"]:
        click.echo(json.dumps({"summary": str(out_dir / SUMMARY_NAME), **counts, "files": rows}))
    else:
        say(", ".join(f"{count} {status}" for status, count in counts.items()) + f"; wrote {out_dir / SUMMARY_NAME}")
    if counts["failed"]:
        raise OireconError(f"{counts['failed']} of {len(rows)} files failed; see {out_dir / SUMMARY_NAME}")
