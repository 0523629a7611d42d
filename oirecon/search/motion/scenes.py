"""Scenes in which a companion moves. They compete with still ones by the same evidence."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from oirecon.core.errors import OireconError
from oirecon.core.motion import ELEMENTS, PERIASTRON, PERIOD, T0, Motion
from oirecon.fitting.linear import Linear
from oirecon.fitting.posterior import Posterior
from oirecon.likelihood.lenient import forgiving, robust
from oirecon.model.layout import image_part, still_companions
from oirecon.model.parts.moving import MOTION_PENALTY, Moving
from oirecon.model.parts.source import Source
from oirecon.model.scene import Scene
from oirecon.search import tuning
from oirecon.search.companion_prior import fades, source_at
from oirecon.search.halving import Candidate, fit_candidate
from oirecon.search.motion.epochs import Epoch, find_epochs, typical_pair, with_all_places
from oirecon.search.motion.paths import Positions
from oirecon.search.setup import Setup
from oirecon.search.starts.scenes import first_fits


def _span(setup: Setup) -> float:
    return float(np.ptp(setup.whole.column("mjd")))


def _steady(setup: Setup) -> float:
    """Return the days over which a steady motion has to be plausible. One that the settings ask for need not be."""
    return 0.0 if setup.config.model.motion == "linear" else _span(setup)


def _date(setup: Setup) -> float:
    return float(setup.whole.column("mjd").mean())


def wandering_pair(fit: Posterior, setup: Setup) -> list[Epoch]:
    """Return the epochs, if one pair of stars in changing places fits them far better than the scene does."""

    def is_better(epochs: list[Epoch]) -> bool:
        pair, scene = np.mean([[epoch.misfit, epoch.scene_misfit] for epoch in epochs], axis=0)
        return bool(pair < min(tuning.FITS, tuning.CLEARLY_BETTER * scene))

    is_pair = len(fit.scene.drawn) == len(fit.scene.compact) <= 2 and fit.noise.is_quiet
    if _span(setup) < tuning.SHORTEST_SPAN or is_pair or image_part(fit.scene) in fit.scene.limbs:
        return []
    found = find_epochs(setup.whole, setup.may_smear, fit.scene)
    if len(epochs := list(islice(found, 2))) < 2 or not is_better(epochs):
        return []
    epochs += found
    if np.ptp([epoch.positions[0] for epoch in epochs], axis=0).max() < tuning.SAME_PLACE * setup.resolution:
        return []
    fluxes = np.log([epoch.flux + 1e-6 for epoch in epochs])
    return epochs if is_better(epochs) and np.median(np.abs(fluxes - np.median(fluxes))) < tuning.SAME_FLUX else []


def _pair(epochs: list[Epoch], position: np.ndarray, motion: Motion, spread: np.ndarray, setup: Setup) -> Scene:
    flux, diameter = typical_pair(epochs)
    furthest = np.hypot(*(position + motion.track(np.array([epoch.mjd for epoch in epochs]))).T).max()
    companion = Moving.along(source_at(position, 0, setup), motion, spread, 0 if motion.is_orbit else _steady(setup))
    parts = setup.part(Source.of(np.zeros(2), diameter, setup.resolution), 1 - flux), setup.part(companion, flux)
    return Scene(parts, bool(setup.config.grid.smearing) or fades(setup, furthest))


def _set_moving(scene: Scene, number: int, setup: Setup) -> Scene:
    still, spread = scene.compact[number], np.full(2, setup.resolution / _span(setup))
    source = source_at(still.position, still.diameter, setup)
    return scene.with_shape(number, Moving.along(source, Motion(0 * spread, _date(setup)), spread, _steady(setup)))


def _seems_to_move(linear: Linear, number: int, setup: Setup) -> bool:
    scene, observed = linear.fit.scene, setup.observed
    response = scene.parts[number].shape.respond(observed.views[scene.smearing])
    slopes = response.jvp(np.eye(2, len(scene.parts[number].shape.parameters), dtype=np.float32))[:, 0]
    rate, error = linear.amounts(scene.fluxes[number] * slopes * (observed.frequencies.mjd - _date(setup))[:, None])
    return bool(np.sum((rate / error) ** 2) / 2 > MOTION_PENALTY)


def rates(linear: Linear, setup: Setup) -> Iterator[Candidate]:
    """Let the companions move that seem to."""
    scene = linear.fit.scene
    if setup.config.may_move and _span(setup) > tuning.SHORTEST_SPAN and not scene.diffuse:
        for number in still_companions(scene):
            scene = _set_moving(scene, number, setup) if _seems_to_move(linear, number, setup) else scene
    if scene is not linear.fit.scene:
        yield Candidate(scene, rough=False)


def with_all_rates(fit: Posterior, setup: Setup) -> Posterior:
    if _span(setup) < tuning.SHORTEST_SPAN:
        raise OireconError("--motion linear needs data from several times, but these all have one date")
    scene = fit.scene
    for number in still_companions(scene):
        scene = _set_moving(scene, number, setup)
    if not scene.moving:
        setup.context.journal.warn("no companion was found, so there is no motion to measure")
    return fit if scene is fit.scene else fit_candidate(setup, fit.noise, Candidate(scene, rough=False), learn=True)


def fast_companion(linear: Linear, setup: Setup) -> Iterator[Posterior]:
    """Propose a pair in steady motion, if that is all that moves. Still stars would take its path for a row."""
    if setup.config.may_move and (epochs := wandering_pair(linear.fit, setup)):
        spread = np.full(2, setup.resolution / _span(setup))
        lines = Positions(epochs, _date(setup), setup.resolution).lines(tuning.FIRST_FITS)
        moving = first_fits("motion", [_pair(epochs, *line, spread, setup) for line in lines], setup)[0]
        if moving.scene.moving and not wandering_pair(moving, setup):
            yield moving


def best_orbit(setup: Setup) -> Posterior:
    settings, journal = setup.config.model.orbit, setup.context.journal
    is_free = np.array([getattr(settings, name) is None for name in ELEMENTS])
    is_free[PERIASTRON] &= not (settings.e == 0 and is_free[T0])
    journal.listener.begin("finding the orbit", 1)
    epochs = list(find_epochs(setup.whole, setup.may_smear))
    if len(epochs) < (least := max(-(-is_free.sum() // 2), 2)):
        raise OireconError(
            f"an orbit with {is_free.sum()} free elements needs {least} epochs, but the data have {len(epochs)}; "
            "fix some under model.orbit, or use --motion linear"
        )
    positions = Positions(with_all_places(epochs, setup.resolution), _date(setup), setup.resolution)
    lenient = replace(setup.observed, data=forgiving(setup.observed.data, tuning.PAIR_SLACK))

    def pair_in(orbit: Motion) -> Scene:
        return _pair(epochs, np.zeros(2), orbit, positions.scales(orbit.values) * is_free, setup)

    def misfit(orbit: Motion) -> float:
        """Return twice the score on all nights' values. Among equal fits the longer period wins, as it is likelier."""
        residuals = lenient.errors(pair_in(orbit)) / lenient.data.column("error")
        return float(np.sum(robust(residuals) ** 2) - 2 * np.log(abs(orbit.values[PERIOD])))

    scenes = [pair_in(orbit) for orbit in positions.orbits(settings, tuning.RIVAL_PLACES, misfit)]
    # These were chosen on the visibilities, so they lie on the right fringe, which a rough descent can leave.
    fits = first_fits("orbit", scenes, setup, rough=False)
    fits = [fit for fit in fits if fit.scene.moving and np.isfinite(fit.cost)]
    if not fits:
        advice = "" if setup.context.is_epoch else "; batch --by-epoch shows what each epoch holds"
        raise OireconError(f"no orbit fits the data{advice}")
    periods = {
        f"{source.motion.values[PERIOD]:.4g}": None
        for fit in fits
        if fits[0].evidence - fit.evidence < tuning.PLAUSIBLE * fit.noise.temperature
        for source in fit.scene.moving.values()
    }
    if others := list(periods)[1:]:
        journal.warn(
            f"other periods fit about as well: {' and '.join(others)} days; "
            "model.orbit.period_min_days and period_max_days choose between them"
        )
    return fits[0]
