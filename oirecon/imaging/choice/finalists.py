"""The scenes that are plausible enough to share the result, fitted to all the data."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from oirecon.core.dataset import KINDS, Dataset
from oirecon.imaging.choice.contest import ROUNDS
from oirecon.imaging.choice.survey import Survey, cloud_doubt
from oirecon.imaging.context import Context
from oirecon.imaging.search.starts import SAME_IMAGE_DB
from oirecon.likelihood.noise.model import Noise
from oirecon.scene.cloud import Cloud
from oirecon.scene.layout import in_image, likeness
from oirecon.scene.scene import Scene
from oirecon.scene.source import Source
from oirecon.selection.reduction import fewer_rows, merged_channels
from oirecon.solvers.evidence import Posterior, fit_scene

_MOST_VALUES = 12000  # of each kind; beyond it the errors that rows share leave little to gain
_ENOUGH_VALUES = 3000  # of each kind, where binning channels costs nothing
_MOST_SCENES = 3  # a fourth has too small a share to show
# The Laplace evidence of a field is good only to several units, so differences count as if they were this much smaller.
_TEMPERATURE = 10.0
_LEAST_ODDS = 0.08  # against the best; it is subtracted from all, so that a scene fades in and does not jump
_OTHER_LINK = 2.0  # light that ends, to set beside light that fades


def kept_rows(data: Dataset, most: int, context: Context) -> Dataset:
    kept = fewer_rows(data, most)
    if len(kept) < len(data):
        context.journal.note(f"fitted a random {len(kept) / len(data):.0%} of the rows; the chi-squares cover them all")
    return kept


def carried_noise(fit: Posterior, survey: Survey) -> Noise:
    """Carry what is known of the noise over to other data of the same object."""
    sizes, observed = fit.noise.sizes.copy(), survey.observed
    if not observed.rules.constrain:
        return Noise.of(replace(observed.data, correlation=None), sizes)
    if "t3amp" not in fit.noise.sharing.data:
        sizes[:, KINDS.index("t3amp")] = sizes[:, KINDS.index("v2")]
    return Noise.of(observed.data, observed.rules.constrain(sizes)).settled(
        observed.errors(fit.scene), observed.rules.outliers
    )


def shares_of(fits: Sequence[Posterior]) -> np.ndarray:
    """Return each scene's share. The first has won its contests, whatever its evidence."""
    costs = np.array([fit.cost - cloud_doubt(fit) * (not fit.scene.having(Cloud)) for fit in fits])
    odds = np.exp(np.minimum((costs[0] - costs) / _TEMPERATURE, 0))
    odds = np.maximum(np.nan_to_num(odds) - _LEAST_ODDS, 0)
    return odds / odds.sum()


def _outside(scene: Scene, resolution: float) -> list[type]:
    """Return the kinds of the stars that the image leaves out. Scenes can be averaged only if these agree."""
    return [type(scene.parts[n].shape) for n in scene.having(Source) if n not in in_image(scene, resolution, False)]


def finalists(fits: list[Posterior], survey: Survey, data: Dataset, context: Context) -> tuple[list[Posterior], Survey]:
    best, resolution = fits[0], survey.resolution
    kinds = {tuple(type(part.shape) for part in best.scene.parts)}
    proposals = [(best, best.scene, False)]
    for number in best.scene.having(Cloud):
        part = best.scene.parts[number]
        cloud: Any = part.shape
        if survey.config.priors is None and best.scene.fluxes[number] > 0.2:
            other = survey.cloud(
                cloud.picture[0], cloud.grid, cloud.origin, cloud.grid.field, cloud.origin, _OTHER_LINK
            )
            proposals.append((best, best.scene.replacing(number, replace(part, shape=other)), True))
    for share, fit in sorted(zip(shares_of(fits), fits, strict=True), key=lambda pair: -pair[0]):
        # Rejected additions, such as a companion that fell short, are no part of the result.
        is_new = tuple(type(part.shape) for part in fit.scene.parts) not in kinds and len(fit.scene.parts) <= len(
            best.scene.parts
        )
        is_rival = (
            len(fit.scene.parts) == 1
            and fit is not best
            and likeness(fit.scene, best.scene, resolution)[0] < SAME_IMAGE_DB
        )
        if (
            share
            and (is_new or is_rival)
            and survey.config.priors is None
            and _outside(fit.scene, resolution) == _outside(best.scene, resolution)
        ):
            kinds.add(tuple(type(part.shape) for part in fit.scene.parts))
            proposals.append((fit, fit.scene, False))
    survey = survey.on(kept_rows(merged_channels(data, _ENOUGH_VALUES), _MOST_VALUES, context))

    def refit(proposal: tuple[Posterior, Scene, bool]) -> Posterior:
        fit, scene, rough = proposal
        noise, scene = carried_noise(fit, survey), survey.resembling(scene, fit.scene) if rough else scene
        return fit_scene(
            survey.observed,
            scene,
            noise,
            ROUNDS,
            rough=rough,
            measured=fit.laplace.measured.sum(),
            most_steps=survey.config.solver.max_iterations or 10**9,
        )

    context.journal.listener.begin("refining", 1)
    fits = context.executor.on_threads(refit, proposals[:_MOST_SCENES])
    for number, fit in enumerate(fits):
        context.journal.log_scene("final", number, fit, survey.observed)
    if len(fits) > 1 and proposals[1][2] and fits[1].cost < fits[0].cost:
        fits[:2] = fits[1], fits[0]
    return fits, survey
