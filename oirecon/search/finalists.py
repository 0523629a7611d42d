"""The scenes that are plausible enough to share the result, fitted to all the data."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from oirecon.core.dataset import KINDS, Dataset
from oirecon.fitting.posterior import Posterior, fit_scene
from oirecon.likelihood.noise.model import Noise
from oirecon.model.layout import in_image
from oirecon.model.scene import Scene
from oirecon.run.context import Context
from oirecon.search import tuning
from oirecon.search.halving import Candidate, successive_halving
from oirecon.search.setup import Setup
from oirecon.selection.reduction import fewer_rows, merged_channels


def kept_rows(data: Dataset, most: int, context: Context) -> Dataset:
    kept = fewer_rows(data, most)
    if len(kept) < len(data):
        context.journal.note(f"fitted a random {len(kept) / len(data):.0%} of the rows; the chi-squares cover them all")
    return kept


def carried_variances(noise: Noise, setup: Setup) -> np.ndarray:
    """Triple amplitudes that a fit did without get the errors of its V2."""
    variances, constrain = noise.variances.copy(), setup.observed.rules.constrain
    if not constrain or "t3amp" in noise.sharing.data:
        return variances
    variances[:, KINDS.index("t3amp")] = variances[:, KINDS.index("v2")]
    return constrain(variances)


def carried_noise(fit: Posterior, setup: Setup) -> Noise:
    """Carry what is known of the noise over to other data of the same object."""
    variances, observed = carried_variances(fit.noise, setup), setup.observed
    if observed.data is fit.noise.sharing.data:
        return fit.noise
    if not observed.rules.constrain:
        return Noise.of(replace(observed.data, correlation=None), variances)
    return Noise.of(observed.data, observed.rules.constrain(variances)).settled(
        observed.errors(fit.scene), observed.rules.outliers
    )


def shares_of(fits: Sequence[Posterior]) -> np.ndarray:
    """Return each scene's share. It fades to nothing as the scene ceases to be plausible."""
    behind = np.array([fit.score - fits[0].score for fit in fits]).clip(0, tuning.PLAUSIBLE)
    odds = np.exp(-behind / tuning.SOFTENING) - np.exp(-tuning.PLAUSIBLE / tuning.SOFTENING)
    return odds / odds.sum()


def _beside(scene: Scene, resolution: float) -> int:
    """Return how many stars the image leaves out. Scenes can be averaged only if they agree on that."""
    return len(set(scene.compact) - set(in_image(scene, resolution, False)))


def enough_of(data: Dataset, context: Context) -> Dataset:
    """Return as much of the data as a grey image can use."""
    return kept_rows(merged_channels(data, tuning.BINNED_VALUES), tuning.FINAL_VALUES, context)


def final_setup(setup: Setup, data: Dataset) -> Setup:
    """Return that of a stated model. A free surface stops sooner, or it goes on to take up the night's gains."""
    return setup.on(enough_of(data, setup.context), tuning.FINAL_NOISE_TOLERANCE)


def final_fits(fits: list[Posterior], setup: Setup, rounds: int) -> list[Posterior]:
    """Fit the plausible scenes to the data of ``setup``, and keep those that can be averaged with the best."""
    best, resolution = fits[0], setup.resolution
    setup.context.journal.listener.begin("refining", 1)
    first = fit_scene(
        setup.observed,
        best.scene,
        carried_noise(best, setup),
        rounds,
        rough=False,
        effective_parameters=best.laplace.effective_parameters,
        most_steps=setup.config.solver.max_iterations or 10**9,
    )
    setup.log(f"final: {first.scene.name}", 0, first)
    rivals = [Candidate(fit.scene, rough=False) for fit in fits[1:] if setup.config.priors is None]
    fits = successive_halving("final", rivals, first, setup, 1 + len(rivals))
    return [fit for fit in fits if _beside(fit.scene, resolution) == _beside(fits[0].scene, resolution)]


def finalists(fits: list[Posterior], setup: Setup, data: Dataset) -> tuple[list[Posterior], Setup]:
    setup = setup.on(enough_of(data, setup.context))
    return final_fits(fits, setup, tuning.FINAL_ROUNDS), setup
