"""A quick scene for the pixels to start from. It gives the field, the noise, and any star of another colour.

No forms of sky compete. The light is a few stars or smooth emission, and a part is added only where a linear test of
the residuals asks for it.
"""

from collections.abc import Iterator
from itertools import islice

from oirecon.fitting.linear import Linear
from oirecon.fitting.posterior import Posterior
from oirecon.model.parts.diffuse import Diffuse
from oirecon.model.parts.limb import RESOLVED
from oirecon.model.scene import Scene
from oirecon.regularised.start import Start
from oirecon.search.choose import are_stars
from oirecon.search.competition import Stage, by_evidence, compete
from oirecon.search.halving import Candidate
from oirecon.search.moves.companions import companions, without_weakest_source
from oirecon.search.moves.hypotheses import CENTRAL_STAR, candidates
from oirecon.search.moves.revisions import background, colours, shows_colour, smearing
from oirecon.search.parametric.simple_fits import fit_shapes
from oirecon.search.setup import Setup
from oirecon.search.starts.scenes import first_diffuse, first_stars


def _has_coloured_star(scene: Scene) -> bool:
    return any(scene.parts[number].spectra[0].is_coloured for number in scene.compact)


def _star_of_another_colour(linear: Linear, setup: Setup) -> Iterator[Candidate]:
    """Take the highest peak out of the emission, if its share of the light changes with wavelength."""
    if _has_coloured_star(linear.fit.scene) or not setup.has_colour:
        return
    for candidate in candidates([CENTRAL_STAR], linear.fit.scene, setup):
        scene = candidate.scene
        if shows_colour(linear, scene.compact[scene.brightest(scene.compact)], setup):
            yield candidate


def _hole_around_a_star(linear: Linear, setup: Setup) -> Iterator[Candidate]:
    """The star's flux stays as it is found here, and emission that cannot have a hole takes some of it."""
    if _has_coloured_star(linear.fit.scene):
        yield from candidates([(Diffuse.ringed,)], linear.fit.scene, setup)


def _likeliest_companion(linear: Linear, setup: Setup) -> Iterator[Candidate]:
    return islice(companions(linear, setup), 1)


_MOVES = (
    _star_of_another_colour,
    _hole_around_a_star,
    background,
    without_weakest_source,
    _likeliest_companion,
    colours,
    smearing,
)
_STAGES = [Stage("first pass", [move], contest=by_evidence) for move in _MOVES]


def first_pass(setup: Setup, start: Start | None) -> Posterior:
    journal, models = setup.context.journal, []
    if not start:
        models = fit_shapes(setup.observed.data)
        journal.note(f"simple model: {models[0].describe()}")
    fits = []
    if models and models[0].is_compact and models[0].diameter < RESOLVED * setup.resolution:
        fits = [fit for fit in first_stars(models, setup) if are_stars(fit)]
    if not (fits and fits[0].noise.is_usual):
        fits += first_diffuse(models, fits, start, setup)
    return compete(max(fits, key=lambda fit: fit.evidence), _STAGES, setup)[0]
