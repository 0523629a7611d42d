"""The command line, one thin file to a command.

Takes arguments. Gives printed text and an exit status. Commands import what they need only when they run, so that
help is instant.
"""

import gc
import os
import signal
import sys
import warnings
from collections.abc import Sequence

import click

from oirecon import __version__
from oirecon.cli.batch import batch
from oirecon.cli.check import check
from oirecon.cli.fit import fit
from oirecon.cli.image_oi import image_oi
from oirecon.cli.info import info
from oirecon.cli.launcher import launcher
from oirecon.cli.measure import measure
from oirecon.cli.reconstruct import reconstruct
from oirecon.cli.report import report
from oirecon.cli.score import score
from oirecon.cli.simulate import simulate
from oirecon.core.errors import ConfigError, one_line, printable

_OBJECTS_BETWEEN_SWEEPS = 100_000
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


@click.group(
    commands=[reconstruct, fit, check, measure, report, simulate, info, score, batch, image_oi, launcher],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="oirecon")
def cli() -> None:
    """Make images and spectral cubes from optical interferometry data (OIFITS)."""


def run(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. Every failure becomes one line."""
    try:
        return cli.main(arguments, "oirecon", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message(), err=True)
        return 2
    except click.ClickException as error:
        message, status = printable(error.format_message()), error.exit_code
    except (click.Abort, KeyboardInterrupt):
        message, status = "interrupted", 1
    except Exception as error:
        if os.environ.get("OIRECON_DEBUG"):
            raise
        message, status = one_line(error), 2 if isinstance(error, ConfigError) else 1
    click.echo(f"oirecon: error: {message}", err=True)
    return status


def main() -> None:
    for name in _THREAD_VARIABLES:  # idle threads would only spin; cores are used through --jobs
        os.environ.setdefault(name, "1")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # a scheduler's stop cleans up like Ctrl-C
    if not os.environ.get("OIRECON_DEBUG"):
        warnings.simplefilter("ignore")
    # Imports make many lasting objects and little garbage. Sweeping them, then and at exit, slows a short run.
    gc.set_threshold(_OBJECTS_BETWEEN_SWEEPS)
    status = run()
    gc.freeze()
    sys.exit(status)
