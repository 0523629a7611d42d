import json
from pathlib import Path

import click

from oirecon.cli import options
from oirecon.cli.console import Console, say

_FIGURE_FORMATS = (".pdf", ".svg", ".png")


@click.command(cls=options.Command)
@click.argument("results", metavar="RESULT.fits...", nargs=-1, required=True, type=Path)
@click.option("-o", "--output", type=Path, metavar="TABLE.ecsv", help="Write a table: .ecsv, .csv or .tex.")
@click.option("--figure", type=Path, metavar="OUT.pdf", help="Draw a figure for a journal: .pdf, .svg or .png.")
@click.option("--json", "as_json", is_flag=True, help="Print a JSON list, with one object for each result.")
@options.overwrite
def measure(
    results: tuple[Path, ...], output: Path | None, figure: Path | None, as_json: bool, overwrite: bool
) -> None:
    """Measure sizes, rings, surfaces and profiles, with their errors.

    A folder stands for the results in it.
    """
    from oirecon.io.atomic import check_writable, write_files
    from oirecon.pipeline.measure import TABLE_FORMATS, encode_tables, measured, read_for_measuring
    from oirecon.pipeline.records import result_paths
    from oirecon.report.measurements import describe_measurements

    for path, endings in ((output, TABLE_FORMATS), (figure, _FIGURE_FORMATS)):
        if path and path.suffix.lower() not in endings:
            raise click.UsageError(f"'{path}' should end in {', '.join(endings[:-1])} or {endings[-1]}")
    paths = result_paths(results)
    check_writable([path for path in (output, figure) if path], overwrite, paths)
    records = [read_for_measuring(path) for path in paths]
    values = [measured(record) for record in records]
    contents = encode_tables(values, output) if output else {}
    if figure:
        from oirecon.report.figure.journal import encode_journal_figure

        contents[figure] = encode_journal_figure(records, values, figure.suffix.lower()[1:])
    write_files(contents, overwrite)
    for each in values:
        for note in each["notes"]:
            Console().warn(f"{each['result']}: {note}")
        if (verdict := (each["trust"] or {}).get("verdict", "good")) != "good":
            Console().warn(f"{each['result']}: its verdict is {verdict}, so these errors may be too small")
        if not as_json:
            say(each["result"], *(f"  {line}" for line in describe_measurements(each)), f"  methods: {each['methods']}")
    if as_json:
        click.echo(json.dumps(values))
    elif contents:
        say(f"wrote {', '.join(map(str, contents))}")
