"""Short tasks on several cores."""

import os
import sys

import numpy as np
import pytest

from oirecon.core.errors import OireconError
from oirecon.core.running.executor import Executor


def test_tasks_side_by_side_return_what_is_shared_as_it_is():
    shared, other = np.arange(3), np.arange(4)
    results = Executor(2).side_by_side(lambda item: (item, shared, other, os.getpid()), [5, 6, 7], [shared])
    assert [result[0] for result in results] == [5, 6, 7]
    assert all(result[1] is shared and np.array_equal(result[2], other) for result in results)
    assert len({result[3] for result in results}) == (2 if sys.platform == "linux" else 1)


def test_every_task_is_done_once_and_the_earliest_failure_is_raised(tmp_path):
    def task(number):
        (tmp_path / str(number)).touch(exist_ok=False)
        if number in (17, 30):
            raise ValueError(number)

    with pytest.raises(ValueError, match="17"):
        Executor(3).side_by_side(task, range(40), [])
    assert {str(number) for number in range(18)} <= {path.name for path in tmp_path.iterdir()}


def test_a_fork_that_dies_is_reported():
    parent = os.getpid()

    def task(_):
        if os.getpid() != parent:
            os._exit(1)
        if sys.platform != "linux":
            raise OireconError("there are no forks here")

    with pytest.raises(OireconError):
        Executor(2).side_by_side(task, [0, 1], [])
    with Executor(2).standing_by(list, task) as start, pytest.raises(OireconError):
        start(0)()


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_spare_core_prepares_and_then_answers(jobs):
    prepared = []
    with Executor(jobs).standing_by(lambda: prepared.append(True), lambda item: (1 / item, len(prepared))) as start:
        assert start(4)() == (0.25, 1 if Executor(jobs).can_fork else 0)
        with pytest.raises(ZeroDivisionError):
            start(0)()
    assert not prepared
