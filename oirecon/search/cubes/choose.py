"""The search for a cube: the grey scene gets spectra, and meets its rivals in a table of stages."""

from collections.abc import Sequence
from dataclasses import replace

from oirecon.core.dataset import Dataset
from oirecon.fitting.posterior import NOISE_SLACK, Observed, Posterior
from oirecon.search import tuning
from oirecon.search.competition import Stage, by_evidence, compete
from oirecon.search.cubes.channels import line_profile
from oirecon.search.cubes.colouring import Colouring
from oirecon.search.cubes.gas import with_gas
from oirecon.search.cubes.moves import CubeMoves, is_far_ahead, splits
from oirecon.search.cubes.setup import cube_setup
from oirecon.search.finalists import final_fits
from oirecon.search.halving import Candidate, successive_halving
from oirecon.search.moves.companions import companions
from oirecon.search.moves.revisions import halo, limbs, with_halo
from oirecon.search.setup import Setup
from oirecon.selection.reduction import staggered


def _if_far_ahead(
    stage: str, rivals: Sequence[Candidate | Posterior], leader: Posterior, setup: Setup, most: int
) -> list[Posterior]:
    """The grey search did without these parts, and a cube's evidence moves by tens as its noise is learned."""
    (best,) = by_evidence(stage, rivals, leader, setup)
    return [best if is_far_ahead(best, leader) else leader]


def _unless_decided(
    stage: str, rivals: Sequence[Candidate | Posterior], leader: Posterior, setup: Setup, most: int
) -> list[Posterior]:
    """A rival that comes fitted and far ahead needs no rounds under the leader's noise."""
    ahead = [rival for rival in rivals if isinstance(rival, Posterior) and is_far_ahead(rival, leader)]
    ahead.sort(key=lambda fit: -fit.evidence)
    return ahead or successive_halving(stage, rivals, leader, setup, most)


def _stages(moves: CubeMoves) -> tuple[Stage, ...]:
    return (
        Stage("cluster", [moves.cluster], contest=_if_far_ahead),
        Stage("surroundings", [moves.in_colour(halo)], contest=_if_far_ahead),
        Stage("parts", [moves.in_colour(splits), moves.in_colour(limbs)]),
        Stage("revising", [moves.in_colour(companions)], tuning.MOST_PASSES),
        Stage("forms", [moves.forms], keeps=1 + tuning.CUBE_RIVALS, contest=_unless_decided),
    )


def _for_competing(observed: Observed) -> Observed:
    data = observed.data.without("t3amp") if "v2" in observed.data else observed.data
    data = staggered(data, tuning.COMPETING_CUBE_VALUES)
    return replace(observed, data=data, slack=tuning.SCORE_TOLERANCE, noise_slack=NOISE_SLACK)


def choose_cube(greys: list[Posterior], setup: Setup, data: Dataset) -> tuple[list[Posterior], Setup]:
    """Fit all the data with scenes whose parts have spectra of their own. Return the plausible ones, the best first."""
    grey = greys[0]
    final, channels, line = cube_setup(grey, setup, data)
    setup = replace(final, observed=_for_competing(final.observed))
    moves = CubeMoves(greys, Colouring(channels, line_profile(data, channels), setup.resolution), final.observed)
    stages = _stages(moves)
    setup.context.journal.listener.begin("fitting the cube", len(stages))
    scene = grey.scene
    if line and len(scene.drawn) == 1 and scene.compact:  # gas that emits a line emits some continuum too
        scene = with_halo(scene, setup)
    scene = moves.colouring(scene)
    if line:
        scene = with_gas(scene, line, channels, grey.noise, setup)
    fits = compete(moves.first_fit(scene, setup), stages, setup)
    return final_fits(fits, final, tuning.CUBE_ROUNDS), final
