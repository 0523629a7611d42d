"""The text that a result records, and CSV tables."""

import csv
import io
import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from oirecon.core.errors import OireconError
from oirecon.io.fits_file import open_fits
from oirecon.io.tables import recorded_text

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def read_recorded(path: Path, name: str) -> str:
    with open_fits(path) as hdus:
        return recorded_text(hdus, name)


def encode_csv(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> bytes:
    """Write a table in which no text can be taken for a formula by a spreadsheet."""

    def cell(value: Any) -> Any:
        if isinstance(value, float):
            return f"{value:.10g}"
        return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([cell(row.get(column)) for column in columns] for row in rows)
    return text.getvalue().encode(errors="backslashreplace")


def read_csv(path: Path) -> list[dict[str, str]]:
    with path.open(newline="", encoding="utf-8-sig", errors="replace") as file:
        return list(csv.DictReader(file))


def recorded_summary(path: Path) -> dict[str, Any]:
    """Return the summary of a result, or nothing if the file is something else."""
    try:
        return dict(json.loads(read_recorded(path, "SUMMARY")))
    except (OireconError, ValueError, TypeError):
        return {}
