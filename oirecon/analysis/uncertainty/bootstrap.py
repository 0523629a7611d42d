"""Error maps, from reconstructions of resampled data."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from oirecon.analysis.uncertainty.maps import ErrorMaps, draws_for
from oirecon.core.dataset import Dataset, Observable
from oirecon.core.grid import Grid, unit_flux
from oirecon.core.limits import MAX_SAMPLE_VOXELS, check_limit
from oirecon.operators.alignment import Aligner
from oirecon.operators.resampling import lanczos
from oirecon.regularised.problem import Estimate
from oirecon.run.context import Context

Solve = Callable[[Dataset, np.random.Generator], Estimate]

_ENOUGH_EXPOSURES = 20  # with fewer, resamplings would differ too coarsely
_VOXELS_AT_ONCE = 2**25  # bounds the memory of the samples in flight


def resampling_unit(data: Dataset) -> str:
    """Errors are correlated within an exposure, so whole exposures are drawn when there are enough of them."""
    return "exposure" if len(np.unique(data.column("exposure"))) >= _ENOUGH_EXPOSURES else "row"


def resample(data: Dataset, random: np.random.Generator) -> Dataset:
    """Draw groups with replacement. A group drawn n times has its errors divided by sqrt(n)."""
    unit = resampling_unit(data)
    groups = np.unique(data.column(unit))
    counts = np.bincount(random.integers(len(groups), size=len(groups)), minlength=len(groups))

    def redraw(_: str, observable: Observable) -> Observable:
        times = counts[np.searchsorted(groups, getattr(observable, unit))]
        return replace(observable, error=observable.error / np.sqrt(np.maximum(times, 1))).take(times > 0)

    return data.transform(redraw)


def _shifted(image: np.ndarray, grid: Grid, centre: np.ndarray) -> np.ndarray:
    """Move the point ``centre`` (east, north) to the origin without blurring.

    A Lanczos kernel acts on the root of the intensity, so that bright peaks do not ring into faint light.
    """
    offsets = ((a[:, None] + c - a) / grid.pixel for a, c in ((grid.north, centre[1]), (grid.east, centre[0])))
    rows, columns = map(lanczos, offsets)
    return unit_flux((rows @ np.sqrt(image) @ columns.T) ** 2)


def _sample(
    solve: Solve, data: Dataset, image: np.ndarray, grid: Grid, anchored: bool, seed: int, number: int
) -> Estimate:
    random = np.random.default_rng([seed, 3, number])
    end = solve(resample(data, random), random)
    if anchored:
        return end
    centre = Aligner(image, grid, data.resolution).match(end.image, grid)[1]
    return replace(end, image=_shifted(end.image, grid, centre))


def bootstrap(solve: Solve, data: Dataset, image: np.ndarray, grid: Grid, context: Context) -> ErrorMaps:
    """Solve again on resampled data, and measure the scatter around ``image``."""
    config, listener = context.config, context.journal.listener
    count, wanted = config.bootstrap, min(config.samples, config.bootstrap)
    check_limit("pixels in the samples", wanted * image.size, MAX_SAMPLE_VOXELS)
    context.journal.note(f"bootstrap: {count} samples, drawing whole {resampling_unit(data)}s of the data")
    run = partial(_sample, solve, data, image, grid, context.is_anchored(data), config.seed)
    listener.begin("bootstrap", count)
    total, squares, parameters = np.zeros_like(image), np.zeros_like(image), []
    kept: list[np.ndarray] = []
    at_once = max(_VOXELS_AT_ONCE // image.size, 2)
    for first in range(0, count, at_once):
        for sample in context.executor.map(run, range(first, min(first + at_once, count)), listener.tick):
            total += sample.image - image
            squares += (sample.image - image) ** 2
            parameters += [sample.composite.table] if sample.composite else []
            if len(kept) < max(wanted, draws_for(image)):
                kept.append(sample.image.astype(np.float32))
    deviation = np.sqrt(np.maximum(squares - total**2 / count, 0) / (count - 1))
    spread = np.std(parameters, axis=0, ddof=1) if len(parameters) == count else None
    samples, draws = np.array(kept[:wanted]) if wanted else None, np.array(kept[: draws_for(image)])
    return ErrorMaps(np.maximum(image + total / count, 0), deviation, count, samples, spread, draws)
