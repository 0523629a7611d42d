"""Writing files whole or not at all, and never over earlier work unless asked."""

import os
import secrets
from collections.abc import Iterable, Mapping
from pathlib import Path

from oirecon.core.errors import OireconError

PARTIAL_SUFFIX = ".oirecon-partial"


def check_writable(paths: Iterable[Path], overwrite: bool, inputs: Iterable[str | Path] = ()) -> None:
    """Fail now, before anything is computed, if these files could not be written later."""
    paths, sources = list(paths), [Path(p) for p in inputs if Path(p).exists()]
    for path in paths:
        if [other.resolve() for other in paths].count(path.resolve()) > 1:
            raise OireconError(f"{path} is named for two different outputs")
        if path.exists() and not path.is_file():
            raise OireconError(f"{path} exists and is not a regular file")
        if path.exists() and any(path.samefile(source) for source in sources):
            raise OireconError(f"{path} is an input, and will not be replaced")
        if os.path.lexists(path) and not overwrite:
            raise OireconError(f"{path} exists; use --overwrite to replace it")
    for folder in {path.parent for path in paths}:
        # A folder is made only when there is something to put in it.
        existing = next(place for place in (folder, *folder.absolute().parents) if os.path.lexists(place))
        try:
            _stage(existing / "probe", b"").unlink()
        except OSError as error:
            raise OireconError(f"cannot write in {folder}: {error.strerror}") from error


def write_files(contents: Mapping[Path, bytes | None], overwrite: bool) -> None:
    """Write all the files under hidden names, then give them their own, in order.

    So a full disk leaves everything as it was, and if the last file exists then so do the others.
    A file whose content is None is removed.
    """
    check_writable(contents, overwrite)
    staged: dict[Path, Path] = {}
    try:
        for path, content in contents.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            if content is not None:
                staged[path] = _stage(path, content)
        for path in contents.keys() - staged.keys():
            path.unlink(missing_ok=True)
        for path, hidden in staged.items():
            hidden.replace(path)
    except OSError as error:
        raise OireconError(f"cannot write {path}: {error.strerror}") from error
    finally:
        for hidden in staged.values():
            hidden.unlink(missing_ok=True)


def _stage(path: Path, content: bytes) -> Path:
    hidden = path.with_name(f".{secrets.token_hex(8)}{PARTIAL_SUFFIX}")
    try:
        with hidden.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
    except BaseException:
        hidden.unlink(missing_ok=True)
        raise
    return hidden
