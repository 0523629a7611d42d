"""Reading what a reconstruction needs."""

from collections.abc import Container, Iterator, Sequence
from dataclasses import replace
from glob import glob
from pathlib import Path

import numpy as np

from oirecon.core.dataset import Dataset
from oirecon.core.errors import OireconError
from oirecon.core.limits import MAX_DATA_POINTS, check_limit
from oirecon.core.observation import Observation
from oirecon.io.images import read_image
from oirecon.io.oifits_reader import read_oifits
from oirecon.model.sky import Sky
from oirecon.selection.values import select
from oirecon.settings.config import Config

Paths = str | Path | Sequence[str | Path]


def _expanded(paths: Sequence[str | Path]) -> Iterator[str]:
    """Expand the patterns that no shell did."""
    for path in paths:
        matches = [] if Path(path).exists() else sorted(glob(str(path)))  # noqa: PTH207 - patterns may be absolute
        yield from matches or [str(path)]


def read_observations(paths: Paths) -> list[Observation]:
    """Read each file once, however many times and names it is given under."""
    distinct: dict[str, Observation] = {}
    for path in _expanded([paths] if isinstance(paths, str | Path) else paths):
        observation = read_oifits(path)
        if first := distinct.get(observation.sha256):
            observation = replace(first, notes=(*first.notes, f"left out {path}, which is the same as {first.path}"))
        distinct[observation.sha256] = observation
        check_limit("data points", sum(t.flag.size for o in distinct.values() for t in o.tables), MAX_DATA_POINTS)
    if not distinct:
        raise OireconError("no OIFITS file was given")
    return list(distinct.values())


def selected(observations: Sequence[Observation], config: Config) -> Dataset:
    return select(observations, config.data, config.cube.wanted, config.cube.is_barycentric)


def load_data(paths: Paths, config: Config | None = None) -> Dataset:
    """Read one or more OIFITS files, and select from them as the ``data`` settings say.

    The dataset's ``notes`` tell what was left out. Raises OireconError if a file is damaged, the target is
    ambiguous or nothing is left.
    """
    config = config or Config()
    return selected(read_observations(paths), config)


def image_paths(config: Config) -> list[str]:
    paths = [config.start.image, config.grid.support_image, *(prior.image for prior in config.priors or ())]
    paths += [keys.get("path") for keys in config.model.parts.values()]
    return [path for path in paths if path]


def read_named_images(config: Config, skip: Container[str] = ()) -> dict[str, Sky]:
    return {
        path: non_negative(read_image(path, config.grid.pixel_size)) for path in image_paths(config) if path not in skip
    }


def non_negative(sky: Sky) -> Sky:
    return replace(sky, planes=np.maximum(sky.planes, 0))
