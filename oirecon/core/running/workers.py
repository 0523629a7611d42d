"""Starting a worker process that ends with its parent, and leaves Ctrl-C to it."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import Any

from oirecon.core.errors import OireconError
from oirecon.core.running.cluster import DIED

# A fork inherits the imports and the operators, but is safe only on Linux.
START_METHOD = "fork" if sys.platform == "linux" else "spawn"


@contextmanager
def _stops_deferred() -> Iterator[None]:
    """Hold back Ctrl-C and SIGTERM until the block ends. Python swallows what the hooks of a fork raise."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    heard: list[int] = []
    earlier = {
        stop: signal.signal(stop, lambda number, _: heard.append(number)) for stop in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for stop, handler in earlier.items():
            signal.signal(stop, handler)
        for number in heard:
            signal.raise_signal(number)


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _work(job: Callable[[Connection], None], connection: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears Ctrl-C and stops its workers
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    with suppress(EOFError, OSError):
        job(connection)


@contextmanager
def worker(job: Callable[[Connection], None]) -> Iterator[Connection]:
    """Run a job in another process for as long as the block lasts. Each of the two gets one end of a connection."""
    context: Any = multiprocessing.get_context(START_METHOD)
    ours, theirs = context.Pipe()
    process = context.Process(target=_work, args=(job, theirs), daemon=True)
    try:
        with _stops_deferred():
            process.start()
        theirs.close()
        yield ours
    finally:
        if process.pid:
            process.kill()
            process.join()
        ours.close()


def received(connection: Connection) -> Any:
    """Return what a worker sends, or an error if it has died."""
    try:
        return connection.recv()
    except (EOFError, OSError):
        return OireconError(DIED)
