"""One executor for starts, folds, channels, bootstrap samples and files, on local cores or on dask.

Every task computes on one thread and draws its own random numbers, so results do not depend on where it ran.
"""

import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from multiprocessing.connection import Connection, wait
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from oirecon.core.errors import OireconError
from oirecon.core.running.cluster import DIED, on_dask
from oirecon.core.running.listener import Listener
from oirecon.core.running.shared import packed, unpacked

Item = TypeVar("Item")
Value = TypeVar("Value")
Outcomes = Iterator[tuple[int, Any]]

# A fork inherits the imports and the operators, but is safe only on Linux.
_START_METHOD = "fork" if sys.platform == "linux" else "spawn"


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Executor:
    jobs: int = 1
    scheduler: str | None = None
    listener: Listener = field(default_factory=Listener, compare=False)  # hears when a cluster stalls

    def map(
        self, function: Callable[[Item], Value], items: Sequence[Item], tick: Callable[[], None] | None = None
    ) -> list[Value]:
        """Return the results in order. The first failure is raised."""
        results = {}
        for index, outcome in self.outcomes(function, items):
            if isinstance(outcome, Exception):
                raise outcome
            results[index] = outcome
            if tick:
                tick()
        return [results[index] for index in range(len(items))]

    def outcomes(self, function: Callable[[Item], Any], items: Sequence[Item], isolated: bool = False) -> Outcomes:
        """Yield each index with its result or exception, as tasks end.

        With ``isolated``, even a single job runs in another process, so that its death fails one task alone.
        """
        if self.scheduler:
            return on_dask(self.scheduler, partial(_attempt_on_one_thread, function), items, self.listener.warn)
        if isolated or min(self.jobs, len(items)) > 1:
            return _on_processes(self.jobs, function, items)
        return ((index, _attempt(function, item)) for index, item in enumerate(items))

    def side_by_side(
        self, function: Callable[[Item], Value], items: Sequence[Item], shared: Sequence[object]
    ) -> list[Value]:
        """Run short tasks in forks of this process. What their results hold of ``shared`` keeps its identity."""
        if not (self.can_fork and len(items) > 1):
            return [function(item) for item in items]
        return [unpacked(each, shared) for each in self.local.map(lambda item: packed(function(item), shared), items)]

    @property
    def can_fork(self) -> bool:
        """A worker process keeps to its one core, and only a fork starts soon enough."""
        return self.jobs > 1 and _START_METHOD == "fork" and not multiprocessing.parent_process()

    def on_threads(self, function: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
        """Share array work that is too fine-grained for processes. A worker process keeps to its one core."""
        if min(self.jobs, len(items)) < 2 or multiprocessing.parent_process():
            return [function(item) for item in items]
        with ThreadPoolExecutor(self.jobs) as pool:
            return list(pool.map(function, items))

    @property
    def local(self) -> "Executor":
        return Executor(self.jobs)


def _attempt(function: Callable[[Item], Any], item: Item) -> Any:
    try:
        return function(item)
    except Exception as error:
        return error


def _attempt_on_one_thread(function: Callable[[Item], Any], item: Item) -> Any:
    with threadpool_limits(1):
        return _attempt(function, item)


def _serve(connection: Connection, function: Callable[[Item], Any], items: Sequence[Item]) -> None:
    def exit_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears Ctrl-C and stops its workers
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=exit_with_parent, daemon=True).start()
    with threadpool_limits(1):
        while True:
            try:
                connection.send(_attempt(function, items[connection.recv()]))
            except (EOFError, OSError):
                return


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


def _on_processes(jobs: int, function: Callable[[Item], Any], items: Sequence[Item]) -> Outcomes:
    context: Any = multiprocessing.get_context(_START_METHOD)
    waiting = deque(range(len(items)))
    busy: dict[Any, int] = {}
    processes = []

    def start_worker() -> Connection:
        ours, theirs = context.Pipe()
        process = context.Process(target=_serve, args=(theirs, function, items), daemon=True)
        with _stops_deferred():
            process.start()
            processes.append(process)
        theirs.close()
        return ours

    try:
        idle: list[Any] = []
        while waiting or busy:
            while waiting and len(busy) < jobs:
                connection = idle.pop() if idle else start_worker()
                try:
                    connection.send(waiting[0])
                except OSError:  # it died between tasks
                    continue
                busy[connection] = waiting.popleft()
            ready: list[Any] = wait(list(busy))
            for connection in ready:
                index = busy.pop(connection)
                try:
                    outcome = connection.recv()
                    idle.append(connection)
                except (EOFError, OSError):
                    outcome = OireconError(DIED)
                yield index, outcome
    finally:
        for process in processes:
            process.kill()
            process.join()
