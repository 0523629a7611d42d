"""score = -log evidence / temperature - log prior odds of the parts

Successive halving. Candidate scenes are fitted a little further in each round, all under one noise. After each
round the worse half leaves, and a new leader learns the noise again.
"""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np

from oirecon.fitting.posterior import Posterior, fit_scene, refine
from oirecon.likelihood.noise.model import Noise
from oirecon.model.scene import Scene
from oirecon.search import tuning
from oirecon.search.companion_prior import erased_sources
from oirecon.search.setup import Setup
from oirecon.search.simplify import simplified

Ranked = dict[int, Posterior]  # the best first, each under its number in the log


@dataclass(frozen=True)
class Candidate:
    scene: Scene
    rough: bool = True  # it is far from a fit
    like: Scene | None = None  # it was drawn from this scene, and first has to look like it


def _leeway(setup: Setup) -> float:
    return tuning.PLAUSIBLE_FOR_A_CUBE if setup.config.cube.wanted else tuning.PLAUSIBLE


def _is_done(contender: Candidate | Posterior, noise: Noise) -> bool:
    return isinstance(contender, Posterior) and contender.noise is noise and contender.converged


def _is_slow(contender: Candidate | Posterior, noise: Noise) -> bool:
    """Tell whether its fit takes longer than starting a process for it."""
    return contender.scene.has_pixels and not _is_done(contender, noise)


def _withdrawn(fit: Posterior) -> Posterior:
    """Return it with a score that cannot win."""
    return replace(fit, cost=np.inf, gain=0.0, converged=True)


def _is_the_same(scene: Scene, other: Scene, resolution: float) -> bool:
    """Tell whether two scenes have the same freedom, and their parts the same places."""
    is_free, other_is_free = (each.gather("spread") > 0 for each in (scene, other))
    if (scene.key, scene.smearing) != (other.key, other.smearing) or not np.array_equal(is_free, other_is_free):
        return False
    gaps = [scene.parts[number].shape.position - other.parts[number].shape.position for number in scene.drawn]
    return bool(np.abs(gaps).max() < tuning.SAME_PLACE * resolution)


def _needs_its_star(fit: Posterior, without: Posterior, setup: Setup) -> bool:
    """A star trades light with the emission around it, so its flux can be poorly known while the evidence wants it."""
    scene = fit.scene
    if not scene.diffuse or without.scene.compact or not scene.compact:
        return False
    is_possible = scene.is_plausible and not erased_sources(scene, setup)
    return is_possible and fit.evidence > without.evidence + tuning.PLAUSIBLE * fit.noise.temperature


def fit_candidate(
    setup: Setup,
    noise: Noise,
    contender: Candidate | Posterior,
    learn: bool = False,
    leader: Posterior | None = None,
) -> Posterior:
    """Fit a rival to the ``leader``. If it only simplifies to that again, it is withdrawn."""
    fitted = partial(fit_scene, setup.observed, noise=noise, rounds=tuning.ROUNDS, learn=learn)
    if isinstance(contender, Candidate):
        scene = setup.resembling(contender.scene, contender.like) if contender.like else contender.scene
        nearby = leader.laplace if leader and leader.scene.diffuse else None
        expected = nearby.effective_parameters if nearby else None
        hopeless = leader.score + _leeway(setup) if leader and not learn else np.inf
        fit = fitted(
            setup.pinned(scene), rough=contender.rough, effective_parameters=expected, nearby=nearby, hopeless=hopeless
        )
    elif _is_done(contender, noise):
        fit = contender
    else:
        fit = refine(setup.observed, contender, tuning.ROUNDS, noise)
    if np.isfinite(fit.cost) and (simpler := simplified(fit, setup)) is not fit.scene:
        simpler = setup.pinned(simpler)
        if leader and contender is not leader and _is_the_same(simpler, leader.scene, setup.resolution):
            return fit if _needs_its_star(fit, leader, setup) else _withdrawn(fit)
        expected = fit.laplace.effective_parameters
        plainer = fitted(simpler, noise=fit.noise, rough=False, effective_parameters=expected, nearby=fit.laplace)
        if not _needs_its_star(fit, plainer, setup):
            fit = plainer
    return fit if fit.scene.is_plausible and np.isfinite(fit.cost) else _withdrawn(fit)


def _far_sharper(ranked: Ranked, setup: Setup) -> Ranked:
    """Return a close rival that needs far less noise than the leader. It cannot show that under the leader's noise."""
    best = min(fit.score for fit in ranked.values())
    misfits = {n: setup.observed.misfit(fit.scene) for n, fit in ranked.items() if fit.score < best + tuning.PLAUSIBLE}
    leader, sharpest = next(iter(ranked)), min(misfits, key=misfits.__getitem__)
    return {sharpest: ranked[sharpest]} if tuning.FAR_BETTER * misfits[sharpest] < misfits[leader] else {}


def _round(
    stage: str, contenders: Mapping[int, Candidate | Posterior], noise: Noise, leader: Posterior, setup: Setup
) -> Ranked:
    fit_further = partial(fit_candidate, setup, noise, leader=leader)
    slow = {number: each for number, each in contenders.items() if _is_slow(each, noise)}
    done = setup.side_by_side(fit_further, list(slow.values()), noise, noise.sharing, noise.covariance)
    fits = dict(zip(slow, done, strict=True))
    fits = {number: fits.get(number) or fit_further(each) for number, each in contenders.items()}
    for number, fit in fits.items():
        setup.log(f"{stage}: {fit.scene.name}", number, fit)
    return dict(sorted(fits.items(), key=lambda pair: pair[1].score))


def _distinct(fits: Iterable[Posterior]) -> list[Posterior]:
    """Return the first fit of each structure."""
    firsts: dict[Hashable, Posterior] = {}
    for fit in fits:
        firsts.setdefault(fit.scene.key, fit)
    return list(firsts.values())


def successive_halving(
    stage: str, rivals: Sequence[Candidate | Posterior], leader: Posterior, setup: Setup, most: int = 1
) -> list[Posterior]:
    """Return up to ``most`` plausible scenes, the best first. The leader sets the noise until it loses."""
    contenders: Mapping[int, Candidate | Posterior] = dict(enumerate([leader, *rivals]))
    if not rivals:
        return [leader]
    leeway = _leeway(setup)
    before, noise, noise_reference = leader, leader.noise, 0
    for halving in range(1, tuning.HALVINGS + 1):
        ranked = _round(stage, contenders, noise, leader, setup)
        best = min(fit.score for fit in ranked.values())
        if not np.isfinite(best):
            return [before]
        limit = best + leeway if most > 1 else best
        kept = _far_sharper(ranked, setup) if halving == 1 else {}
        kept |= {number: fit for number, fit in ranked.items() if fit.optimistic_score <= limit}
        contenders = kept = dict(islice(kept.items(), max(most, math.ceil(len(ranked) / 2), 2)))
        first, leader = next(iter(kept.items()))
        if first != noise_reference and (halving < tuning.HALVINGS or len(kept) == 1):
            kept[first] = leader = refine(setup.observed, leader, tuning.ROUNDS)
            noise, noise_reference = leader.noise, first
        elif all(fit.converged for fit in kept.values()):
            break
    return [fit for fit in _distinct(kept.values()) if fit.score <= leader.score + leeway][:most]
