"""Calling the kernels: ``kernels.NAME(...)`` takes the arguments that the C source declares.

An array of another type, or one that is not contiguous, is refused. Sizes are not checked, so each kernel has one
caller, which makes its outputs.
"""

import ctypes
import os
import re
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from oirecon.core.errors import OireconError
from oirecon.kernels import compiler

_SCALARS = {"ptrdiff_t": ctypes.c_ssize_t, "double": ctypes.c_double}
_ELEMENTS = {
    "int32_t": "i4",
    "int64_t": "i8",
    "float": "f4",
    "double": "f8",
    "float complex": "c8",
    "double complex": "c16",
}


class _Array:
    """Stands for a pointer among the argument types of ctypes."""

    def __init__(self, element: str) -> None:
        self._type, self._is_written = np.dtype(_ELEMENTS[element.removeprefix("const ")]), "const" not in element

    def from_param(self, array: np.ndarray) -> Any:
        flags = array.flags
        if array.dtype != self._type or not flags.c_contiguous or (self._is_written and not flags.writeable):
            raise TypeError(f"expected a contiguous array of {self._type}")
        if flags.writeable and array.size:  # several times faster than the general way below
            return ctypes.byref(ctypes.c_char.from_buffer(array))  # type: ignore[arg-type]
        return ctypes.c_void_p(array.ctypes.data)


def _library_path() -> Path:
    """An installation has it already. A checkout whose sources have changed builds it again."""
    if (path := compiler.FOLDER / compiler.library_name()).exists():
        return path
    folder = compiler.FOLDER if os.access(compiler.FOLDER, os.W_OK) else Path(tempfile.mkdtemp())
    if built := compiler.build(folder):
        return built
    raise OireconError(f"the kernels in {compiler.FOLDER} are not compiled; install oirecon with pip")


@cache
def _library() -> ctypes.CDLL:
    return ctypes.CDLL(str(_library_path()))


@cache
def _source() -> str:
    return "".join(path.read_text("utf-8") for path in compiler.sources())


def _declared(name: str) -> list[Any]:
    if not (signature := re.search(rf"KERNEL void {name}\((.*?)\)", _source(), re.DOTALL)):
        raise AttributeError(f"there is no kernel {name!r}")
    arguments = re.findall(r"\s*([\w ]+?) (\*?)(?:restrict )?\w+(?:,|$)", signature[1])
    return [_Array(kind) if pointer else _SCALARS[kind] for kind, pointer in arguments]


class _Kernels:
    def __getattr__(self, name: str) -> Callable[..., None]:
        """Load a kernel on its first use."""
        arguments = _declared(name)
        function = _library()[name]
        function.argtypes, function.restype = arguments, None
        setattr(self, name, function)
        return function


kernels = _Kernels()
