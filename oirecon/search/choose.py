"""The search for a grey scene: its first guesses, and the table of stages in which those meet their rivals."""

from collections.abc import Iterator
from functools import partial
from itertools import permutations

import numpy as np

from oirecon.fitting.linear import Linear
from oirecon.fitting.posterior import Posterior
from oirecon.model.scene import FAINT_EMISSION
from oirecon.regularised.start import Start
from oirecon.search import tuning
from oirecon.search.competition import Stage, by_evidence, compete
from oirecon.search.halving import Candidate, fit_candidate
from oirecon.search.motion.scenes import best_orbit, fast_companion, rates, with_all_rates
from oirecon.search.moves.aliases import aliases
from oirecon.search.moves.companions import companions, masked_companion, without_weakest_source
from oirecon.search.moves.hypotheses import FORMS, PARTS, candidates
from oirecon.search.moves.revisions import background, colours, halo, limbs, sizes, smearing
from oirecon.search.parametric.simple_fits import fit_shapes
from oirecon.search.parametric.simple_models import SimpleModel
from oirecon.search.setup import Setup
from oirecon.search.starts.scenes import first_diffuse, first_stars
from oirecon.search.stated.fitting import parametric_fits
from oirecon.search.stated.with_image import fits_with_image

_ADDITIONS = (background, colours, rates, companions, without_weakest_source)
_REFINEMENTS = (limbs, sizes, smearing, aliases)
ADDING = Stage("revising", _ADDITIONS, tuning.MOST_PASSES)
REVISING = Stage("revising", _ADDITIONS, tuning.MOST_PASSES, _REFINEMENTS)
_FLATTENING = Stage("revising", [sizes])
_RIVAL_SHAPES = Stage("forms", [sizes], keeps=2)  # round and flat stars may tie, and then share the image
_SURROUNDING = Stage("surroundings", [halo], contest=by_evidence)
_UNMASKING = Stage("unmasking", [masked_companion], contest=by_evidence)
_MOVING = Stage("motion", [fast_companion], contest=by_evidence)


def _stages(images: list[Posterior], stars: list[Posterior]) -> tuple[Stage, ...]:
    """``images`` are the fits of the first images, the best first, and ``stars`` those of the simple models."""
    return (
        Stage("parts", [lambda *_: images[1:], _parts_beside_emission]),
        ADDING,
        _UNMASKING,
        Stage("forms", [partial(_stars_alone, images[0], stars), partial(_forms, images[0])], keeps=tuning.MOST_RIVALS),
        Stage("revising", _ADDITIONS, tuning.MOST_PASSES, (*_REFINEMENTS, halo)),
    )


def _parts_beside_emission(linear: Linear, setup: Setup) -> Iterator[Candidate]:
    return (candidate for candidate in candidates(PARTS, linear.fit.scene, setup) if candidate.scene.diffuse)


def _stars_alone(image: Posterior, stars: list[Posterior], linear: Linear, setup: Setup) -> Iterator[Posterior]:
    """Diffuse light can stand in for any star that is missing, so stars alone get the chance to find theirs first."""
    peaks = (candidate for candidate in candidates(PARTS, image.scene, setup) if not candidate.scene.diffuse)
    contenders: list[Candidate | Posterior] = [*stars, *peaks]
    if not (stars or linear.fit.noise.is_usual):  # no still stars resemble a pair that moves fast
        contenders += fast_companion(linear, setup)
    fits = sorted((fit_candidate(setup, linear.fit.noise, each) for each in contenders), key=lambda fit: fit.score)
    if fits and fits[0].score < linear.fit.score + tuning.FAR_BEHIND:
        yield compete(fits[0], [REVISING], setup)[0]


def _forms(image: Posterior, linear: Linear, setup: Setup) -> Iterator[Candidate]:
    yield from candidates(FORMS, linear.fit.scene, setup)
    if linear.fit.scene.compact:  # its sources may be no more than the spots of a star
        yield from (candidate for candidate in candidates(FORMS, image.scene, setup) if not candidate.scene.diffuse)


def are_stars(fit: Posterior) -> bool:
    """Tell whether a scene is sharp, compact stars. Extended light makes Gaussians, or discs in a row or a nest."""
    sources = fit.scene.compact.values()
    still = [source for number, source in fit.scene.compact.items() if number not in fit.scene.moving]
    is_nest = any(np.hypot(*(a.position - b.position)) < b.diameter / 2 for a, b in permutations(still, 2))
    is_row = np.count_nonzero([source.diameter for source in sources]) >= tuning.FEW_STARS
    return not (fit.scene.extended or is_row or is_nest or any(source.is_gaussian for source in sources))


def star_scenes(models: list[SimpleModel], setup: Setup) -> list[Posterior]:
    """Only those that may be the answer are revised yet. Precise data of a few stars misfit until they are."""
    scenes = []
    for fit in first_stars(models, setup):
        if not (are_stars(fit) or fit.scene.extended) and len(fit.scene.drawn) < tuning.FEW_STARS:
            fit = compete(fit, [_FLATTENING], setup)[0]  # held round, a flattened star can only soften its edge
        if are_stars(fit):
            fit = compete(fit, [_MOVING], setup)[0]
        if are_stars(fit) and (fit.noise.is_usual or len(fit.scene.drawn) <= tuning.FEW_STARS):
            fit = compete(fit, [REVISING], setup)[0]
        scenes.append(fit)
    return scenes


def choose_scenes(setup: Setup, start: Start | None) -> list[Posterior]:
    """Return the plausible scenes, the best first."""
    model = setup.config.model
    if model.parts:
        return fits_with_image(model.stated, setup) if model.has_image else parametric_fits(model.stated, setup)
    if model.motion == "orbit":
        return compete(best_orbit(setup), [REVISING], setup)
    fits = _searched(setup, start)
    return [with_all_rates(fits[0], setup)] if model.motion == "linear" else fits


def _searched(setup: Setup, start: Start | None) -> list[Posterior]:
    journal, models, stars = setup.context.journal, [], []
    if not start:
        models = fit_shapes(setup.observed.data)
        journal.note(f"simple model: {models[0].describe()}")
        stars = star_scenes(models, setup)
    if stars and _leave_no_room(stars[0], setup):
        return compete(stars[0], [_RIVAL_SHAPES], setup)
    images = first_diffuse(models, stars, start, setup)
    images = [fit for fit in images if fit.evidence >= images[0].evidence - tuning.FAR_BEHIND * fit.noise.temperature]
    stages = _stages(images, stars)
    journal.listener.begin("choosing the model", len(stages) + 1)
    fits = compete(images[0], stages, setup)
    return fits if fits[0].noise.is_usual else _plain_star(fits, setup) or fits


def _plain_star(fits: list[Posterior], setup: Setup) -> list[Posterior]:
    """Return a resolved star with no emission, if that leaves smaller residuals than the best scene's emission does.

    Unusually large errors can cancel the signs of false light, so their evidence is not enough to vouch for it.
    """
    best = fits[0]
    star = next((fit.scene for fit in fits if any(not limb.shaded for limb in fit.scene.limbs.values())), None)
    if not (star and best.scene.diffuse) or star.fluxes[list(star.diffuse)].sum() > tuning.BRIGHT:
        return []
    for number in reversed(star.diffuse):
        star = star.replacing(number)
    plain = fit_candidate(setup, best.noise, Candidate(star), learn=True)
    if not np.isfinite(plain.cost):
        return []
    plain, error = compete(plain, [ADDING], setup)[0], setup.observed.data.column("error")
    with_emission, without = (np.linalg.norm(setup.observed.errors(fit.scene) / error) for fit in (best, plain))
    return compete(plain, [REVISING], setup) if without < with_emission else []


def _leave_no_room(fit: Posterior, setup: Setup) -> bool:
    """Tell whether compact stars fit with errors of a usual size, and nothing around them would do better."""
    if not (are_stars(fit) and fit.noise.is_usual):
        return False
    # Faint companions and lasting gains together can stand in for faint emission of any shape.
    if fit.noise.lasts and fit.scene.fluxes[list(fit.scene.compact)].min() < FAINT_EMISSION[0]:
        return False
    return not compete(fit, [_SURROUNDING], setup)[0].scene.diffuse
