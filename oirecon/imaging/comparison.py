"""Several models of one object, fitted to the same data under one noise, and their probabilities."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import special

from oirecon.core.dataset import Dataset
from oirecon.core.errors import ConfigError
from oirecon.fitting.posterior import fit_scene
from oirecon.imaging.reconstruct import Fitted, concluded, refined, searched
from oirecon.imaging.result import Result
from oirecon.run.context import Context
from oirecon.search.stated.fitting import final_fits
from oirecon.search.tuning import FINAL_ROUNDS


def _under_noise_of(reference: Fitted, found: Fitted) -> Fitted:
    setup, noise = replace(found.setup, observed=reference.setup.observed), reference.fits[0].noise
    if setup.config.model.parts:
        fits = final_fits(found.fits, setup, noise)
    else:
        best = found.fits[0]
        expected = best.laplace.effective_parameters
        fits = [
            fit_scene(
                setup.observed, best.scene, noise, FINAL_ROUNDS, rough=False, learn=False, effective_parameters=expected
            )
        ]
        setup.log(f"final: {best.scene.name}", 0, fits[0])
    return replace(found, data=reference.data, setup=setup, fits=fits)


def _under_one_noise(found: list[Fitted], leader: int) -> list[Fitted]:
    """The leader chooses the data and learns the noise. What it notes of the data holds for all."""
    notes = found[leader].setup.context.journal.notes
    earlier, reference = len(notes), refined(found[leader])
    fitted = [reference if each is found[leader] else _under_noise_of(reference, each) for each in found]
    for each in fitted:
        own = each.setup.context.journal.notes
        own += [note for note in notes[earlier:] if note not in own]
    return fitted


def compare_models(data: Dataset, contexts: Mapping[str, Context]) -> list[Result]:
    """Return a result for each model, in order. The noise is the one that the most probable model learns."""
    for name, context in contexts.items():
        if context.config.priors is not None:
            raise ConfigError("models are compared by their evidence, which named priors do not have")
        if context.config.cube.wanted and not context.config.model.parts:
            raise ConfigError(f"a free cube cannot be compared with other models; leave out --channels or '{name}'")
    found = [searched(data, context) for context in contexts.values()]
    leader = int(np.argmax([each.fits[0].evidence for each in found]))
    fitted = _under_one_noise(found, leader)
    if (winner := int(np.argmin([each.fits[0].score for each in fitted]))) != leader:
        fitted = _under_one_noise(found, winner)
    probabilities = special.softmax([-each.fits[0].score for each in fitted])
    return [
        replace(concluded(each), name=name, probability=float(probability))
        for name, each, probability in zip(contexts, fitted, probabilities, strict=True)
    ]
