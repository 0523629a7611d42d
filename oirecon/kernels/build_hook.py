"""Puts the compiled kernels in a wheel. Where there is no compiler, it asks the installer for one first."""

import runpy
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

_build = runpy.run_path(str(Path(__file__).with_name("compiler.py")))["build"]


class KernelsHook(BuildHookInterface):
    def dependencies(self) -> list[str]:
        with tempfile.TemporaryDirectory() as folder:
            return [] if _build(Path(folder)) else ["ziglang>=0.14"]

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._scratch = tempfile.TemporaryDirectory()
        is_editable = version == "editable"
        library = _build(Path(__file__).parent if is_editable else Path(self._scratch.name))
        if library is None:
            raise RuntimeError("neither cc nor ziglang could compile oirecon/kernels")
        if not is_editable:
            platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
            build_data.update(pure_python=False, tag=f"py3-none-{platform}")
            build_data["force_include"][str(library)] = f"oirecon/kernels/{library.name}"

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()
