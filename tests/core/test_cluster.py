"""What goes wrong on a dask cluster, each on a local one."""

import operator
import os
from functools import partial

import pytest

from oirecon.core.errors import OireconError
from oirecon.core.running import cluster
from oirecon.core.running.executor import Executor

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.filterwarnings("ignore")


def local_cluster(workers):
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    return distributed.LocalCluster(n_workers=workers, **options, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"})


def test_a_task_that_kills_its_worker_fails_alone():
    calls = [partial(abs, -1), partial(os._exit, 1), partial(abs, -3), partial(abs, -4)]
    with dask.config.set({"distributed.scheduler.allowed-failures": 0}), local_cluster(1) as local:
        outcomes = dict(Executor(1, local.scheduler_address).outcomes(operator.call, calls))
    assert "killed" in str(outcomes.pop(1))
    assert outcomes == {0: 1, 2: 3, 3: 4}


def test_a_cluster_with_no_workers_says_so_and_then_gives_up(monkeypatch):
    monkeypatch.setattr(cluster, "_SILENT_SECONDS", 0)
    monkeypatch.setattr(cluster, "_PATIENCE_SECONDS", 3)
    heard = []
    with local_cluster(0) as local, pytest.raises(OireconError, match="has had no workers"):
        list(cluster.on_dask(local.scheduler_address, abs, [1], heard.append))
    assert len(heard) == 1
    assert "has no workers; waiting" in heard[0]


def test_a_lost_scheduler_is_one_line(monkeypatch):
    monkeypatch.setattr(cluster, "_SILENT_SECONDS", 0)
    with dask.config.set({"distributed.comm.timeouts.connect": "2s"}), local_cluster(0) as local:
        outcomes = cluster.on_dask(local.scheduler_address, abs, [1], lambda _: local.close())
        with pytest.raises(OireconError, match="lost the dask scheduler"):
            list(outcomes)
