from pathlib import Path

import click

from oirecon.cli import options
from oirecon.cli.console import Console, say


@click.command(cls=options.Command)
@click.argument("results", metavar="RESULT.fits...", nargs=-1, required=True, type=Path)
@click.option("--data", metavar="OBS.fits...", multiple=True, help="The data, if they have moved.")
@click.option("-o", "--output", type=Path, metavar="OUT.html", help="The page (default: named after the first result).")
@options.overwrite
def report(results: tuple[Path, ...], data: tuple[str, ...], output: Path | None, overwrite: bool) -> None:
    """Make one HTML page, to inspect results, compare them and send them.

    A folder stands for the results in it. The page opens offline.
    """
    from oirecon.core.observation import stem_of
    from oirecon.io.atomic import check_writable, write_files
    from oirecon.pipeline.inputs import read_observations
    from oirecon.pipeline.records import read_record, result_paths
    from oirecon.report.page.render import encode_page

    paths, first = result_paths(results), results[0]
    output = output or (first / "report.html" if first.is_dir() else first.with_name(f"{stem_of(first)}.html"))
    if output.suffix.lower() not in (".html", ".htm"):
        raise click.UsageError(f"the page is HTML, so '{output}' should end in .html")
    check_writable([output], overwrite, [*paths, *data])
    given = read_observations(data) if data else []
    records = [read_record(path, given) for path in paths]
    for record in records:
        for remark in record.remarks:
            Console().warn(f"{record.path}: {remark}")
    write_files({output: encode_page(records)}, overwrite)
    say(f"wrote {output}")
