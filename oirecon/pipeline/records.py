"""Reading results back, with the data that they were made from."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from oirecon.core.dataset import KINDS, Dataset
from oirecon.core.errors import OireconError
from oirecon.core.observation import Observation, stem_of
from oirecon.io.config_file import load_config
from oirecon.io.fits_file import sha256_of
from oirecon.io.images import read_image
from oirecon.io.result_file import read_csv, read_maps, read_recorded, recorded_summary
from oirecon.pipeline.inputs import read_observations
from oirecon.report.page.record import Record
from oirecon.selection.channels import within_edges
from oirecon.selection.values import select

_MAPS = ("SIGNIFICANCE", "SAMPLES", "CONTINUUM", "LINE", "VELOCITY")
_LEFT_OUT = "so the coverage, the data and the residuals are left out"


def result_paths(given: Sequence[Path]) -> list[Path]:
    """Replace each folder by the results in it."""
    paths = []
    for path in given:
        found = [p for p in sorted(path.glob("*.fits")) if "shape" in recorded_summary(p)] if path.is_dir() else [path]
        if not found:
            raise OireconError(f"{path} holds no result of oirecon")
        paths += found
    return list(dict.fromkeys(paths))


def _located(result: Path, recorded: Path, digest: str) -> Path:
    """Look where the record says, and then around the result, since files move and commands run in other folders."""
    places = [recorded, result.parent / recorded.name, *(folder / recorded for folder in result.resolve().parents)]
    present = [place for place in places if place.is_file()]
    if same := next((place for place in present if sha256_of(place) == digest), None):
        return same
    raise OireconError(f"{present[0]} has changed since the run" if present else f"{recorded} was not found")


def _observations(
    path: Path, summary: dict[str, Any], given: Sequence[Observation], remarks: list[str]
) -> Sequence[Observation]:
    digests = {recorded["sha256"]: Path(recorded["path"]) for recorded in summary["inputs"]}
    if not given:
        return read_observations([_located(path, recorded, digest) for digest, recorded in digests.items()])
    if len(own := [observation for observation in given if observation.sha256 in digests]) == len(digests):
        return own
    remarks.append("The data shown are not those that the result records: the hashes of the files differ.")
    return given


def read_record(path: Path, given: Sequence[Observation]) -> Record:
    """``given`` data replace those that the result records. Missing data or a missing log only add a remark."""
    settings = read_recorded(path, "CONFIG")
    if "shape" not in (summary := recorded_summary(path)):
        raise OireconError(f"{path}: not a reconstruction: it has no readable SUMMARY table")
    config, sky = load_config(path), read_image(path)
    remarks: list[str] = []
    data: Dataset | None
    try:
        data = select(_observations(path, summary, given, remarks), config.data, config.cube.wanted)
        data = within_edges(data, config.cube.edges).without(*(k for k in KINDS if not summary.get(f"n_{k}")))
    except OireconError as error:
        data = None
        remarks.append(f"{error}, {_LEFT_OUT}." + " Give the files with --data." * (not given))
    log = path.with_name(f"{stem_of(path)}.log.csv")
    if not log.is_file():
        remarks.append(f"{log} was not found, so the convergence is left out.")
    rows = read_csv(log) if log.is_file() else []
    return Record(path, sky, summary, settings, *read_maps(path, _MAPS), rows, data or None, tuple(remarks))
