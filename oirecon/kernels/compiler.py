"""Building the kernels. The installer runs this file on its own, so it imports only the standard library."""

import os
import shlex
import subprocess
import sys
import tempfile
import zlib
from pathlib import Path

FOLDER = Path(__file__).parent
# Not -ffast-math: NaN must stay NaN, since that is how a search refuses a step.
_FLAGS = ("-O3", "-shared", "-fPIC", "-fopenmp-simd", "-fcx-limited-range", "-fno-math-errno", "-fno-trapping-math")
_ZIG = (sys.executable, "-m", "ziglang", "cc", "-mcpu=baseline")  # a C compiler that comes as a wheel


def sources() -> list[Path]:
    return sorted(FOLDER.glob("*.c"))


def library_name() -> str:
    """The name follows the sources, so that a library is never used with others."""
    text = "".join(path.read_text("utf-8") for path in sorted(FOLDER.glob("*.[ch]")))
    return f"kernels-{zlib.crc32(text.encode()):08x}.so"


def _compiled(compiler: list[str], target: Path) -> bool:
    with tempfile.TemporaryDirectory(dir=target.parent) as folder:
        draft = Path(folder) / target.name
        try:
            subprocess.run([*compiler, *_FLAGS, *sources(), "-o", draft, "-lm"], check=True, capture_output=True)
        except (OSError, subprocess.CalledProcessError):
            return False
        draft.replace(target)  # in one step, since other processes may be waiting to load it
    return True


def build(folder: Path) -> Path | None:
    """Compile with the system's compiler, or else with Zig's. Return the library, or None if neither works."""
    target = folder / library_name()
    compilers = shlex.split(os.environ.get("CC") or "cc"), list(_ZIG)
    return target if any(_compiled(compiler, target) for compiler in compilers) else None
