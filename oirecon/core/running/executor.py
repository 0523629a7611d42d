"""One executor for starts, folds, channels, bootstrap samples and files, on local cores or on dask.

Every task computes on one thread and draws its own random numbers, so results do not depend on where it ran.
"""

import multiprocessing
import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from multiprocessing.connection import Connection, wait
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from oirecon.core.errors import OireconError
from oirecon.core.running.cluster import DIED, on_dask
from oirecon.core.running.listener import Listener
from oirecon.core.running.shared import packed, unpacked
from oirecon.core.running.workers import START_METHOD, received, worker

Item = TypeVar("Item")
Value = TypeVar("Value")
Outcomes = Iterator[tuple[int, Any]]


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
            results[index] = _raised(outcome)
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
        """Share short tasks with forks of this process. What their results hold of ``shared`` keeps its identity."""
        if not (self.can_fork and len(items) > 1):
            return [function(item) for item in items]
        processes = min(self.jobs, len(items))
        with ExitStack() as stack:
            tickets = stack.enter_context(_tickets(range(processes, len(items))))

            def take_turns(first: int) -> dict[int, Any]:
                return {index: _attempt(function, items[index]) for index in chain([first], tickets)}

            def help_out(first: int, connection: Connection) -> None:
                connection.send(packed(take_turns(first), shared))

            others = [stack.enter_context(worker(partial(help_out, first))) for first in range(1, processes)]
            outcomes = take_turns(0)
            for other in others:
                outcomes |= unpacked(_raised(received(other)), shared)
        return [_raised(outcomes[index]) for index in range(len(items))]

    @contextmanager
    def standing_by(
        self, prepare: Callable[[], object], function: Callable[[Item], Value]
    ) -> Iterator[Callable[[Item], Callable[[], Value]]]:
        """Let a spare core ``prepare`` for a function. Yield a way to start that, which returns a way to wait."""
        if not self.can_fork:
            yield lambda item: partial(function, item)
            return

        def serve(connection: Connection) -> None:
            _attempt(lambda _: prepare(), None)  # the function will meet the same failure, and report it
            while True:
                connection.send(_attempt(function, connection.recv()))

        with worker(serve) as connection:

            def start(item: Item) -> Callable[[], Value]:
                with suppress(OSError):  # that it has died shows when it is waited for
                    connection.send(item)
                return lambda: _raised(received(connection))

            yield start

    @property
    def can_fork(self) -> bool:
        """A worker process keeps to its one core, and only a fork starts soon enough."""
        return self.jobs > 1 and START_METHOD == "fork" and not multiprocessing.parent_process()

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


@contextmanager
def _tickets(numbers: range) -> Iterator[Iterator[int]]:
    """Yield a few numbers, of which each goes to only one of the forks that draw on them."""
    out, into = os.pipe()  # unlike a lock, it cannot be left held by a process that dies
    with os.fdopen(out, "rb", buffering=0) as tickets:
        with os.fdopen(into, "wb") as supply:
            supply.write(b"".join(number.to_bytes(2) for number in numbers))
        yield map(int.from_bytes, iter(partial(tickets.read, 2), b""))


def _raised(outcome: Any) -> Any:
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def _attempt_on_one_thread(function: Callable[[Item], Any], item: Item) -> Any:
    with threadpool_limits(1):
        return _attempt(function, item)


def _serve(function: Callable[[Item], Any], items: Sequence[Item], connection: Connection) -> None:
    with threadpool_limits(1):
        while True:
            connection.send(_attempt(function, items[connection.recv()]))


def _on_processes(jobs: int, function: Callable[[Item], Any], items: Sequence[Item]) -> Outcomes:
    waiting = deque(range(len(items)))
    busy: dict[Any, int] = {}
    idle: list[Any] = []
    with ExitStack() as stack:
        while waiting or busy:
            while waiting and len(busy) < jobs:
                connection = idle.pop() if idle else stack.enter_context(worker(partial(_serve, function, items)))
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
