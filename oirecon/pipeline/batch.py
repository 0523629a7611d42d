"""One reconstruction for each of many files, resumable, with a summary table."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from oirecon.core.errors import OireconError, one_line
from oirecon.core.running.executor import Executor
from oirecon.io.atomic import PARTIAL_SUFFIX, check_writable, write_files
from oirecon.io.config_file import load_config
from oirecon.io.fits_file import sha256_of
from oirecon.io.result_file import encode_csv, read_csv
from oirecon.model.sky import Sky
from oirecon.pipeline.batch_folder import Earlier, earlier_results, files_of, keep_superseded, name_outputs
from oirecon.pipeline.inputs import image_paths, load_data, read_named_images
from oirecon.pipeline.jobs import Job
from oirecon.pipeline.outputs import drawn_here, encode_outputs, output_paths
from oirecon.pipeline.run import run
from oirecon.report.summary import summarise
from oirecon.settings.config import Config

SUMMARY_NAME = "summary.csv"
_COLUMNS = (
    *("input", "status", "output", "target", "n_v2", "n_t3phi", "chi2", "chi2_v2", "chi2_t3phi"),
    *("pixel_size_mas", "size", "seconds", "message", "mjd_min", "mjd_max", "trust", "expected_db"),
)
_ABANDONED_SECONDS = 600  # no write takes this long, so the file belongs to no running batch

BatchRow = dict[str, Any]


@dataclass(frozen=True)
class Batch:
    folder: Path
    config: Config
    overwrite: bool = False
    with_figures: bool = True

    def run(self, jobs: Sequence[Job], executor: Executor) -> Iterator[BatchRow]:
        """Yield a row as each job ends. Workers only compute; this process alone writes."""
        images = read_named_images(self.config)
        image_digests = [sha256_of(path) for path in image_paths(self.config)]
        sources = [file for job in jobs for file in job.files]
        rows = self._earlier_rows(sources)
        for leftover in self.folder.glob(f".*{PARTIAL_SUFFIX}"):
            if time.time() - leftover.stat().st_mtime > _ABANDONED_SECONDS:
                leftover.unlink(missing_ok=True)
        earlier = earlier_results(self.folder)
        outputs = name_outputs(jobs, self.folder, earlier)
        others = [result for path, result in earlier.items() if path not in outputs.values()]
        names = {path.name for path in outputs.values()}  # a job whose files have changed replaces its earlier row
        rows = {label: row for label, row in rows.items() if label in outputs or row.get("output") not in names}
        rows |= {job.label: {"input": job.label, "status": "pending"} for job in jobs}
        pending = []
        for job in jobs:
            if (own := earlier.get(outputs[job.label])) and self._is_finished(job, own, image_digests):
                rows[job.label] = _row(job, "skipped", own.path, own.summary)
                rows = self._retire_overlapping(job, others, rows)
                yield rows[job.label]
            else:
                pending.append(job)
        self._write_summary(rows)
        reconstruct = partial(_reconstruct, images, image_digests, self.with_figures)
        for index, outcome in executor.outcomes(reconstruct, pending, isolated=True):
            job = pending[index]
            try:
                if isinstance(outcome, Exception):
                    raise outcome
                self._store(outputs[job.label], outcome[1], sources)
                rows[job.label] = _row(job, "ok", outputs[job.label], outcome[0])
                rows = self._retire_overlapping(job, others, rows)
            except Exception as error:
                rows[job.label] = {"input": job.label, "status": "failed", "message": one_line(error)}
            self._write_summary(rows)
            yield rows[job.label]

    def _earlier_rows(self, sources: Sequence[Path]) -> dict[str, BatchRow]:
        path = self.folder / SUMMARY_NAME
        check_writable([path], True, sources)
        rows = read_csv(path) if path.exists() else []
        if path.exists() and not (rows and {"input", "status"} <= set(rows[0])):
            check_writable([path], self.overwrite)  # somebody else's table
            return {}
        return {row["input"]: row for row in rows}

    def _write_summary(self, rows: dict[str, BatchRow]) -> None:
        write_files({self.folder / SUMMARY_NAME: encode_csv(_COLUMNS, rows.values())}, overwrite=True)

    def _is_finished(self, job: Job, earlier: Earlier, image_digests: list[str]) -> bool:
        log, figure, image = output_paths(earlier.path)
        if self.overwrite or not (log.exists() and image.exists()) or (self.with_figures and not figure.exists()):
            return False
        if not job.digests or set(earlier.digests.values()) != job.digests:
            return False
        try:
            recorded = load_config(earlier.path).model_copy(update={"batch": job.config.batch})
        except (OSError, OireconError):
            return False
        return recorded == job.config and earlier.summary.get("image_sha256") == image_digests

    def _store(self, output: Path, contents: tuple[bytes | None, ...], sources: Sequence[Path]) -> None:
        """Put a result in place. One made from other data or settings is first copied to superseded/."""
        paths = output_paths(output)
        check_writable(paths, True, sources)
        if output.exists() and not self.overwrite:
            keep_superseded(output)
        write_files(dict(zip(paths, contents, strict=True)), overwrite=True)

    def _retire_overlapping(
        self, job: Job, others: Sequence[Earlier], rows: dict[str, BatchRow]
    ) -> dict[str, BatchRow]:
        """An epoch is named after its first date, which can change. Return the rows of the results that remain."""
        for result in (other.path for other in others if other.overlaps(job) and other.path.exists()):
            if not self.overwrite:
                keep_superseded(result)
            for path in files_of(result):
                path.unlink()
            rows = {label: row for label, row in rows.items() if row.get("output") != result.name}
        return rows


def _row(job: Job, status: str, output: Path, summary: BatchRow) -> BatchRow:
    own = {"input": job.label, "status": status, "output": output.name, "size": summary["shape"][-1]}
    trust = summary.get("trust", {})
    own |= {"trust": trust.get("verdict"), "expected_db": trust.get("expected_db")}
    return {key: summary[key] for key in _COLUMNS if key in summary} | own | {"message": "; ".join(summary["warnings"])}


def _reconstruct(
    images: dict[str, Sky], image_digests: list[str], with_figure: bool, job: Job
) -> tuple[BatchRow, tuple[bytes | None, ...]]:
    if job.failure:
        raise job.failure
    result = run(load_data(job.files, job.config), job.config, Executor(), images=images, is_epoch=job.is_epoch)
    summary = summarise(result) | {"image_sha256": image_digests}
    return summary, encode_outputs(result, summary, drawn_here if with_figure else None)
