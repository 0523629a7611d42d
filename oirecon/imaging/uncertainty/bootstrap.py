"""Error maps, from reconstructions of resampled data."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from oirecon.core.dataset import Dataset, Observable
from oirecon.core.executor import Executor
from oirecon.core.grid import Grid, regrid, unit_flux
from oirecon.core.listener import Listener
from oirecon.imaging.choice.cross_validation import softened
from oirecon.imaging.choice.recipe import Ingredient
from oirecon.imaging.context import Context
from oirecon.imaging.journal import Recorder
from oirecon.imaging.routes.bcfb import Stages
from oirecon.imaging.routes.tied import solve_recipe
from oirecon.operators.alignment import Aligner
from oirecon.settings.solver import SolverConfig
from oirecon.solvers.problem import Estimate, Problem

_ENOUGH_EXPOSURES = 20
_VOXELS_AT_ONCE = 2**25
_LOBES = 4


@dataclass(frozen=True)
class ErrorMaps:
    mean: np.ndarray
    deviation: np.ndarray
    samples: int
    component_deviations: np.ndarray | None = None

    @property
    def significance(self) -> np.ndarray:
        # The floor keeps pixels that are empty in every sample from looking certain.
        return self.mean / np.maximum(self.deviation, 1e-4 * self.mean.max(axis=(1, 2), keepdims=True))

    def moved(self, old: Grid, new: Grid, centre: np.ndarray, flux: np.ndarray) -> "ErrorMaps":
        """Follow a shift by whole pixels, and a scaling of the planes."""
        mean, deviation = (flux * regrid(image, old, new, centre) for image in (self.mean, self.deviation))
        return replace(self, mean=mean, deviation=deviation)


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


def _sample(
    problem: Problem,
    best: Estimate,
    blend: list[Ingredient],
    solver: SolverConfig,
    anchored: bool,
    seed: int,
    number: int,
) -> Estimate:
    random = np.random.default_rng([seed, 3, number])
    recipe = blend[random.choice(len(blend), p=[part.share for part in blend])].recipe
    start, resolution = softened(problem, best), problem.data.resolution
    problem = replace(problem, data=resample(problem.data, random), choice=replace(problem.choice, executor=Executor()))
    if solver.name == "bcfb":
        end = Stages(problem, solver, Recorder(), [], Listener()).regularise(best, recipe)
    else:
        end = solve_recipe(problem, start, solver, Recorder(), (number, recipe))[0]
    if anchored:
        return end
    centre = Aligner(best.image, problem.grid, resolution).match(end.image, problem.grid)[1]
    return replace(end, image=_shifted(end.image, problem.grid, centre))


def _shifted(image: np.ndarray, grid: Grid, centre: np.ndarray) -> np.ndarray:
    """Move the point ``centre`` (east, north) to the origin without blurring.

    A Lanczos kernel acts on the root of the intensity, so that bright peaks do not ring into faint light.
    """
    offsets = ((a[:, None] + c - a) / grid.pixel for a, c in ((grid.north, centre[1]), (grid.east, centre[0])))
    rows, columns = (np.sinc(x) * np.sinc(x / _LOBES) * (np.abs(x) < _LOBES) for x in offsets)
    return unit_flux((rows @ np.sqrt(image) @ columns.T) ** 2)


def bootstrap(problem: Problem, best: Estimate, blend: list[Ingredient], anchored: bool, context: Context) -> ErrorMaps:
    config, listener = context.config, context.journal.listener
    count = config.bootstrap
    context.journal.note(f"bootstrap: {count} samples, drawing whole {resampling_unit(problem.data)}s of the data")
    run = partial(_sample, problem, best, blend, config.solver, anchored, config.seed)
    listener.begin("bootstrap", count)
    total, squares, parameters = np.zeros_like(best.image), np.zeros_like(best.image), []
    at_once = max(_VOXELS_AT_ONCE // best.image.size, 2)
    for first in range(0, count, at_once):
        for sample in context.executor.map(run, range(first, min(first + at_once, count)), listener.tick):
            total += sample.image - best.image
            squares += (sample.image - best.image) ** 2
            parameters += [sample.components.values] if sample.components else []
    deviation = np.sqrt(np.maximum(squares - total**2 / count, 0) / (count - 1))
    spread = np.std(parameters, axis=0, ddof=1) if parameters else None
    return ErrorMaps(np.maximum(best.image + total / count, 0), deviation, count, spread)
