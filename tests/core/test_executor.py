"""Short tasks on several cores."""

import os
import sys

import numpy as np

from oirecon.core.running.executor import Executor


def test_tasks_side_by_side_return_what_is_shared_as_it_is():
    shared, other = np.arange(3), np.arange(4)
    results = Executor(2).side_by_side(lambda item: (item, shared, other, os.getpid()), [5, 6, 7], [shared])
    assert [result[0] for result in results] == [5, 6, 7]
    assert all(result[1] is shared and np.array_equal(result[2], other) for result in results)
    assert len({result[3] for result in results}) == (2 if sys.platform == "linux" else 1)
