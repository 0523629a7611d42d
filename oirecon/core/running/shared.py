"""Sending results back from a forked process, without the objects that both processes already hold.

Those come back as the very same objects, and not as copies.
"""

import io
import pickle
from collections.abc import Sequence
from typing import Any


def packed(value: Any, shared: Sequence[object]) -> bytes:
    numbers, buffer = {id(each): number for number, each in enumerate(shared)}, io.BytesIO()

    class Pickler(pickle.Pickler):
        def persistent_id(self, obj: Any) -> int | None:
            return numbers.get(id(obj))

    Pickler(buffer).dump(value)
    return buffer.getvalue()


def unpacked(content: bytes, shared: Sequence[object]) -> Any:
    class Unpickler(pickle.Unpickler):
        def persistent_load(self, pid: int) -> object:
            return shared[pid]

    return Unpickler(io.BytesIO(content)).load()
