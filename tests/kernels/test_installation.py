"""An installation works on a machine that has no compiler."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
from helpers import ROOT, observed, stars, written

pytestmark = pytest.mark.long


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr[-2000:]
    return done.stdout


@pytest.fixture
def repository(tmp_path):
    """A git repository of the sources as they are now."""
    folder = tmp_path / "repository"
    for name in ("oirecon", "configs"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("*.so", "__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder)
    identity = "-c", "user.name=test", "-c", "user.email=test@example.invalid"
    for arguments in (["init"], ["add", "."], [*identity, "commit", "--message", "Sources"]):
        run("git", *arguments, cwd=folder)
    return folder


@pytest.fixture
def without_compiler(tmp_path):
    """An environment whose PATH holds only git."""
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin" / "git").symlink_to(shutil.which("git"))
    return {name: value for name, value in os.environ.items() if name != "CC"} | {"PATH": str(tmp_path / "bin")}


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_a_pair_is_imaged_after_an_installation_from(source, repository, without_compiler, tmp_path):
    pip, wanted = (sys.executable, "-m", "pip"), f"git+{repository.as_uri()}"
    if source == "wheel":
        run(*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, repository)
        (wanted,) = tmp_path.glob("oirecon-*.whl")
    run(*pip, "install", "--no-deps", "--no-cache-dir", "--target", tmp_path / "site", wanted, env=without_compiler)
    assert len(list((tmp_path / "site" / "oirecon" / "kernels").glob("*.so"))) == 1

    night = {"coverage.kind": "vlti", "coverage.exposures": 2, "spectrum.channels": 3, "noise.gain": 0.03}
    data = written(tmp_path / "pair.oifits", observed(night, stars((0.8, 0, 0, 0, 0), (0.2, 0, 7, -4, 0))))
    # Without `site`, the libraries are found but the checkout is not.
    paths = {"PYTHONPATH": os.pathsep.join([str(tmp_path / "site"), sysconfig.get_path("purelib")])}
    command = sys.executable, "-S", "-m", "oirecon", "reconstruct", Path(data), "--json", "--no-figure"
    summary = json.loads(run(*command, cwd=tmp_path, env=without_compiler | paths))
    assert [source["flux"] for source in summary["sources"]] == pytest.approx([0.8, 0.2], abs=0.01)
