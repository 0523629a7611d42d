"""One reconstruction for each of many files, resumable, with a summary table."""

import hashlib
import json
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from oirecon.core.errors import OireconError, one_line
from oirecon.core.executor import Executor
from oirecon.core.observation import stem_of
from oirecon.core.sky import Sky
from oirecon.io.atomic import PARTIAL_SUFFIX, check_writable, write_files
from oirecon.io.config_file import load_config
from oirecon.io.fits_file import sha256_of
from oirecon.io.result_file import encode_csv, read_csv, read_recorded
from oirecon.pipeline.inputs import image_paths, load_data, read_named_images
from oirecon.pipeline.outputs import encode_outputs, output_paths
from oirecon.pipeline.run import run
from oirecon.report.summary import summarise
from oirecon.settings.config import Config

SUMMARY_NAME = "summary.csv"
_COLUMNS = (
    *("input", "status", "output", "target", "n_v2", "n_t3phi", "chi2", "chi2_v2", "chi2_t3phi"),
    *("pixel_size_mas", "size", "seconds", "message"),
)
_ABANDONED_SECONDS = 600

Row = dict[str, Any]


@dataclass(frozen=True)
class Batch:
    folder: Path
    config: Config
    overwrite: bool = False

    def run(self, files: Sequence[str | Path], executor: Executor) -> Iterator[Row]:
        """Yield a row as each file ends. Workers only compute; this process alone writes."""
        images = read_named_images(self.config)
        image_digests = [sha256_of(path) for path in image_paths(self.config)]
        sources = list(dict.fromkeys(Path(file).resolve() for file in files))
        rows = self._earlier_rows(sources)
        for leftover in self.folder.glob(f".*{PARTIAL_SUFFIX}"):
            if time.time() - leftover.stat().st_mtime > _ABANDONED_SECONDS:
                leftover.unlink(missing_ok=True)
        outputs = self._name_outputs(sources)
        rows |= {str(source): {"input": str(source), "status": "pending"} for source in sources}
        pending = []
        for source in sources:
            if summary := self._finished(source, outputs[source], image_digests):
                rows[str(source)] = _row(source, "skipped", outputs[source], summary)
                yield rows[str(source)]
            else:
                pending.append(source)
        self._write_summary(rows)
        work = partial(_reconstruct_file, self.config, images, image_digests)
        for index, outcome in executor.outcomes(work, pending, isolated=True):
            source = pending[index]
            try:
                if isinstance(outcome, Exception):
                    raise outcome
                self._store(outputs[source], outcome[1], sources)
                rows[str(source)] = _row(source, "ok", outputs[source], outcome[0])
            except Exception as error:
                rows[str(source)] = {"input": str(source), "status": "failed", "message": one_line(error)}
            self._write_summary(rows)
            yield rows[str(source)]

    def _earlier_rows(self, sources: Sequence[Path]) -> dict[str, Row]:
        path = self.folder / SUMMARY_NAME
        check_writable([path], True, sources)
        rows = read_csv(path) if path.exists() else []
        if path.exists() and not (rows and {"input", "status"} <= set(rows[0])):
            check_writable([path], self.overwrite)  # somebody else's table
            return {}
        return {row["input"]: row for row in rows}

    def _write_summary(self, rows: dict[str, Row]) -> None:
        write_files({self.folder / SUMMARY_NAME: encode_csv(_COLUMNS, rows.values())}, overwrite=True)

    def _name_outputs(self, sources: Sequence[Path]) -> dict[Path, Path]:
        """Use the file's own name, unless another input has it, in this run or an earlier one."""
        counts = Counter(stem_of(source).casefold() for source in sources)
        outputs = {}
        for source in sources:
            plain = self.folder / f"{stem_of(source)}.recon.fits"
            tagged = self.folder / f"{stem_of(source)}-{hashlib.sha256(bytes(source)).hexdigest()[:8]}.recon.fits"
            if plain.exists():
                is_free = [given["path"] for given in _recorded(plain).get("inputs", [])] == [str(source)]
            else:
                is_free = counts[stem_of(source).casefold()] == 1 and not tagged.exists()
            outputs[source] = plain if is_free else tagged
        return outputs

    def _finished(self, source: Path, output: Path, image_digests: list[str]) -> Row | None:
        if self.overwrite or not all(path.exists() for path in output_paths(output)):
            return None
        summary = _recorded(output)
        try:
            same_input = [given["sha256"] for given in summary.get("inputs", [])] == [sha256_of(source)]
            same_settings = load_config(output) == self.config and summary.get("image_sha256") == image_digests
        except (OSError, OireconError):
            return None
        return summary if same_input and same_settings else None

    def _store(self, output: Path, contents: tuple[bytes, ...], sources: Sequence[Path]) -> None:
        """Put a result in place. One made from other data or settings is first copied to superseded/."""
        paths = output_paths(output)
        check_writable(paths, True, sources)
        if output.exists() and not self.overwrite:
            attic = self.folder / "superseded" / sha256_of(output)[:8]
            write_files({attic / path.name: path.read_bytes() for path in paths if path.exists()}, overwrite=True)
        write_files(dict(zip(paths, contents, strict=True)), overwrite=True)


def _recorded(output: Path) -> Row:
    try:
        return json.loads(read_recorded(output, "SUMMARY"))
    except (OireconError, ValueError):
        return {}


def _row(source: Path, status: str, output: Path, summary: Row) -> Row:
    own = {"input": str(source), "status": status, "output": output.name, "size": summary["shape"][-1]}
    return {key: summary[key] for key in _COLUMNS if key in summary} | own | {"message": "; ".join(summary["warnings"])}


def _reconstruct_file(
    config: Config, images: dict[str, Sky], image_digests: list[str], source: Path
) -> tuple[Row, tuple[bytes, ...]]:
    result = run(load_data(source, config), config, Executor(), images=images)
    summary = summarise(result) | {"image_sha256": image_digests}
    return summary, encode_outputs(result, summary)
