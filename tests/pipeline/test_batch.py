"""Batches, and the executor under them, on local processes and on a dask cluster."""

import csv
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from astropy.io import fits
from helpers import QUICK_FLAGS, edited, observed, stars, written

from oirecon import OireconError, read_image
from oirecon.core.running.executor import Executor
from oirecon.pipeline import batch


def summary(folder="out"):
    return {row["input"]: row for row in csv.DictReader((Path(folder) / "summary.csv").read_text().splitlines())}


def statuses(outcome):
    return {Path(row["input"]).name: row["status"] for row in json.loads(outcome[1])["files"]}


def copies(small, *names):
    for name in names:
        Path(name).parent.mkdir(exist_ok=True)
        shutil.copy(small, name)
    return names


def run_batch(cli, files, *flags):
    return cli("batch", *files, "--out-dir", "out", "--json", *QUICK_FLAGS, *flags)


def test_a_bad_file_fails_alone_and_a_rerun_does_only_what_changed(cli, small):
    files = copies(small, "a.fits", "b.fits", "c.fits")
    Path("b.fits").write_text("no")
    outcome = run_batch(cli, files, "--jobs", 2)
    assert (outcome[0], statuses(outcome)) == (1, {"a.fits": "ok", "b.fits": "failed", "c.fits": "ok"})
    assert "not a FITS file" in summary()[str(Path("b.fits").resolve())]["message"]

    copies(small, "b.fits")
    earlier = Path("out/c.recon.fits").read_bytes()
    fits.setval("c.fits", "OBSERVER", value="changed")
    outcome = run_batch(cli, files)
    assert (outcome[0], statuses(outcome)) == (0, {"a.fits": "skipped", "b.fits": "ok", "c.fits": "ok"})
    assert [path.read_bytes() for path in Path("out").glob("superseded/*/c.recon.fits")] == [earlier]
    assert statuses(run_batch(cli, files[:1], "--size", 20)) == {"a.fits": "ok"}
    assert len(summary()) == 3


def test_equal_names_do_not_collide_within_a_run_or_across_runs(cli, small):
    files = copies(small, "x/a.fits", "y/a.fits", "z/a.fits")
    run_batch(cli, files[:1])
    run_batch(cli, files[1:])
    assert len({row["output"] for row in summary().values()}) == len(list(Path("out").glob("*.fits"))) == 3
    assert json.loads(run_batch(cli, files)[1])["skipped"] == 3


def test_moving_the_data_or_reordering_the_files_redoes_nothing(cli, small):
    files = copies(small, "x/a.fits", "x/b.fits")
    fits.setval(files[1], "OBSERVER", value="another")
    run_batch(cli, files)
    Path("x").rename("y")
    assert statuses(run_batch(cli, ["y/b.fits", "y/a.fits"])) == {"a.fits": "skipped", "b.fits": "skipped"}
    assert len(summary()) == len(list(Path("out").glob("*.fits"))) == 2


def night(name, day, sky=None):
    observation = observed({"coverage": {"exposures": 2, "nights": [day]}, "spectrum.channels": 3, "seed": day}, sky)
    Path(name).parent.mkdir(exist_ok=True)
    return written(name, observation)


def test_an_epoch_that_gains_an_earlier_night_has_one_result(cli):
    late, early = night("x/late.fits", 60002), night("x/early.fits", 60001)
    run_batch(cli, [late], "--by-epoch")
    (first,) = Path("out").glob("*.fits")
    before = first.read_bytes()
    assert json.loads(run_batch(cli, [late, early], "--by-epoch")[1])["ok"] == 1
    assert len(json.loads(cli("measure", "out", "--json")[1])) == len(summary()) == 1
    assert [path.read_bytes() for path in Path("out").glob("superseded/*/*.fits")] == [before]

    Path("x").rename("y")
    assert json.loads(run_batch(cli, ["y/early.fits", "y/late.fits"], "--by-epoch")[1])["skipped"] == 1
    assert len(list(Path("out").glob("*.fits"))) == len(summary()) == 1


def test_the_shared_grid_of_epochs_keeps_an_exact_binary_exact(cli):
    files = [
        night(f"{day}.fits", day, stars((0.7, 0, 0, 0, 0), (0.3, 0, *position, 0)))
        for day, position in [(60001, (3.13, 2.07)), (60201, (-5.4, 1.21))]
    ]
    cli("batch", *files, "--by-epoch", "--out-dir", "out", "--jobs", 1)
    for path, result in zip(files, sorted(Path("out").glob("*.fits")), strict=True):
        assert json.loads(cli("score", result, "--data", path, "--json")[1])["chi2"] < 1.25


def test_names_from_a_header_stay_text(cli, small):
    name = r"=1+$\bad{$/../x"
    with edited(small, "a.fits") as hdus:
        hdus["OI_TARGET"].data["TARGET"][0] = name
    assert run_batch(cli, ["a.fits"])[0] == 0
    assert [row["target"] for row in summary().values()] == [f"'{name}"]
    assert {path.name for path in Path("out").iterdir()} == {
        "a.recon.fits",
        "a.recon.png",
        "a.recon.log.csv",
        "summary.csv",
    }


@pytest.mark.skipif(sys.platform != "linux", reason="the worker must inherit the patch")
def test_a_killed_worker_fails_its_file_alone(cli, small, monkeypatch):
    load_data = batch.load_data

    def load_or_die(paths, config):
        if paths[0].name == "a.fits":
            os.kill(os.getpid(), signal.SIGKILL)
        return load_data(paths, config)

    monkeypatch.setattr(batch, "load_data", load_or_die)
    outcome = run_batch(cli, copies(small, "a.fits", "b.fits"))
    assert (outcome[0], statuses(outcome)) == (1, {"a.fits": "failed", "b.fits": "ok"})
    assert "killed" in json.loads(outcome[1])["files"][0]["message"]


def hearing_ctrl_c():
    """A shell starts a background job with Ctrl-C ignored, and the job's children inherit that."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


@pytest.mark.skipif(sys.platform != "linux", reason="only there are workers forked")
def test_a_ctrl_c_that_arrives_while_a_worker_starts_stops_the_run(cli, small):
    script = (
        "import os, signal, sys; from oirecon.cli import main;"
        "os.register_at_fork(after_in_parent=lambda: signal.raise_signal(signal.SIGINT)); sys.exit(main())"
    )
    command = [sys.executable, "-c", script, "batch", *copies(small, "a.fits", "b.fits"), "--out-dir", "out"]
    done = subprocess.run([*command, *QUICK_FLAGS], capture_output=True, text=True, preexec_fn=hearing_ctrl_c)
    assert (done.returncode, done.stderr.splitlines()[-1]) == (1, "oirecon: error: interrupted")
    assert not list(Path("out").glob("*.fits"))


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_stopping_a_batch_leaves_whole_results_and_no_workers(cli, small, stop):
    files = copies(small, *(f"{n}.fits" for n in range(6)))
    command = [sys.executable, "-m", "oirecon", "batch", *files, "--out-dir", "out", *QUICK_FLAGS]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=hearing_ctrl_c) as process:
        deadline = time.time() + 120
        while not Path("out/0.recon.fits").exists() and time.time() < deadline:
            time.sleep(0.02)
        workers = psutil.Process(process.pid).children()
        process.send_signal(stop)
        errors = process.communicate(timeout=60)[1]  # the pipe closes only when the workers have gone too
    assert workers
    assert "Traceback" not in errors
    assert stop == signal.SIGKILL or (process.returncode, errors.splitlines()[-1]) == (1, "oirecon: error: interrupted")
    done = list(Path("out").glob("*.recon.fits"))
    assert 0 < len(done) < 6
    assert all(read_image(path).planes.sum() == pytest.approx(1) for path in done)
    assert json.loads(run_batch(cli, files[: len(done) + 1])[1])["skipped"] == len(done)


def test_results_come_in_order_and_failures_are_raised():
    assert Executor(2).map(abs, range(0, -20, -1)) == list(range(20))
    with pytest.raises(ValueError, match="invalid literal"):
        Executor(2).map(int, ["1", "x"])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.long
def test_a_dask_cluster_gives_the_results_of_a_local_run(cli, small):
    distributed = pytest.importorskip("distributed")
    files, resampled = copies(small, "a.fits", "b.fits"), ["reconstruct", small, *QUICK_FLAGS, "--bootstrap", 3]
    Path("bad.fits").write_text("no")
    assert cli(*resampled, "-o", "local.fits")[0] == 0
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as cluster:
        remote = ["--scheduler", cluster.scheduler_address]
        assert statuses(run_batch(cli, [*files, "bad.fits"], *remote)) == {
            "a.fits": "ok",
            "b.fits": "ok",
            "bad.fits": "failed",
        }
        assert cli(*resampled, "-o", "remote.fits", *remote)[0] == 0
        assert cluster.scheduler.n_tasks == 6
    np.testing.assert_array_equal(fits.getdata("out/b.recon.fits"), fits.getdata("local.fits"))
    for name in ("MEAN", "STD", "SIGNIFICANCE"):
        np.testing.assert_array_equal(fits.getdata("remote.fits", name), fits.getdata("local.fits", name))
    assert fits.getdata("local.fits", "STD").max() > 0


@pytest.mark.filterwarnings("ignore")
def test_a_wrong_scheduler_address_is_one_line():
    pytest.importorskip("distributed")
    with pytest.raises(OireconError, match="cannot reach the dask scheduler"):
        Executor(1, "nonsense://127.0.0.1:1").map(abs, [1])
