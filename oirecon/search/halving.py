"""score = -log evidence / temperature - log prior odds of the parts

Successive halving (Jamieson & Talwalkar 2016). Candidate scenes are fitted a little further in each round, all under
one noise. After each round the worse half leaves, and a new leader learns the noise again.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np

from oirecon.fit.posterior import Posterior, fit_scene, refine
from oirecon.likelihood.noise.model import Noise
from oirecon.model.layout import image_part, in_image, is_near
from oirecon.model.parameters import SavageDickey
from oirecon.model.parts.limb import RESOLVED
from oirecon.model.scene import Scene
from oirecon.model.spectrum import COLOUR, COLOUR_PENALTY
from oirecon.search.setup import Setup

PLAUSIBLE = 15.0  # the score by which a scene may trail, and still have a share of the result
_PLAUSIBLE_FOR_A_CUBE = 50.0  # its other channels can overturn the verdict of the few that a grey scene sees
_HALVINGS, _ROUNDS = 4, 3  # and the rounds of a fit in each
_SHARPER = 3.0  # times smaller a misfit, with which a rival gets to set the noise
_MEASURED = 3.0  # deviations at which a source's flux counts as measured


@dataclass(frozen=True)
class Candidate:
    scene: Scene
    rough: bool = True  # it is far from a fit
    like: Scene | None = None  # it was drawn from this scene, and first has to look like it


def _is_beside(scene: Scene, number: int, is_coloured: bool, resolution: float) -> bool:
    """Tell whether a star will be written beside the image. Among stars alone, a round one joins those that are."""
    if number != image_part(scene):
        return is_coloured or not is_near(scene, number, resolution)
    shape = scene.parts[number].shape
    is_round = shape.ellipticity is None and not shape.is_gaussian and shape.diameter < RESOLVED * resolution
    return is_round and len(in_image(scene, resolution, False)) < len(scene.drawn)


def simplified(fit: Posterior, setup: Setup) -> Scene:
    """Return the scene without the sources, sizes, shapes and colours that the data do not favour."""
    scene, parts = fit.scene, []
    if not setup.finds_sources:
        return scene
    is_favoured = (
        SavageDickey(*pair, fit.noise.temperature) for pair in zip(scene.blocks, fit.deviations, strict=True)
    )
    flux_errors = np.std([np.log(np.abs(s.fluxes)) for s in fit.variants(np.random.default_rng(0), 24)], axis=0)
    for number, part in enumerate(scene.parts):
        (of_shape, of_spectrum, *_), spectrum = islice(is_favoured, 1 + len(part.spectra)), part.spectra[0]
        is_main, is_optional = (
            number == image_part(scene),
            part.shape.is_compact or not (part.shape.is_drawn or setup.config.model.background),
        )
        if is_optional and not is_main and flux_errors[number] > 1 / _MEASURED:
            continue
        if spectrum.is_coloured and not of_spectrum(COLOUR, COLOUR_PENALTY):
            spectrum = spectrum.with_colour(False)
        is_beside = _is_beside(scene, number, spectrum.is_coloured, setup.resolution)
        # Within diffuse emission, a source that lost its size would leave that to make up for it.
        is_embedded = scene.diffuse and not is_beside and part.shape.ellipticity is None
        shape = part.shape if is_embedded else part.shape.simplified(of_shape, is_beside)
        is_same = shape is part.shape and spectrum is part.spectra[0]
        parts.append(part if is_same else replace(part, shape=shape, spectra=(spectrum,)))
    is_same = len(parts) == len(scene.parts) and all(a is b for a, b in zip(parts, scene.parts, strict=True))
    return scene if is_same else replace(scene, parts=tuple(parts))


def fit_candidate(
    setup: Setup,
    noise: Noise,
    contender: Candidate | Posterior,
    learn: bool = False,
    effective_parameters: float | None = None,
) -> Posterior:
    """``effective_parameters`` is about how many parameters the data measure."""
    fitted = partial(fit_scene, setup.observed, noise=noise, rounds=_ROUNDS, learn=learn)
    if isinstance(contender, Candidate):
        scene = setup.resembling(contender.scene, contender.like) if contender.like else contender.scene
        fit = fitted(setup.pinned(scene), rough=contender.rough, effective_parameters=effective_parameters)
    elif contender.noise is noise and contender.converged:
        fit = contender
    else:
        fit = refine(setup.observed, contender, _ROUNDS, noise)
    if np.isfinite(fit.cost) and (simpler := simplified(fit, setup)) is not fit.scene:
        fit = fitted(
            setup.pinned(simpler), noise=fit.noise, rough=False, effective_parameters=fit.laplace.effective_parameters
        )
    is_sound = fit.scene.is_plausible and np.isfinite(fit.cost)
    return fit if is_sound else replace(fit, cost=np.inf, gain=0.0, converged=True)


def _far_sharper(ranked: list[tuple[int, Posterior]], setup: Setup) -> list[tuple[int, Posterior]]:
    """Return a close rival that needs far less noise than the leader. It cannot show that under the leader's noise."""
    close = [pair for pair in ranked if pair[1].score < ranked[0][1].score + PLAUSIBLE]
    misfits = [setup.observed.misfit(fit.scene) for _, fit in close]
    return [close[int(np.argmin(misfits))]] * (_SHARPER * min(misfits) < misfits[0])


def successive_halving(
    stage: str, candidates: Sequence[Candidate], field: Sequence[Posterior], setup: Setup, most: int = 1
) -> list[Posterior]:
    """Return up to ``most`` plausible scenes, the best first. The first of the ``field`` sets the noise."""
    contenders: list[Candidate | Posterior] = [*field, *candidates]
    fits, noise, noise_reference = list(field), field[0].noise, 0
    numbers, leeway = list(range(len(contenders))), _PLAUSIBLE_FOR_A_CUBE if setup.config.cube.wanted else PLAUSIBLE
    for halving in range(_HALVINGS if len(contenders) > 1 else 0):
        effective_parameters = fits[0].laplace.effective_parameters if fits[0].scene.diffuse else None
        fits = setup.context.executor.on_threads(
            partial(fit_candidate, setup, noise, effective_parameters=effective_parameters), contenders
        )
        for number, fit in zip(numbers, fits, strict=True):
            setup.log(f"{stage}: {fit.scene.name}", number, fit)
        ranked = sorted(zip(numbers, fits, strict=True), key=lambda pair: pair[1].score)
        if not np.isfinite(ranked[0][1].score):
            return [field[0]]
        limit, sharper = ranked[0][1].score + leeway * (most > 1), _far_sharper(ranked, setup) * (not halving)
        ranked = sharper + [
            pair for pair in ranked if pair[1].optimistic_score <= limit and pair[0] not in dict(sharper)
        ]
        ranked = ranked[: max(most, -(-len(contenders) // 2), 2)]
        numbers, fits = [number for number, _ in ranked], [fit for _, fit in ranked]
        if numbers[0] != noise_reference and (halving < _HALVINGS - 1 or len(fits) == 1):
            noise_reference, fits[0] = numbers[0], refine(setup.observed, fits[0], _ROUNDS)
            noise = fits[0].noise
        elif all(fit.converged for fit in fits):
            break
        contenders = list(fits)
    of_each_kind = {fit.scene.name: fit for fit in reversed(fits)}
    return [f for f in fits if f.score <= fits[0].score + leeway and f is of_each_kind[f.scene.name]][:most]
