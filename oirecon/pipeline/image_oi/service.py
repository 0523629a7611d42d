"""Serving an IMAGE-OI request, and the launcher through which OImaging can ask for that."""

import shlex
import sys
from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from oirecon import __version__
from oirecon.analysis.solution import Solution
from oirecon.core.channels import GREY
from oirecon.core.dataset import Dataset
from oirecon.core.errors import OireconError
from oirecon.core.grid import Grid, unit_flux
from oirecon.core.observation import Observation
from oirecon.core.running.executor import Executor
from oirecon.core.running.listener import Listener
from oirecon.io.config_file import load_settings
from oirecon.io.image_oi import encode_answer, read_request
from oirecon.io.oifits_reader import read_oifits
from oirecon.likelihood.goodness import GoodnessOfFit
from oirecon.model.sky import Sky
from oirecon.pipeline.image_oi.settings import as_used, positive, settings_of
from oirecon.pipeline.inputs import non_negative, read_named_images
from oirecon.pipeline.model_tables import model_observations
from oirecon.pipeline.run import run
from oirecon.run.given_stars import given_composite
from oirecon.selection.instruments import with_known_facts
from oirecon.selection.values import select
from oirecon.settings.config import Config
from oirecon.simulation.observe import model_columns


def serve(
    path: Path, overrides: Sequence[tuple[str, Any]], executor: Executor, listener: Listener, program: str = ""
) -> tuple[GoodnessOfFit, bytes]:
    request, observation = read_request(path), read_oifits(path)
    try:
        config = load_settings(Config, None, [*settings_of(request, listener, program).items(), *overrides])
    except OireconError as error:
        raise OireconError(f"{path}: {error}") from None
    flux, data = float(positive(request, "FLUX") or 1), select([observation], config.data)
    images = {key: non_negative(sky) for key, sky in request.images.items()}
    if (start := images.get("INIT_IMG")) and request.shape:
        images["INIT_IMG"] = start = _cropped(start, request.shape)
    if start and request.parameters.get("MAXITER") == 0:  # only the fit of the start is wanted
        planes = unit_flux(start.planes.mean(axis=0, keepdims=True))
        sky = Sky(
            planes,
            start.grid,
            GREY,
            given_composite(config.model, data) or start.composite,
            bool(config.grid.smearing),
        )
        solution = Solution(sky, (), 0, False, weights=tuple(p.weight or 0.0 for p in config.priors or ()))
        fit = GoodnessOfFit.of(sky, data)
    else:
        result = run(data, config, executor, listener, images=images | read_named_images(config, skip=images))
        solution, fit, data = result.solution, result.fit, result.data
    used = as_used(request, config, solution, data, flux)
    outputs = {
        "LAST_IMG": next(
            name for n in count(solution.iterations) if (name := f"IMAGE-OI OUTPUT{n}") not in request.names
        ),
        "NITER": solution.iterations,
        "CHISQ": fit.overall,
        "FLUX": flux,
        "PROCSOFT": f"oirecon {__version__}",
        "CONVERGE": bool(solution.converged),
    }
    if ignored := " ".join(key for key, value in used.items() if value is None):
        listener.warn(f"these parameters were not applied, and are left out of the answer: {ignored}")
        outputs["IGNORED"] = ignored
    models = _models(solution.sky, data, fit, observation, config)
    return fit, encode_answer(path, replace(solution.sky, planes=solution.sky.planes * flux), used, outputs, models)


def _cropped(sky: Sky, shape: tuple[int, ...]) -> Sky:
    """A flipped image grows by a pixel to keep its origin, but the answer should have the shape of the question."""
    if not np.isin(np.subtract(sky.grid.shape, shape), (0, 1)).all():
        return sky
    return replace(sky, planes=sky.planes[:, : shape[0], : shape[1]], grid=Grid(shape[0], shape[1], sky.grid.pixel))


def _models(
    sky: Sky, data: Dataset, fit: GoodnessOfFit, observation: Observation, config: Config
) -> dict[int, dict[str, np.ndarray]]:
    """Return the model of every row of each table, by HDU number."""
    (known,) = with_known_facts([observation], config.data, [], [])
    models = {t.hdu: model_columns(t, sky) for t in known.tables if t.name != "OI_FLUX"}
    whole = {table.hdu: table for table in observation.tables}
    for table in model_observations(sky, data, fit, [observation], config)[0].tables:
        for column, values in models[table.hdu].items() if table.name == "OI_VIS" else ():
            values[np.isin(whole[table.hdu].target, table.target)] = table.columns[column]
    return models


def launcher(name: str) -> bytes:
    """Return a script that answers as OImaging expects of ``name``.

    OImaging probes with no arguments, and wants status 1. It then calls with its options as one argument, if it has
    any, and the input and output files.
    """
    command = f"{shlex.quote(sys.executable)} -m oirecon image-oi --in-place-of={shlex.quote(name)}"
    return f"""#!/bin/sh
# Lets OImaging run oirecon under the name {name}. Delete this file to undo that.
case $# in
  2) exec {command} -- "$1" "$2" ;;
  3) exec {command} --options="$1" -- "$2" "$3" ;;
  *) echo "usage: {name} [OPTIONS] IN OUT (this is oirecon)" >&2; exit 1 ;;
esac
""".encode()
