"""The files of a result."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from oirecon.core.errors import ConfigError
from oirecon.core.observation import Observation, stem_of
from oirecon.imaging.result import Result
from oirecon.io.atomic import write_files
from oirecon.io.config_file import dump
from oirecon.io.oifits_writer import encode_oifits
from oirecon.pipeline.model_tables import model_observations
from oirecon.pipeline.result_layout import encode_log, encode_result
from oirecon.report.summary import summarise
from oirecon.settings.config import Config


def output_paths(image: Path) -> tuple[Path, Path, Path]:
    """Return the log, the figure and the image, in the order in which they are put in place."""
    if image.name.lower().endswith((".gz", ".png", ".csv")) or not image.name:
        raise ConfigError(f"the image is written as plain FITS, so '{image}' should end in .fits")
    stem = stem_of(image)
    return image.with_name(f"{stem}.log.csv"), image.with_name(f"{stem}.png"), image


def encode_outputs(
    result: Result, summary: dict[str, Any], with_figure: bool = True
) -> tuple[bytes, bytes | None, bytes]:
    figure = None
    if with_figure:
        from oirecon.report.figure.layout import encode_figure  # matplotlib is slow to import

        figure = encode_figure(result, summary)
    return encode_log(result), figure, encode_result(result, dump(result.config), summary)


def encode_model(result: Result, observations: Sequence[Observation], config: Config) -> bytes:
    """Return the chosen target and instruments as OIFITS, with the model in place of every value."""
    sky, flux = result.solution.sky, result.spectral.flux
    if flux:  # a model's OI_FLUX is that of all its light
        sky = replace(sky, planes=sky.planes * flux.total[:, None, None])
    models = model_observations(sky, result.data, result.fit, observations, config.data)
    return encode_oifits(models, result.data.target)


def write_result(result: Result, path: str | Path, overwrite: bool = False) -> None:
    """Write the FITS image to ``path``, with its log and figure beside it, all or nothing."""
    contents = encode_outputs(result, summarise(result))
    write_files(dict(zip(output_paths(Path(path)), contents, strict=True)), overwrite)
