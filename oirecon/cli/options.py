"""Options that several commands share, and how they become settings."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from oirecon.cli.console import Console

if TYPE_CHECKING:
    from oirecon.core.running.executor import Executor
    from oirecon.settings.config import Config

Decorator = Callable[[Callable], Callable]

_RECONSTRUCTION_KEYS = {
    "target": "data.target",
    "instrument": "data.instrument",
    "wave_min": "data.wave_min",
    "wave_max": "data.wave_max",
    **{name: f"data.{name}" for name in ("mjd_min", "mjd_max", "exclude_mjd", "exclude_wave")},
    **{name: f"data.{name}" for name in ("exclude_station", "exclude_baseline", "flip_phases")},
    "by_epoch": "batch.by_epoch",
    "epoch_gap": "batch.epoch_gap",
    "pixel_size": "grid.pixel_size",
    "size": "grid.size",
    "channels": "cube.channels",
    "motion": "model.motion",
    "bootstrap": "bootstrap",
    "samples": "samples",
    "seed": "seed",
}


class Command(click.Command):
    """Warns when a flag that takes one value is given twice, since only the last counts. --data takes many."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if any("--data" in option.opts for option in self.params):
            args = _with_each_data_file_flagged(args)
        values, _, order = self.make_parser(ctx).parse_args(list(args))
        for option, count in Counter(order).items():
            if count > 1 and isinstance(option, click.Option) and not (option.multiple or option.is_flag):
                flag, last = max(option.opts, key=len), values[option.name or ""]
                Console().warn(f"{flag} was given {count} times; only the last, {last}, is used")
        return super().parse_args(ctx, args)


def _with_each_data_file_flagged(args: list[str]) -> list[str]:
    """A shell's glob gives --data several words. Results may follow them, so the content tells which are data."""
    flagged: list[str] = []
    follows_data = False
    for before, word in pairwise(["", *args]):
        if before == "--data" or word.startswith("--data="):
            follows_data = True
        elif follows_data and not word.startswith("-") and _is_data(word):
            flagged.append("--data")
        else:
            follows_data = False
        flagged.append(word)
    return flagged


def _is_data(path: str) -> bool:
    from oirecon.io.oifits_reader import holds_only_data

    return holds_only_data(path)


def together(*options: Decorator) -> Decorator:
    def decorate(command: Callable) -> Callable:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


files = click.argument("files", metavar="FILE...", nargs=-1, required=True)
settings = together(
    click.option("--config", metavar="C", help="A YAML file, the name of a preset, or an earlier output to repeat."),
    click.option(
        "--set", "assignments", metavar="KEY=VALUE", multiple=True, help="Override one setting. May be repeated."
    ),
    click.option("--seed", type=int, metavar="N", help="Seed of all random choices (default 0)."),
)
names = together(
    click.option("--target", metavar="NAME", multiple=True, help="The target. Repeat it to merge several names."),
    click.option("--instrument", metavar="NAME", multiple=True, help="An INSNAME, or its beginning. May be repeated."),
)
exclusions = together(
    click.option("--mjd-min", metavar="MJD", help="The first date to use."),
    click.option("--mjd-max", metavar="MJD", help="The last date to use."),
    click.option("--exclude-mjd", metavar="MJD:MJD", multiple=True, help="Dates to leave out. May be repeated."),
    click.option("--exclude-station", metavar="NAME", multiple=True, help="A station to leave out. May be repeated."),
    click.option(
        "--exclude-baseline", metavar="NAME-NAME", multiple=True, help="The same for a baseline and its triangles."
    ),
    click.option("--exclude-wave", metavar="2.1um:2.2um", multiple=True, help="The same for a range of wavelengths."),
)
selection = together(
    names,
    click.option("--wave-min", metavar="1.5um", help="The shortest wavelength to use."),
    click.option("--wave-max", metavar="1.7um", help="The longest wavelength to use."),
    exclusions,
    click.option(
        "--flip-phases", metavar="INSTRUMENT", multiple=True, help="Reverse an instrument's phases. May be repeated."
    ),
)
reconstruction = together(
    settings,
    selection,
    click.option("--pixel-size", metavar="0.25mas", help="The side of a pixel (default: from the data)."),
    click.option("--size", metavar="N", help="Pixels on a side (default: from the data)."),
    click.option(
        "--channels", metavar="N|all|auto", help="Make a cube: N planes, one for each wavelength, or as the data need."
    ),
    click.option("--motion", metavar="auto|none|linear|orbit", help="How companions move (default: auto)."),
    click.option("--samples", metavar="N", help="Also write N whole images drawn from the posterior."),
    click.option("--bootstrap", metavar="N", help="Make the error maps from N resamplings of the data."),
)
jobs = click.option("--jobs", type=click.IntRange(1, 1024), metavar="N", help="Processes to use (default: all cores).")
scheduler = click.option(
    "--scheduler", metavar="ADDRESS", help="Send batch files, resamplings or checks to this dask scheduler."
)
overwrite = click.option("--overwrite", is_flag=True, help="Replace existing output.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print the result as one JSON object.")
quiet = click.option("--quiet", "-q", is_flag=True, help="Show no progress or notes, only warnings.")
no_figure = click.option("--no-figure", is_flag=True, help="Draw no figure, which saves a second or two.")
of_one_result = together(
    reconstruction,
    click.option("--truth", metavar="TRUE.fits", help="A true image, to log the SNR against."),
    click.option(
        "--model-out", type=Path, metavar="MODEL.oifits", help="Also write the model's observables as OIFITS."
    ),
    together(jobs, scheduler, overwrite, no_figure, as_json, quiet),
)


def overrides(assignments: Sequence[str], flags: Mapping[str, Any], keys: Mapping[str, str]) -> list[tuple[str, Any]]:
    """Return --set, then the flags, so that the flags win."""
    from oirecon.io.config_file import parse_assignment

    given = [(key, flags[name]) for name, key in keys.items() if flags.get(name) not in (None, ())]
    return [*map(parse_assignment, assignments), *given]


def reconstruction_config(flags: Mapping[str, Any], model: Sequence[tuple[str, Any]] = ()) -> "Config":
    """``model`` are settings that replace those of --config, and that --set can change in turn."""
    from oirecon.io.config_file import load_settings
    from oirecon.settings.config import Config

    changes = overrides(flags.get("assignments", ()), flags, _RECONSTRUCTION_KEYS)
    changes += [("cube.edges", ())] if flags.get("channels") else []
    return load_settings(Config, flags.get("config"), [*model, *changes])


def executor(jobs: int | None, scheduler: str | None = None) -> "Executor":
    from oirecon.core.running.executor import Executor, available_cores

    return Executor(jobs or available_cores(), scheduler, Console())
