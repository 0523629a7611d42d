import importlib.util
from pathlib import Path

import pytest
from helpers import ROOT, simulated_file

from oirecon.cli import run

SHARED = ROOT.parent / "shared"


@pytest.fixture(scope="session")
def public():
    """The folder of public OIFITS files, which is not part of the project."""
    if not (SHARED / "data").is_dir():
        pytest.skip("the public test data are not in ../shared/data")
    return SHARED / "data"


@pytest.fixture(scope="session")
def judge():
    """An image scorer that shares no code with oirecon."""
    path = SHARED / "tools" / "judge.py"
    if not path.exists():
        pytest.skip("the independent scorer is not in ../shared/tools")
    spec = importlib.util.spec_from_file_location("judge", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.judge


@pytest.fixture(scope="session")
def small(tmp_path_factory) -> Path:
    """A small file of our own, with small-truth.fits beside it."""
    settings = {"scene.name": "discs", "scene.size": 48, "coverage.exposures": 2, "spectrum.channels": 3}
    return simulated_file(tmp_path_factory.mktemp("small") / "small.oifits", settings)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command in an empty folder. Returns its status, output and the lines of its standard error."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OIRECON_DEBUG", "")
    # Other tests keep the other cores busy. A test that wants several says so with --jobs.
    monkeypatch.setattr("oirecon.core.running.executor.available_cores", lambda: 1)

    def call(*arguments):
        status = run([str(argument) for argument in arguments])
        captured = capsys.readouterr()
        return status, captured.out, captured.err.splitlines()

    return call
