"""The results that a batch's folder already holds, and which job each belongs to."""

import hashlib
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from oirecon.io.atomic import write_files
from oirecon.io.fits_file import sha256_of
from oirecon.io.result_file import recorded_summary
from oirecon.pipeline.jobs import Job
from oirecon.pipeline.outputs import output_paths
from oirecon.pipeline.records import check_paths

_ENDING, _TAG = ".recon.fits", "(-[0-9a-f]{8})?"


@dataclass(frozen=True)
class Earlier:
    path: Path
    summary: dict[str, Any]

    @property
    def digests(self) -> dict[Path, str]:
        """Return the SHA-256 of each input, by the path that it had."""
        return {Path(given["path"]): given["sha256"] for given in self.summary.get("inputs", [])}

    def is_named_for(self, job: Job) -> bool:
        return bool(re.fullmatch(re.escape(job.stem) + _TAG + re.escape(_ENDING), self.path.name))

    def shares_a_path(self, job: Job) -> bool:
        return any(path in job.files for path in self.digests)

    def shares_moved_data(self, job: Job) -> bool:
        """A copy is an input of its own while its original is there, except in an epoch, which pools its files."""
        return any(
            digest in job.digests and (job.is_epoch or not path.exists()) for path, digest in self.digests.items()
        )

    def overlaps(self, job: Job) -> bool:
        """Tell whether both are epochs of one target, and have some data in common."""
        if not (job.is_epoch and re.search(rf"-mjd\d+\.\d+{_TAG}{re.escape(_ENDING)}$", self.path.name)):
            return False
        if self.summary.get("target") not in job.targets or not (
            self.shares_a_path(job) or self.shares_moved_data(job)
        ):
            return False
        dates = job.config.data
        return self.summary["mjd_min"] <= dates.mjd_max and dates.mjd_min <= self.summary["mjd_max"]


def earlier_results(folder: Path) -> dict[Path, Earlier]:
    return {path: Earlier(path, recorded_summary(path)) for path in sorted(folder.glob(f"*{_ENDING}"))}


def name_outputs(jobs: Sequence[Job], folder: Path, earlier: dict[Path, Earlier]) -> dict[str, Path]:
    """Give each job its earlier result's name, or else its own, with a tag if other files have that."""
    outputs: dict[str, Path] = {}
    unclaimed = dict(earlier)
    for belongs_to in (Earlier.shares_a_path, Earlier.shares_moved_data):
        for job in (job for job in jobs if job.label not in outputs):
            alike = (e for e in unclaimed.values() if e.path.name.startswith(job.stem) and e.is_named_for(job))
            if own := next((result for result in alike if belongs_to(result, job)), None):
                outputs[job.label] = unclaimed.pop(own.path).path
    counts = Counter(job.stem.casefold() for job in jobs)
    for job in (job for job in jobs if job.label not in outputs):
        plain, tag = folder / f"{job.stem}{_ENDING}", hashlib.sha256(bytes(job.files[0])).hexdigest()[:8]
        is_free = counts[job.stem.casefold()] == 1 and not plain.exists()
        outputs[job.label] = plain if is_free else folder / f"{job.stem}-{tag}{_ENDING}"
    return outputs


def files_of(result: Path) -> list[Path]:
    """Return those that exist. The result itself is the last."""
    return [path for path in (*check_paths(result), *output_paths(result)) if path.exists()]


def keep_superseded(result: Path) -> None:
    attic = result.parent / "superseded" / sha256_of(result)[:8]
    write_files({attic / path.name: path.read_bytes() for path in files_of(result)}, overwrite=True)
