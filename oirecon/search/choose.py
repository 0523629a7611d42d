"""The search for a grey scene, from first guesses to the rivals that remain plausible."""

from collections.abc import Sequence

import numpy as np

from oirecon.fitting.linear import Linear
from oirecon.fitting.posterior import Posterior
from oirecon.regularised.start import Start
from oirecon.search.halving import MOST_RIVALS, Candidate, fit_candidate, successive_halving
from oirecon.search.motion.scenes import best_orbit, with_all_rates, with_fast_companion
from oirecon.search.moves.hypotheses import FORMS, PARTS, candidates
from oirecon.search.moves.revisions import ADDITIONS, REFINEMENTS, Revision, halo, has_surroundings
from oirecon.search.setup import Setup
from oirecon.search.starts.scenes import first_diffuse, first_stars
from oirecon.search.starts.simple_fits import fit_shapes
from oirecon.search.starts.simple_models import SimpleModel
from oirecon.search.stated.fitting import parametric_fits
from oirecon.search.stated.with_image import fits_with_image

_MOST_REVISIONS = 8
_FEW = 3
_FAR_BEHIND = 150.0  # in score; what a few faint companions can make up


def revised(fit: Posterior, setup: Setup, once: Sequence[Revision] = REFINEMENTS) -> Posterior:
    """Let the leader compete with what its residuals suggest, until it wins."""
    for count in range(_MOST_REVISIONS):
        linear = Linear(setup.observed, fit)
        rivals = [candidate for revise in (*ADDITIONS, *(() if count else once)) for candidate in revise(linear, setup)]
        before, fit = fit, successive_halving("revising", rivals, [fit], setup)[0]
        if (fit.scene.key, round(fit.scene.penalty)) == (before.scene.key, round(before.scene.penalty)):
            return _finished(fit, setup, once if count else ())
    return fit


def _finished(fit: Posterior, setup: Setup, revisions: Sequence[Revision]) -> Posterior:
    for revise in revisions:
        fit = successive_halving("refining", list(revise(Linear(setup.observed, fit), setup)), [fit], setup)[0]
    return fit


def are_stars(fit: Posterior) -> bool:
    """Tell whether a scene is sharp, compact stars. Extended light makes Gaussians, or a row of discs."""
    sources = fit.scene.compact.values()
    is_row = len(sources) > _FEW and np.count_nonzero([source.diameter for source in sources]) >= _FEW
    return not (fit.scene.extended or is_row or any(source.is_gaussian for source in sources))


def star_scenes(models: list[SimpleModel], setup: Setup) -> list[Posterior]:
    """Only those that may be the answer are revised yet. Precise data of a few stars misfit until they are."""
    fits = [with_fast_companion(fit, setup) if are_stars(fit) else fit for fit in first_stars(models, setup)]
    return [
        revised(fit, setup) if are_stars(fit) and (fit.noise.is_usual or len(fit.scene.drawn) <= _FEW) else fit
        for fit in fits
    ]


def choose_scenes(setup: Setup, start: Start | None) -> list[Posterior]:
    """Return the plausible scenes, the best first."""
    if parts := setup.config.model.stated:
        return fits_with_image(parts, setup) if setup.config.model.has_image else parametric_fits(parts, setup)
    if setup.config.model.motion == "orbit":
        return [revised(best_orbit(setup), setup)]
    fits = _searched(setup, start)
    return [with_all_rates(fits[0], setup)] if setup.config.model.motion == "linear" else fits


def _searched(setup: Setup, start: Start | None) -> list[Posterior]:
    journal, models, stars = setup.context.journal, [], []
    if not start:
        models = fit_shapes(setup.observed.data)
        journal.note(f"simple model: {models[0].describe(setup.resolution)}")
        stars = star_scenes(models, setup)
    if stars and _leave_no_room(stars[0], setup):
        return stars
    diffuse = first_diffuse(models, stars, start, setup)
    diffuse = [fit for fit in diffuse if fit.evidence >= diffuse[0].evidence - _FAR_BEHIND * fit.noise.temperature]
    journal.listener.begin("choosing the model", 4)
    parts = list(candidates(PARTS, diffuse[0].scene, setup))
    with_emission = [candidate for candidate in parts if candidate.scene.diffuse]
    leader = successive_halving("parts", with_emission, diffuse, setup)[0]
    journal.listener.tick()
    leader = revised(leader, setup, ())
    journal.listener.tick()
    # Diffuse light can stand in for any star that is missing, so stars alone get the chance to find theirs first.
    contenders: list[Candidate | Posterior] = [*stars, *(c for c in parts if not c.scene.diffuse)]
    starry = [fit_candidate(setup, leader.noise, contender) for contender in contenders]
    stars = [
        revised(fit, setup)
        for fit in sorted(starry, key=lambda fit: fit.score)[:1]
        if fit.score < leader.score + _FAR_BEHIND
    ]
    forms = list(candidates(FORMS, leader.scene, setup))
    if leader.scene.compact:  # its sources may be no more than the spots of a star
        forms += [c for c in candidates(FORMS, diffuse[0].scene, setup) if not c.scene.diffuse]
    rivals = successive_halving("forms", forms, [leader, *stars], setup, MOST_RIVALS)
    journal.listener.tick()
    best = revised(rivals[0], setup, (*REFINEMENTS, halo))
    journal.listener.tick()
    return [best, *(rivals[1:] if best.scene.key == rivals[0].scene.key else rivals)]


def _leave_no_room(fit: Posterior, setup: Setup) -> bool:
    """Tell whether compact stars fit with errors of a usual size, and nothing around them would do better."""
    is_usual = fit.noise.is_usual and not fit.noise.lasts
    return are_stars(fit) and is_usual and not has_surroundings(Linear(setup.observed, fit), setup)
