"""The search for a cube: the grey scene gets spectra, and meets its rivals in a table of stages."""

from dataclasses import replace

from oirecon.core.dataset import Dataset
from oirecon.fitting.posterior import NOISE_SLACK, Observed, Posterior
from oirecon.search import tuning
from oirecon.search.competition import Stage, by_evidence, compete
from oirecon.search.cubes.colouring import Colouring
from oirecon.search.cubes.gas import with_gas
from oirecon.search.cubes.line import find_line
from oirecon.search.cubes.moves import CubeMoves, splits
from oirecon.search.cubes.setup import cube_setup
from oirecon.search.finalists import final_fits
from oirecon.search.moves.companions import companions
from oirecon.search.moves.revisions import halo, limbs
from oirecon.search.setup import Setup
from oirecon.selection.reduction import staggered


def _stages(moves: CubeMoves) -> tuple[Stage, ...]:
    return (
        Stage("cluster", [moves.cluster], contest=by_evidence),
        Stage("surroundings", [moves.in_colour(halo)], contest=by_evidence),
        Stage("parts", [moves.in_colour(splits), moves.in_colour(limbs)]),
        Stage("revising", [moves.in_colour(companions)], tuning.MOST_PASSES),
        Stage("forms", [moves.forms], keeps=tuning.MOST_RIVALS),
    )


def _for_competing(observed: Observed) -> Observed:
    data = observed.data.without("t3amp") if "v2" in observed.data else observed.data
    data = staggered(data, tuning.COMPETING_CUBE_VALUES)
    return replace(observed, data=data, slack=tuning.SCORE_TOLERANCE, noise_slack=NOISE_SLACK)


def choose_cube(greys: list[Posterior], setup: Setup, data: Dataset) -> tuple[list[Posterior], Setup]:
    """Fit all the data with scenes whose parts have spectra of their own. Return the plausible ones, the best first."""
    grey = greys[0]
    final, channels, profile = cube_setup(grey, setup, data)
    setup = replace(final, observed=_for_competing(final.observed))
    moves = CubeMoves(greys, Colouring(channels, profile, setup.resolution), final.observed)
    stages = _stages(moves)
    setup.context.journal.listener.begin("fitting the cube", len(stages))
    scene, errors = moves.colouring(grey.scene), Observed(data, setup.observed.rules).errors(grey.scene)
    if line := find_line(data, setup.config.cube.rest_wavelength, errors):
        scene = with_gas(scene, line, channels, grey.noise, setup)
    fits = compete(moves.first_fit(scene, setup), stages, setup)
    return final_fits(fits, final, tuning.CUBE_ROUNDS), final
