"""From a dataset to fitted grey scenes: stars alone if they will do, and otherwise what the search finds."""

from dataclasses import replace
from functools import partial

import numpy as np

from oirecon.core.components import BACKGROUND, DIAMETER, EAST, FIRST_STAR, FLUX, IMAGE, INDEX, NORTH, Components
from oirecon.core.dataset import DIFFERENTIAL_KINDS, Dataset
from oirecon.core.grid import Grid
from oirecon.core.sky import Sky
from oirecon.imaging.choice.adjustments import background, halo, has_surroundings, outskirts, smearing
from oirecon.imaging.choice.companions import companions, fades, place_surprise
from oirecon.imaging.choice.contest import ALL_MOVES, LINEAR_MOVES, fit_proposal, improved
from oirecon.imaging.choice.features import limbs
from oirecon.imaging.choice.survey import EVIDENT, Proposal, Survey, cloud_doubt, rebased
from oirecon.imaging.context import Context
from oirecon.imaging.noise_rules import first_noise, noise_rules
from oirecon.imaging.search.components import initial_components
from oirecon.imaging.search.first_fit import best_settled
from oirecon.imaging.search.shape_fits import fit_shapes
from oirecon.imaging.search.shapes import SimpleModel
from oirecon.imaging.search.start import Start
from oirecon.imaging.search.starts import Found, search
from oirecon.likelihood.noise.model import Noise, plain_sizes
from oirecon.likelihood.prediction import sky_visibilities
from oirecon.scene.parameters import Parameters
from oirecon.scene.scene import Part, Scene
from oirecon.scene.shape import Background
from oirecon.scene.source import POINT, Source
from oirecon.scene.spectrum import LOG_FLUX, Spectrum
from oirecon.selection.channels import steady_band
from oirecon.selection.reduction import reduced
from oirecon.solvers.evidence import Observed, Posterior
from oirecon.solvers.imitation import Guide, imitated
from oirecon.solvers.problem import Estimate, Problem

_MOST_VALUES = 2500  # of each kind, while scenes compete
_STARLIKE = 3.0  # resolution elements: the largest body or companion of a simple model that may be a star
_FAR = 14.0  # resolution elements beyond the body, from which a companion stays out of the search's field
_FAR_OFF = 30.0  # error bars from a first guess, and half its value too


def make_survey(data: Dataset, cube: bool, context: Context) -> Survey:
    """Leave out triple amplitudes, which have yet to be vetted, and differential values, which need a cube."""
    config = context.config
    data = steady_band(data) if cube else data
    data = data.without("t3amp") if "v2" in data else data
    data = data.without(*DIFFERENTIAL_KINDS) if set(data.observables) - set(DIFFERENTIAL_KINDS) else data
    observed = Observed(reduced(data, _MOST_VALUES), noise_rules(config.noise))
    return Survey(observed, config, context.is_anchored(data), context.fixed_field, context.support)


def grey_scenes(survey: Survey, start: Start | None, context: Context) -> list[Posterior]:
    """Return the scenes that were fitted, the best first."""
    data, journal = survey.observed.data, context.journal
    known = first_noise(data, survey.config.noise)
    noise = known.of(data) if known else Noise.of(replace(data, correlation=None), plain_sizes(data))
    # With priors of the user's own, the scene only supplies the noise and a start. Stars give a cube's start colour.
    moves = (
        ALL_MOVES if survey.config.priors is None or survey.config.cube.wanted else (outskirts, companions, background)
    )
    components, fits = initial_components(survey.config.model, data), []
    far: list[Part] = []
    if start:
        found = Found(start.grid, (best_settled(Problem(data, start.grid, noise=known), start, context),))
    else:
        models = fit_shapes(data)
        journal.note(f"simple model: {models[0].describe(data.resolution)}")
        if stars := _stars_alone(models, survey, noise, context):
            fits = improved(stars, survey, (limbs, *LINEAR_MOVES), context)
            if _leaves_no_room(fits[0], survey):
                return improved(fits[0], survey, (smearing,), context)
        models, far = _split_far(models, fits[0].scene if fits else None, survey)
        found = search(data, models, components or _as_components(far, survey), context)
    journal.listener.begin("fitting", len(found.rivals))
    images = context.executor.on_threads(partial(_first_image, survey, noise, found.grid, far), found.rivals)
    for number, image in enumerate(images):
        journal.log_scene("first image", number, image, survey.observed)
    images.sort(key=lambda fit: fit.cost)
    leader, *others = improved(images[0], survey, moves, context)
    if fits and fits[0].cost < leader.cost + EVIDENT + cloud_doubt(fits[0]):
        return improved(fits[0], survey, (halo, smearing), context)
    return [*improved(leader, survey, (smearing,), context), *others, *images[1:]]


def _as_stars(model: SimpleModel, survey: Survey, smearing: bool) -> Scene | None:
    """Return a simple model as stars, if it is compact enough. It takes smearing for the size of a companion."""
    resolution = survey.resolution
    size = model.diameter * {"gaussian": 1.7, "ring": 1.4}.get(model.body, 1)  # of a disc with that second moment
    sizes = np.minimum(1.7 * np.abs(model.companions[:, 3]), 1 if smearing else np.inf)
    if max([size, *sizes]) >= _STARLIKE:
        return None
    parts = [survey.part(Source.of(np.zeros(2), size * resolution, resolution), 1)]
    for (log_ratio, *place, _), own in zip(model.companions, sizes, strict=True):
        offset = np.array(place) * resolution
        source = Source.of(offset, own * resolution, resolution, place_surprise(survey, np.hypot(*offset)))
        parts.append(survey.part(source, np.exp(min(log_ratio, 5))))
    return Scene(tuple(parts), smearing)


def _stars_alone(models: list[SimpleModel], survey: Survey, noise: Noise, context: Context) -> Posterior | None:
    """Fit the simple model as stars, with and without its companions."""
    if not survey.finds_sources or survey.observed.data.fixes_position:
        return None
    smearing = bool(survey.config.grid.smearing)
    scenes = [_as_stars(models[0], survey, smearing)]
    if len(models[0].companions):
        scenes += [_as_stars(m, survey, smearing) for m in models if m.body == "disc" and not len(m.companions)]
        # Without smearing, it takes two companions to mimic a smeared one.
        pairs = (m for m in models if len(m.companions) == 1 and (m is not models[0] or not smearing))
        scenes += [
            _as_stars(m, survey, True)
            for m in pairs
            if fades(survey, np.hypot(*m.companions[0, 1:3]) * survey.resolution)
        ]
    fits = [_first_fit(survey, noise, Proposal(scene, "stars alone", rough=True)) for scene in scenes if scene]
    for number, fit in enumerate(fits):
        context.journal.log_scene("stars alone", number, fit, survey.observed)
    # The simple model's companion may be an alias of a nearer one.
    return min(
        (improved(fit, survey, (companions,), context)[0] for fit in fits if np.isfinite(fit.cost)),
        key=lambda fit: fit.cost,
        default=None,
    )


def _leaves_no_room(fit: Posterior, survey: Survey) -> bool:
    """Tell whether stars fit with errors of a usual size, and nothing around them would do better."""
    has_knots = any(getattr(part.shape, "is_knot", False) for part in fit.scene.parts)
    return fit.noise.is_usual and not has_knots and not has_surroundings(fit, survey)


def _split_far(models: list[SimpleModel], stars: Scene | None, survey: Survey) -> tuple[list[SimpleModel], list[Part]]:
    """Take distant companions out of the simple models, so that they do not make the search's field large."""
    best, resolution = models[0], survey.resolution
    if survey.config.model.stars:
        return [model.without_stars() for model in models], []
    if not survey.finds_sources:
        return models, []
    limit = best.reach + _FAR
    far = [
        survey.part(
            Source.of(
                row[1:3] * resolution,
                1.7 * abs(row[3]) * resolution,
                resolution,
                place_surprise(survey, limit * resolution),
            ),
            np.exp(min(row[0], 0)) / (1 + np.exp(min(row[0], 0))),
        )
        for row in best.companions
        if np.hypot(*row[1:3]) > limit
    ]
    if stars:
        stars = rebased(stars)
        far = [
            stars.parts[n] for n in stars.having(Source) if np.hypot(*stars.parts[n].shape.place) > limit * resolution
        ]
    return [model.within(limit) for model in models], far


def _as_components(far: list[Part], survey: Survey) -> Components | None:
    if not far:
        return None
    values = np.zeros((FIRST_STAR + len(far), 5))
    for row, part in zip(values[FIRST_STAR:], far, strict=True):
        row[FLUX], row[[EAST, NORTH]] = (
            min(np.exp(part.spectra[0].parameters.values[LOG_FLUX]), 0.8 / len(far)),
            part.shape.place,
        )
    free = np.zeros(values.shape, bool)
    free[FIRST_STAR:, FLUX] = True
    return Components(values, free, survey.reference).with_free_values(values[free])


def _first_image(survey: Survey, noise: Noise, grid: Grid, far: list[Part], estimate: Estimate) -> Posterior:
    sky = Sky(estimate.image, grid, components=estimate.components, smearing=bool(survey.config.grid.smearing))
    guide = Guide(survey.observed.frequencies, lambda few: sky_visibilities(sky, few.uv, few.wave, few.band))
    scene = imitated(_from_image(estimate, grid, far, survey), guide)
    return _first_fit(survey, noise, Proposal(scene, "an image", rough=True))


def _from_image(estimate: Estimate, grid: Grid, far: list[Part], survey: Survey) -> Scene:
    """Return a cloud like the image, with the stars and background that the settings give or the search held."""
    cloud, model = survey.cloud_around(estimate.image[0], grid), survey.config.model
    smearing, given = bool(survey.config.grid.smearing), estimate.components
    if given is None:
        return Scene((survey.part(cloud, 1),), smearing)
    if far:  # those that the search gave no flux were only standing in for the image
        fluxes = given.values[FIRST_STAR:, FLUX]
        kept = [replace(p, spectra=(p.spectra[0].with_flux(f),)) for p, f in zip(far, fluxes, strict=True) if f > 1e-3]
        return Scene((survey.part(cloud, max(given.values[IMAGE, FLUX], 0.01)), *kept), smearing)

    def spectrum(row: int) -> Spectrum:
        flux, free = given.values[row, FLUX], given.free[row] | [row == IMAGE, *[False] * 4]
        made = Spectrum.of(
            max(flux, 0.01) if free[FLUX] else flux, given.reference_wave, given.values[row, INDEX], bool(free[INDEX])
        )
        return made if free[FLUX] else replace(made, parameters=made.parameters.reset(LOG_FLUX, np.log(flux)))

    parts = [Part(cloud, (spectrum(IMAGE),))]
    if model.background:
        parts.append(Part(Background(), (spectrum(BACKGROUND),), -1 if given.values[BACKGROUND, FLUX] < -0.01 else 1))
    for row in range(FIRST_STAR, len(given.values)):
        east, north, diameter = given.values[row, [EAST, NORTH, DIAMETER]]
        spread = [*given.free[row, [EAST, NORTH]] * survey.resolution, 0, 0]
        source = Source(Parameters.of([east, north, np.log(diameter) if diameter else POINT, 0], spread), given=True)
        parts.append(Part(source, (spectrum(row),)))
    return Scene(tuple(parts), smearing)


def _first_fit(survey: Survey, noise: Noise, proposal: Proposal) -> Posterior:
    """Set absurd values aside before they can pull on the scene."""
    flagged = noise.settled(survey.observed.errors(proposal.scene), survey.observed.rules.outliers)
    is_absurd = flagged.values.square > _FAR_OFF**2 * noise.white_variance + (0.5 * flagged.model) ** 2
    noise = replace(noise, values=replace(flagged.values, chance=flagged.values.chance * is_absurd))
    return fit_proposal(survey, noise, np.inf, None, proposal)
