"""The files of a result."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from oirecon.core.errors import ConfigError
from oirecon.core.observation import Observation, stem_of
from oirecon.core.running.executor import Executor
from oirecon.imaging.result import Result
from oirecon.io.atomic import write_files
from oirecon.io.config_file import dump
from oirecon.io.oifits_writer import encode_oifits
from oirecon.pipeline.model_tables import model_observations
from oirecon.pipeline.result_layout import encode_log, encode_result
from oirecon.report.summary import summarise
from oirecon.settings.config import Config

Described = tuple[Result, dict[str, Any]]  # with its summary
Drawer = Callable[[Described], Callable[[], bytes]]  # starts on a figure, and returns a way to wait for it

_FIGURE = "oirecon.report.figure.layout"  # matplotlib is slow to import
_MOST_TO_SEND = 2**18  # pixels and values; a larger result is not worth a copy in another process


def output_paths(image: Path) -> tuple[Path, Path, Path]:
    """Return the log, the figure and the image, in the order in which they are put in place."""
    if image.name.lower().endswith((".gz", ".png", ".csv")) or not image.name:
        raise ConfigError(f"the image is written as plain FITS, so '{image}' should end in .fits")
    stem = stem_of(image)
    return image.with_name(f"{stem}.log.csv"), image.with_name(f"{stem}.png"), image


def _figure(described: Described) -> bytes:
    return import_module(_FIGURE).encode_figure(*described)


def drawn_here(described: Described) -> Callable[[], bytes]:
    return partial(_figure, described)


def figure_drawer(executor: Executor) -> AbstractContextManager[Drawer]:
    """With a spare core, matplotlib is imported there during the search, and draws while the image is encoded."""
    return executor.standing_by(partial(import_module, _FIGURE), _figure)


def encode_outputs(
    result: Result, summary: dict[str, Any], drawer: Drawer | None = drawn_here
) -> tuple[bytes, bytes | None, bytes]:
    """Return the log, the figure unless there is no ``drawer``, and the image."""
    if drawer and result.sky.planes.size + len(result.data) > _MOST_TO_SEND:
        drawer = drawn_here
    figure = drawer((result, summary)) if drawer else None
    log, image = encode_log(result), encode_result(result, dump(result.config), summary)
    return log, figure() if figure else None, image


def encode_model(result: Result, observations: Sequence[Observation], config: Config) -> bytes:
    """Return the chosen target and instruments as OIFITS, with the model in place of every value."""
    sky, flux = result.solution.sky, result.spectral.flux
    if flux:  # a model's OI_FLUX is that of all its light
        sky = replace(sky, planes=sky.planes * flux.total[:, None, None])
    models = model_observations(sky, result.data, result.fit, observations, config)
    return encode_oifits(models, result.data.target)


def write_result(result: Result, path: str | Path, overwrite: bool = False) -> None:
    """Write the FITS image to ``path``, with its log and figure beside it, all or nothing."""
    contents = encode_outputs(result, summarise(result))
    write_files(dict(zip(output_paths(Path(path)), contents, strict=True)), overwrite)
