"""Running the significance tests on the features of a result."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from oirecon.analysis.checking.significance import check_features
from oirecon.core.errors import OireconError
from oirecon.core.observation import Observation
from oirecon.core.running.executor import Executor
from oirecon.core.running.listener import Listener
from oirecon.io.fits_file import sha256_of
from oirecon.pipeline.records import fitted_data, read_result
from oirecon.report.figure.check import encode_check_figure
from oirecon.run.context import Context
from oirecon.run.journal import Journal
from oirecon.settings.config import Config


class _ProgressOnly(Listener):
    """The search's notes and warnings were told when the result was made."""

    def __init__(self, listener: Listener) -> None:
        self.begin, self.tick = listener.begin, listener.tick  # type: ignore[method-assign]


def check_result(
    path: Path, given: Sequence[Observation], executor: Executor, listener: Listener
) -> tuple[dict[str, Any], tuple[bytes, bytes]]:
    """Return the findings, and the contents of the files in which they are kept."""
    record, remarks = read_result(path), list[str]()
    try:
        data = fitted_data(record, given, remarks)
    except OireconError as error:
        advice = "" if given else "; give the files that it was made from with --data"
        raise OireconError(f"{error}{advice}") from None
    if remarks:
        raise OireconError(f"these are not the data that {path} was made from: the hashes of the files differ")
    own = record.config
    config = Config(
        seed=own.seed,
        data=own.data,
        model=own.model.model_copy(update={"parts": {}, "stars": (), "find_sources": True}),
        noise=own.noise,
    )
    with threadpool_limits(1):
        context = Context(config, executor=executor, journal=Journal(_ProgressOnly(listener)))
        checked = check_features(record, data, context)
    trust = record.summary.get("trust") or {}
    findings = {
        "result": str(path),
        "sha256": sha256_of(path),
        "verdict": trust.get("verdict") or checked.trust.verdict,
        "features": checked.features,
        "turned": {"distinguished": checked.tells_turned, "score": checked.turned_score},
    }
    return findings, (encode_check_figure(record, checked), json.dumps(findings, indent=1).encode())
