"""Proposals compete with the current scene, and the one with the highest evidence stays."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from oirecon.imaging.choice.adjustments import background, colours, halo, outskirts, pruned
from oirecon.imaging.choice.companions import companions
from oirecon.imaging.choice.features import features, limbs, peaks
from oirecon.imaging.choice.survey import EVIDENT, Proposal, Survey
from oirecon.imaging.context import Context
from oirecon.likelihood.noise.model import Noise, usual_sizes
from oirecon.likelihood.noise.sharing import ROW, SMOOTH
from oirecon.solvers.evidence import Posterior, fit_scene

Move = Callable[[Posterior, Survey], Iterator[Proposal]]

ROUNDS = 8  # of a fit; by then the evidence has nearly always settled
_MOST_REPEATS = 4  # of one kind of change, such as adding a companion
# What a scene is made of comes first, since that changes the residuals in which the rest are sought.
ALL_MOVES: tuple[Move, ...] = (features, peaks, outskirts, limbs, background, colours, halo, companions)
LINEAR_MOVES: tuple[Move, ...] = (background, colours, companions)
_REPEATED = (companions, outskirts)


def fit_proposal(survey: Survey, noise: Noise, to_beat: float, measured: float | None, proposal: Proposal) -> Posterior:
    scene = survey.pinned(proposal.scene)
    fit = fit_scene(
        survey.observed,
        scene,
        noise,
        ROUNDS,
        rough=proposal.rough,
        to_beat=to_beat - proposal.margin,
        measured=measured,
    )
    if fit.cost < to_beat - proposal.margin + EVIDENT and (simpler := pruned(fit, survey)):
        fit = fit_scene(
            survey.observed, survey.pinned(simpler), fit.noise, 3, rough=False, measured=fit.laplace.measured.sum()
        )
    return fit if fit.scene.is_plausible and np.isfinite(fit.cost) else replace(fit, cost=np.inf)


def _challenge(survey: Survey, holder: Posterior, measured: float | None, proposal: Proposal) -> Posterior:
    if proposal.guided:
        proposal = replace(proposal, scene=survey.resembling(proposal.scene, holder.scene), rough=True)
    noise = holder.noise
    if proposal.rough and not noise.is_usual and (constrain := survey.observed.rules.constrain):
        # Gains that grew to hide the holder's misfit would let the challenger settle in the same wrong place.
        sizes = noise.sizes.copy()
        sizes[..., ROW:SMOOTH] = np.minimum(sizes, usual_sizes(survey.observed.data))[..., ROW:SMOOTH]
        noise = replace(noise, sizes=constrain(sizes))
    return fit_proposal(survey, noise, holder.cost, measured, proposal)


def improved(fit: Posterior, survey: Survey, moves: Sequence[Move], context: Context) -> list[Posterior]:
    """Return the best scene that the moves lead to, and then those that it beat."""
    journal, beaten, first = context.journal, [], fit
    journal.listener.begin("choosing the model", len(moves))
    for move in moves:
        for _ in range(_MOST_REPEATS if move in _REPEATED else 1):
            proposals = list(move(fit, survey))
            # A halo has more to measure than the stars that it surrounds.
            measured = None if move in (halo, limbs) else fit.laplace.measured.sum()
            trials = context.executor.on_threads(partial(_challenge, survey, fit, measured), proposals)
            for proposal, trial in zip(proposals, trials, strict=True):
                journal.log_scene(f"trying {proposal.name}", 0, trial, survey.observed)
            gains = [fit.cost - trial.cost - p.margin for p, trial in zip(proposals, trials, strict=True)]
            beaten += trials
            if not any(gain > 0 for gain in gains):
                break
            fit, beaten[-len(trials) + int(np.nanargmax(gains))] = trials[np.nanargmax(gains)], fit
        journal.listener.tick()
    if fit is not first and moves is ALL_MOVES:  # what was found may have hidden something fainter
        fit, *more = improved(fit, survey, LINEAR_MOVES, context)
        beaten += more
    return [fit, *beaten]
