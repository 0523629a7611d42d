"""First guesses, each fitted with a noise of its own: stars from the simple models, and emission from rough images."""

from dataclasses import replace
from functools import partial

import numpy as np

from oirecon.core.grid import Grid
from oirecon.fitting.posterior import Posterior, refine
from oirecon.likelihood.noise.model import Noise
from oirecon.likelihood.noise.prior import plain_variances
from oirecon.model.composite import Composite
from oirecon.model.light import island_fluxes
from oirecon.model.parts.background import Background
from oirecon.model.parts.diffuse import STARLIKE, Diffuse
from oirecon.model.parts.limb import RESOLVED, Limb
from oirecon.model.parts.ring import Ring
from oirecon.model.parts.source import FWHM_PER_DIAMETER, Source
from oirecon.model.scene import Part, Scene
from oirecon.model.sky import Sky
from oirecon.model.spectrum import LOG_FLUX
from oirecon.regularised.first_fit import best_settled
from oirecon.regularised.problem import Estimate, Problem
from oirecon.regularised.start import Start
from oirecon.run.given_stars import given_composite
from oirecon.run.noise_rules import first_noise
from oirecon.search import tuning
from oirecon.search.companion_prior import source_at
from oirecon.search.halving import Candidate, fit_candidate
from oirecon.search.parametric.simple_models import BODY, CORE, SimpleModel
from oirecon.search.setup import Setup
from oirecon.search.starts.coarse_images import Found, search

_TILTS = np.outer([0.05, 0.2, 0.5], np.exp(2j * np.pi * np.arange(8) / 8)).ravel()


def starting_noise(scene: Scene, setup: Setup) -> Noise:
    """Return the errors of a usual night. Absurd values are set aside before they can pull on the scene."""
    observed = setup.observed
    known = first_noise(observed.data, setup.config)
    noise = (
        known.of(observed.data)
        if known
        else Noise.of(replace(observed.data, correlation=None), plain_variances(observed.data))
    )
    flagged = noise.settled(observed.errors(scene), observed.rules.outliers)
    is_absurd = flagged.values.square > tuning.ABSURD_ERROR_BARS**2 * noise.white_variance + (0.5 * flagged.model) ** 2
    return replace(noise, values=replace(flagged.values, chance=flagged.values.chance * is_absurd))


def first_fits(stage: str, scenes: list[Scene], setup: Setup, rough: bool = True) -> list[Posterior]:
    """Return them by their evidence, each under the noise that it has learned."""

    def fitted(scene: Scene) -> Posterior:
        fit = fit_candidate(setup, starting_noise(scene, setup), Candidate(scene, rough), learn=True)
        if fit.converged or setup.config.starts_quickly or not fit.noise.is_usual:
            return fit
        return refine(setup.observed, fit, tuning.ROUNDS)

    fits = setup.side_by_side(fitted, scenes)
    for number, fit in enumerate(fits):
        setup.log(f"{stage}: {fit.scene.name}", number, fit)
    return sorted(fits, key=lambda fit: -fit.evidence)


def _as_stars(model: SimpleModel, setup: Setup) -> Scene:
    resolution, origin, flux = setup.resolution, np.zeros(2), model.flux(BODY) + model.flux(CORE)
    if model.diameter > RESOLVED * resolution and model.body == "disc":
        parts = [setup.part(Limb.of(origin, np.zeros(2), 0.52 * model.diameter, resolution), flux)]
    else:
        parts = [setup.part(Source.of(origin, model.disc_diameter, resolution), flux)]
    for companion in model.companions.values():
        parts.append(
            setup.part(source_at(companion.position, companion.fwhm / FWHM_PER_DIAMETER, setup), companion.flux)
        )
    if (background := model.flux("background")) > tuning.FAINT and setup.may_add_background():
        parts.append(setup.part(Background(), background))
    return Scene(tuple(parts), bool(setup.config.grid.smearing) or (model.scene.smearing and setup.may_smear))


def _as_ring(models: list[SimpleModel], setup: Setup) -> list[Scene]:
    """Coarse pixels cannot hold a thin ring, so one that fits far better than any other body enters as it is."""
    model, resolution = models[0], setup.resolution
    if model.body != "ring" or model.companions or any(tuning.CLEARLY_BETTER * m.cost < model.cost for m in models[1:]):
        return []
    grid, core = Grid.square(96, 2.4 * model.reach / 96), model.core
    image = model.without_stars().draw(grid, np.zeros(2))[0]
    star = setup.part(Source.of(np.zeros(2), 0, resolution), core, core > tuning.BRIGHT)
    scenes = []
    for ring, _ in Ring.from_light(setup.light(image, grid)):
        scene = setup.resembling(Scene((setup.part(ring, 1 - core), star)), model.scene)
        # An even ring has phases of 0 or 180 degrees, from which a descent cannot tell its bright side.
        trials = [scene.with_shape(0, scene.of_type(Ring)[0].leaning(tilt)) for tilt in _TILTS]
        scenes.append(min(trials, key=lambda trial: setup.observed.soft_term(setup.observed.respond(trial).value)[0]))
    return scenes


def first_stars(models: list[SimpleModel], setup: Setup) -> list[Posterior]:
    """Return the best of the simple models that could be stars, if there is one."""
    if not setup.finds_sources or setup.observed.data.fixes_position:
        return []
    starry = [m for m in models if m.is_compact or (m.body == "disc" and m.core < tuning.BRIGHT)]
    starry = [m for m in starry if m.has_only_stars_beside_it and m.cost < tuning.FAR_BETTER * models[0].cost]
    # Of the bodies without companions, the best will do.
    several = [m for m in starry if m.companions and m.cost < starry[0].cost / tuning.CLEARLY_BETTER]
    several = several[:1] + [m for m in several[1 : tuning.FIRST_FITS] if len(m.companions) <= tuning.FIRST_FITS]
    starry = several + [m for m in starry if not m.companions][:1]
    fits = first_fits("stars", [_as_stars(model, setup) for model in starry] + _as_ring(models, setup), setup)
    return [fit for fit in fits if np.isfinite(fit.cost) and fit.scene.is_plausible][:1]


def first_diffuse(
    models: list[SimpleModel], stars: list[Posterior], start: Start | None, setup: Setup
) -> list[Posterior]:
    data, context = setup.observed.data, setup.context
    far: list[Part] = []
    if start:
        problem = Problem(data, start.grid, noise=first_noise(data, setup.config))
        found = Found(start.grid, (best_settled(problem, start, context),))
    else:
        models, far = _split_far(models, stars[0].scene if stars else None, setup)
        found = search(
            data, models, given_composite(setup.config.model, data) or _beside_the_image(far, setup), context
        )
    context.journal.listener.begin("fitting", 1)
    rivals = found.rivals[:1] if setup.config.starts_quickly else found.rivals
    scenes = setup.side_by_side(partial(_like_image, setup, found.grid, far), rivals)
    scenes += _around_a_star(models, setup) + _as_islands(found, setup)
    return first_fits("first image", scenes, setup)


def _as_islands(found: Found, setup: Setup) -> list[Scene]:
    """Smooth emission may never come to resemble a field of many stars, so those enter as they are."""
    best = found.rivals[0]
    light = setup.light(best.image[0], found.grid)
    in_islands = sum(island_fluxes(light.image, light.grid, setup.resolution))
    if best.composite or not setup.finds_sources or in_islands < STARLIKE[0]:
        return []
    parts = tuple(setup.part(star, own.sum()) for star, own in Source.from_peaks(light))
    if len(parts) < tuning.FEW_STARS:
        return []
    smearing = bool(setup.config.grid.smearing)
    return [setup.resembling_sky(Scene(parts, smearing), Sky(best.image, found.grid, smearing=smearing))]


def _around_a_star(models: list[SimpleModel], setup: Setup) -> list[Scene]:
    """A bright central star gives the phases a reference, so its surroundings need no search, which it can mislead.

    They start from the smallest body that fits about as well as any, since a wider one may be its alias.
    """
    bodies = [model for model in models if not model.companions]
    alike = [body for body in bodies if tuning.CLEARLY_BETTER * body.cost <= bodies[0].cost]
    model = min(alike, key=lambda body: body.reach, default=None)
    if not (
        setup.finds_sources
        and model
        and model.core > tuning.BRIGHT
        and model.disc_diameter > RESOLVED * setup.resolution
    ):
        return []
    grid = Grid.square(64, 2 * min(model.reach / setup.resolution + 2, tuning.WIDEST_BODY) * setup.resolution / 64)
    light = setup.light(model.without_stars().draw(grid, np.zeros(2))[0], grid)
    emission = Diffuse.smooth(replace(light, image=light.blurred(2)))[0][0]
    star = Source.of(np.zeros(2), 0, setup.resolution)
    return [
        Scene(
            (setup.part(emission, 1 - model.core), setup.part(star, model.core, True)), bool(setup.config.grid.smearing)
        )
    ]


def _split_far(models: list[SimpleModel], stars: Scene | None, setup: Setup) -> tuple[list[SimpleModel], list[Part]]:
    """Take distant companions out of the simple models, so that they do not make the search's field large."""
    best, resolution = models[0], setup.resolution
    if setup.config.model.stars:
        return [model.without_stars() for model in models], []
    if not setup.finds_sources or setup.config.model.background:  # the search then holds that background instead
        return models, []
    limit = best.reach + tuning.FAR * resolution
    stars = (stars or _as_stars(best, setup)).rebased()
    far = [stars.parts[n] for n in stars.compact if np.hypot(*stars.parts[n].shape.position) > limit]
    return [model.within(limit) for model in models], far


def _beside_the_image(far: list[Part], setup: Setup) -> Composite | None:
    """Return the far companions as points whose fluxes are free."""
    if not far:
        return None
    points = [setup.part(Source.uniform(part.shape.position, 0), min(part.flux, 0.8 / len(far))) for part in far]
    return Composite.of(1 - sum(point.flux for point in points), 0, setup.reference, *points)


def _like_image(setup: Setup, grid: Grid, far: list[Part], estimate: Estimate) -> Scene:
    sky = Sky(estimate.image, grid, composite=estimate.composite, smearing=bool(setup.config.grid.smearing))
    return setup.resembling_sky(_from_image(estimate, grid, far, setup), sky)


def _from_image(estimate: Estimate, grid: Grid, far: list[Part], setup: Setup) -> Scene:
    """Return emission like the image, with the stars and background that the settings give or the search held."""
    emission, found = Diffuse.smooth(setup.light(estimate.image[0], grid))[0][0], estimate.composite
    smearing = bool(setup.config.grid.smearing)
    if found is None:
        return Scene((setup.part(emission, 1),), smearing)
    if far:  # those that the search gave no flux were only standing in for the image
        pairs = zip(far, found.beside, strict=True)
        kept = [part.with_flux(point.flux) for part, point in pairs if point.flux > 1e-3]
        return Scene((setup.part(emission, max(found.image.flux, tuning.FAINTEST_GUESS)), *kept), smearing)
    backgrounds = [found.background] if setup.config.model.background else []
    parts = (replace(found.image, shape=emission), *backgrounds, *found.beside)
    return Scene(tuple(map(_lit, parts)), smearing)


def _lit(part: Part) -> Part:
    """A scene fits the logarithm of a flux, which cannot leave zero."""
    if not part.spectra[0].parameters.spread[LOG_FLUX]:
        return part
    sign = -1 if part.flux < -tuning.FAINTEST_GUESS else 1
    return replace(part.with_flux(max(part.flux, tuning.FAINTEST_GUESS)), sign=sign)
