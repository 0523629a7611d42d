"""The failures that users are meant to see, each as one line."""

from collections.abc import Iterable
from difflib import get_close_matches


class OireconError(Exception):
    """A failure whose message names its cause. The command exits with status 1."""


class ConfigError(OireconError):
    """A wrong setting or flag. The command exits with status 2."""


def nearest_hint(word: str, valid: Iterable[str]) -> str:
    """Return a question that offers the valid word nearest to a wrong one."""
    matches = get_close_matches(word, list(valid), n=1, cutoff=0)
    return f"did you mean '{matches[0]}'?" if matches else "nothing is valid here"


def close_hint(word: str, valid: Iterable[str]) -> str:
    """Offer a word only if it is close: the nearest may mean the opposite."""
    matches = get_close_matches(word, list(valid), n=1)
    return f"; did you mean '{matches[0]}'?" if matches else ""


def one_line(error: BaseException) -> str:
    """Describe any exception in one printable line."""
    if isinstance(error, OireconError):
        text = str(error)
    elif isinstance(error, MemoryError):
        text = "out of memory; use fewer pixels, channels or --jobs"
    elif isinstance(error, OSError) and error.strerror:
        text = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    else:
        text = f"unexpected {type(error).__name__}: {error} (set OIRECON_DEBUG=1 for a traceback)"
    return printable(text)


def printable(text: str) -> str:
    """Replace line breaks and control characters, which text from a file may hold."""
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())
