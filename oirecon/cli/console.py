"""Notes, warnings and the progress bar, all on standard error, and results on standard output."""

import sys
from typing import TYPE_CHECKING, Self

import click

from oirecon.core.errors import printable
from oirecon.core.running.listener import Listener

if TYPE_CHECKING:
    from rich.progress import Progress


def say(*lines: str) -> None:
    """Print results. Names from files and from the command line may hold escape codes."""
    for line in lines:
        click.echo("".join(c if c.isprintable() or c == "\n" else "?" for c in line))


class Console(Listener):
    def __init__(self, quiet: bool = False) -> None:
        self._quiet = quiet
        self._bar: Progress | None = None

    def __enter__(self) -> Self:
        if not self._quiet and sys.stderr.isatty():
            from rich.console import Console as Terminal
            from rich.progress import Progress

            # No refresh thread: workers are forked while the bar shows.
            self._bar = Progress(
                console=Terminal(stderr=True), auto_refresh=False, transient=True, redirect_stdout=False
            )
            self._task = self._bar.add_task("starting", total=None)
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.stop()
            self._bar = None

    def note(self, text: str) -> None:
        if not self._quiet:
            self._say(text)

    def warn(self, text: str) -> None:
        self._say(f"warning: {text}")

    def begin(self, stage: str, steps: int) -> None:
        if self._bar:
            self._bar.reset(self._task, description=stage, total=steps)

    def tick(self) -> None:
        if self._bar:
            self._bar.update(self._task, advance=1, refresh=True)

    def _say(self, text: str) -> None:
        if self._bar:
            self._bar.console.out(printable(text), highlight=False)
        else:
            click.echo(printable(text), err=True)
