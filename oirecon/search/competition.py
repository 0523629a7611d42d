"""The loop of the search. A move takes the leading fit and proposes rivals; a stage applies its moves until it wins.

Rivals meet in one of two contests. Many of them share the leader's noise, in ``successive_halving``. A few that may
change what the noise has to explain each learn their own, in ``by_evidence``.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from oirecon.fitting.linear import Linear
from oirecon.fitting.posterior import Posterior
from oirecon.search.halving import Candidate, fit_candidate, successive_halving
from oirecon.search.setup import Setup

Move = Callable[[Linear, Setup], Iterable[Candidate | Posterior]]
Contest = Callable[[str, Sequence[Candidate | Posterior], Posterior, Setup, int], list[Posterior]]


def by_evidence(
    stage: str, rivals: Sequence[Candidate | Posterior], leader: Posterior, setup: Setup, most: int = 1
) -> list[Posterior]:
    """Return the ``most`` likely scenes, each under a noise of its own. A rival that comes fitted stays as it is."""
    fits = [leader]
    for rival in rivals:
        if isinstance(rival, Candidate):
            rival = fit_candidate(setup, leader.noise, rival, learn=True, leader=leader)
            setup.log(f"{stage}: {rival.scene.name}", 0, rival)
        fits.append(rival)
    return sorted(fits, key=lambda fit: -fit.evidence)[:most]


@dataclass(frozen=True)
class Stage:
    name: str  # in the log
    moves: Sequence[Move]
    passes: int = 1  # the most; they end when the leader stays
    dear_moves: Sequence[Move] = ()  # tried in the first pass, and once more at the end if the leader has changed
    keeps: int = 1  # plausible scenes; with more than one, the rivals of earlier stages are dropped
    contest: Contest = successive_halving


def _pass(stage: Stage, moves: Sequence[Move], leader: Posterior, setup: Setup) -> list[Posterior]:
    linear = Linear(setup.observed, leader)
    rivals = [rival for move in moves for rival in move(linear, setup)]
    return stage.contest(stage.name, rivals, leader, setup, stage.keeps)


def _has_changed(new: Posterior, old: Posterior) -> bool:
    return (new.scene.key, round(new.scene.penalty)) != (old.scene.key, round(old.scene.penalty))


def _played(stage: Stage, leader: Posterior, setup: Setup) -> list[Posterior]:
    fits = _pass(stage, (*stage.moves, *stage.dear_moves), leader, setup)
    if not _has_changed(fits[0], leader):
        return fits
    for _ in range(stage.passes - 1):
        leader, fits = fits[0], _pass(stage, stage.moves, fits[0], setup)
        if not _has_changed(fits[0], leader):
            break
    for move in stage.dear_moves:
        fits = _pass(stage, [move], fits[0], setup)
    return fits


def compete(leader: Posterior, stages: Sequence[Stage], setup: Setup) -> list[Posterior]:
    """Return the last leader, followed by the rivals that a stage has kept."""
    kept: list[Posterior] = []
    for stage in stages:
        fits = _played(stage, leader, setup)
        leader, kept = fits[0], fits if stage.keeps > 1 else kept
        setup.context.journal.listener.tick()
    return [leader, *(fit for fit in kept if fit is not leader and fit.scene.key != leader.scene.key)]
