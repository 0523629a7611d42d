"""Measuring results, and the tables of that."""

import io
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from oirecon.analysis.measurement.measure import measure_record
from oirecon.analysis.measurement.record import Record
from oirecon.core.errors import OireconError
from oirecon.io.result_file import encode_csv
from oirecon.pipeline.records import fitted_data, read_result

TABLE_FORMATS = (".ecsv", ".csv", ".tex")
_PARTS = ("trust", "beam", "shape", "ring", "surface", "temperature")
_OF_A_PLANE = ("photocentre", "line_photocentre", "phase_photocentre")
_UNITS = {
    "_mas_per_day": "mas / d",
    "_mas": "mas",
    "_km_s": "km / s",
    "_deg": "deg",
    "_days": "d",
    "_k": "K",
    "_m": "m",
    "_msun": "solMass",
}
_LATEX = {c: "\\" + c for c in "&%$#_{}"} | {
    c: f"\\text{name}{{}}"
    for c, name in zip("\\~^<>|", ("backslash", "asciitilde", "asciicircum", "less", "greater", "bar"), strict=True)
}


def read_for_measuring(path: Path) -> Record:
    record = read_result(path)
    if "beam" not in record.summary:
        with suppress(OireconError):
            return replace(record, data=fitted_data(record, [], []) or None)
        return replace(record, remarks=("its data were not found, so its beam is taken to be round",))
    return record


def measured(record: Record) -> dict[str, Any]:
    with threadpool_limits(1):
        values = measure_record(record)
    return values | {"notes": [*record.remarks, *values["notes"]]}


def measure(path: str | Path) -> dict[str, Any]:
    """Measure the result in a FITS file: its beam, shape, ring, surface and profiles, each with its errors.

    Returns what ``oirecon measure --json`` prints for it. Raises OireconError if the file is no result.
    """
    return measured(read_for_measuring(Path(path)))


def _flat(prefix: str, part: Mapping[str, Any] | None) -> Iterator[tuple[str, Any]]:
    for name, value in part.items() if part else ():
        if name == "orbit":
            yield from _flat(prefix, value)
        elif name == "spots":
            yield f"{prefix}_n_spots", len(value)
        elif not isinstance(value, list | dict):
            yield f"{prefix}_{name}", value
            if part and name in part.get("std", ()):
                yield f"{prefix}_{name}_std", part["std"][name]
    for name in part.get("upper_limits", ()) if part else ():
        yield f"{prefix}_upper_limit", name


def _row(values: Mapping[str, Any]) -> dict[str, Any]:
    parts = [(name, values.get(name)) for name in (*_PARTS, *_OF_A_PLANE)]
    parts += [(name, own) for name, own in (values.get("line") or {}).items() if name.endswith("shift")]
    parts += [(f"source{number}", source) for number, source in enumerate(values.get("sources", []), 1)]
    parts += [(f"part_{name}", part) for name, part in values.get("parts", {}).items()]
    own = {
        key: values[key]
        for key in ("result", "target", "mjd", "wave_m", "velocity_km_s", "line_ratio")
        if key in values
    }
    return own | {key: value for name, part in parts for key, value in _flat(name, part)}


def _encode_table(rows: Sequence[Mapping[str, Any]], suffix: str) -> bytes:
    from astropy.table import MaskedColumn, Table

    names = list(dict.fromkeys(name for row in rows for name in row))
    if suffix == ".csv":
        return encode_csv(names, rows)
    table, escapes = Table(), str.maketrans(_LATEX if suffix == ".tex" else {})
    for name in names:
        cells = [row.get(name) for row in rows]
        is_text = any(isinstance(cell, str) for cell in cells)
        filled = [" ".join((c or "").split()).translate(escapes) if is_text else c or 0.0 for c in cells]
        unit = next((unit for end, unit in _UNITS.items() if name.removesuffix("_std").endswith(end)), None)
        digits = None if is_text or suffix != ".tex" else ".4f" if "mjd" in name else ".5g"
        table[name.translate(escapes)] = MaskedColumn(filled, mask=[c is None for c in cells], unit=unit, format=digits)
    text = io.StringIO()
    table.write(text, format="ascii.ecsv" if suffix == ".ecsv" else "ascii.latex")
    return text.getvalue().encode(errors="backslashreplace")


def _astrometry(sources: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """Return the rows that orbitize! reads. It counts the companions from 1."""
    return [
        {
            "epoch": place["mjd"],
            "object": number,
            "raoff": place["east_mas"],
            "raoff_err": place["std"]["east_mas"],
            "decoff": place["north_mas"],
            "decoff_err": place["std"]["north_mas"],
            "radec_corr": place["correlation"],
        }
        for number, source in enumerate((s for s in sources if "epochs" in s), 1)
        for place in source["epochs"]
    ]


def encode_tables(results: Sequence[Mapping[str, Any]], path: Path) -> dict[Path, bytes]:
    """Return the table, and beside it those of the cubes' planes and of each moving companion's places."""
    suffix = path.suffix.lower()
    contents = {path: _encode_table([_row(result) for result in results], suffix)}
    if planes := [{"result": r["result"]} | _row(plane) for r in results for plane in r["planes"] or ()]:
        contents[path.with_suffix(f".planes{path.suffix}")] = _encode_table(planes, suffix)
    for number, result in enumerate(results, 1):
        if rows := _astrometry(result["sources"]):
            contents[path.with_suffix(f".astrometry{number if len(results) > 1 else ''}.csv")] = encode_csv(
                list(rows[0]), rows
            )
    return contents
