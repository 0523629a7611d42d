"""Running tasks on a dask cluster that may have no workers yet, lose some, or vanish."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any

from oirecon.core.errors import OireconError

DIED = "a worker process was killed; it may have run out of memory"
_POLL_SECONDS = 1.0
_SILENT_SECONDS = 3.0  # without workers, before saying so
_PATIENCE_SECONDS = 900.0  # without workers, before giving up; a batch queue can take minutes to start them


def on_dask(
    address: str, task: Callable[[Any], Any], items: Sequence[Any], warn: Callable[[str], None]
) -> Iterator[tuple[int, Any]]:
    try:
        from distributed import Client
    except ImportError:
        raise OireconError("--scheduler needs dask; install oirecon with its [dask] extra") from None
    for name in ("distributed.client", "distributed.batched", "distributed.core", "distributed.comm"):
        logging.getLogger(name).setLevel(logging.CRITICAL)  # they log a traceback for what we report in one line
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OireconError(f"cannot reach the dask scheduler at {address}: {error}") from None
    try:
        suspects = []
        for index, outcome in _outcomes(client, address, task, dict(enumerate(items)), warn):
            if outcome is DIED:
                suspects.append(index)
            else:
                yield index, outcome
        # dask blames every task that was queued on a worker when it died. Alone, only the guilty one fails again.
        for suspect in suspects:
            for index, outcome in _outcomes(client, address, task, {suspect: items[suspect]}, warn):
                yield index, OireconError(DIED) if outcome is DIED else outcome
    finally:
        with suppress(Exception):
            client.close(timeout=2 * _POLL_SECONDS)


def _outcomes(
    client: Any, address: str, task: Callable[[Any], Any], items: dict[int, Any], warn: Callable[[str], None]
) -> Iterator[tuple[int, Any]]:
    from concurrent.futures import CancelledError

    from distributed import KilledWorker

    lost = OireconError(f"lost the dask scheduler at {address}; what was finished is kept")
    try:
        waiting = dict(zip(items, client.map(task, list(items.values()), pure=False), strict=True))
        staffed, looked, warned = time.monotonic(), 0.0, False
        while waiting:
            for index in [index for index, future in waiting.items() if future.done()]:
                try:
                    outcome = waiting[index].result(timeout=30 * _POLL_SECONDS)
                except KilledWorker:
                    outcome = DIED
                except TimeoutError:  # the result went down with its worker, and is being computed again
                    continue
                del waiting[index]
                yield index, outcome
            if client.status != "running":
                raise lost
            if time.monotonic() - looked > _POLL_SECONDS:
                looked = time.monotonic()
                if client.nthreads():
                    staffed, warned = looked, False
                elif looked - staffed > _PATIENCE_SECONDS:
                    raise OireconError(
                        f"the dask scheduler at {address} has had no workers for {_PATIENCE_SECONDS:.0f} s"
                    )
                elif looked - staffed > _SILENT_SECONDS and not warned:
                    warn(f"the scheduler at {address} has no workers; waiting up to {_PATIENCE_SECONDS:.0f} s for one")
                    warned = True
            time.sleep(0.02)
    except (OSError, CancelledError, AttributeError, RuntimeError) as error:  # a closed client fails in all these ways
        raise lost from error
