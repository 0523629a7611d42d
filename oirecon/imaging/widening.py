"""Giving the model what the search's first field lacked: more room, a far companion, or a background."""

from dataclasses import replace

import numpy as np

from oirecon.components import BACKGROUND, FLUX, IMAGE, Components
from oirecon.grid import Grid, unit_flux
from oirecon.imaging.geometry import enclose, even_size, light_box
from oirecon.imaging.journal import Journal
from oirecon.imaging.search import Found, polish
from oirecon.imaging.tied import model_visibilities
from oirecon.imaging.wide_field import SEARCH_RADIUS, WideField

_MOST_CHANGES = 5
_GROWTH = 1.4
_EDGE_FLUX = 0.004
_SIGNIFICANT = 12.0  # a fall in the objective, which is a log likelihood: about 5 sigma
_TRIAL_FLUXES = np.array([0.002, 0.005, 0.012, 0.03, 0.08], np.float32)
_BACKGROUND_GAIN = 0.7  # it must cut chi-square to this share


def edge_flux(image: np.ndarray) -> float:
    """Return the share of the flux in the outer tenth of the field, on any side."""
    rows, columns = (max(n // 10, 1) for n in image.shape[1:])
    return float(1 - image[:, rows:-rows, columns:-columns].sum() / image.sum())


def _on_field(found: Found, width: float, centre: np.ndarray) -> Found:
    old = found.problem.grid
    grid = Grid.square(even_size(width / old.pixel), old.pixel)
    estimate = found.estimate.moved(old, grid, np.rint(centre / old.pixel) * old.pixel)
    return Found(replace(found.problem, grid=grid), estimate, replace(found.scale, shape=(1, *grid.shape)))


def _with_light(found: Found, light: np.ndarray, flux: float) -> Found:
    image = (1 - flux) * found.estimate.image + flux * unit_flux(light)
    return replace(found, estimate=replace(found.estimate, image=image))


def _grown(found: Found, anchored: bool) -> tuple[Found, str] | None:
    grid = found.problem.grid
    if edge_flux(found.estimate.image) < _EDGE_FLUX or grid.field > SEARCH_RADIUS * found.problem.data.resolution:
        return None
    wider = _on_field(found, _GROWTH * grid.field, np.zeros(2))
    halo = 0.5 ** ((3 * wider.problem.grid.radius / wider.problem.grid.field) ** 2)
    return _with_light(wider, halo, 0.02), "grew the field, because flux piled up at its edge"


def _with_far_companion(found: Found, anchored: bool) -> tuple[Found, str] | None:
    problem = found.problem
    grid, uv, resolution = problem.grid, problem.frequencies.uv, problem.data.resolution
    model = model_visibilities(problem, found.estimate)[0]
    places = WideField(uv, resolution).peaks(problem.term, model, 12)
    places = places[np.abs(places).max(axis=1, initial=0) > grid.field / 2 - 2 * resolution]
    if not len(places):
        return None
    points = np.exp(-2j * np.pi * uv @ places.T).astype(model.dtype)
    trials = model[:, None, None] + (points - model[:, None])[:, :, None] * _TRIAL_FLUXES
    costs = (problem.term.residuals(trials.reshape(len(uv), -1)) ** 2).mean(axis=1)
    if 0.5 * len(problem.data) * np.log(found.estimate.chi2 / costs.min()) < _SIGNIFICANT:
        return None
    place, flux = places[costs.argmin() // len(_TRIAL_FLUXES)], _TRIAL_FLUXES[costs.argmin() % len(_TRIAL_FLUXES)]
    low, high = light_box(found.estimate.image, grid, 1e-4)
    width, centre = enclose(np.minimum(low, place) - 3 * resolution, np.maximum(high, place) + 3 * resolution, anchored)
    centre = np.rint(centre / grid.pixel) * grid.pixel
    wider = _on_field(found, width, centre)
    east, north = place - centre
    distance = np.hypot(wider.problem.grid.east - east, wider.problem.grid.north[:, None] - north)
    point = 0.5 ** np.minimum((2.5 * distance / resolution) ** 2, 100)
    return _with_light(wider, point, float(flux)), "widened the field to take in a faint source far from the centre"


def widen(found: Found, anchored: bool, journal: Journal) -> Found:
    """Enlarge the field for as long as that clearly improves the fit."""
    proposals = [_with_far_companion, _grown]
    for _ in range(_MOST_CHANGES):
        for propose in proposals:
            if proposal := propose(found, anchored):
                trial = polish(proposal[0], 300)
                if trial.estimate.objective < found.estimate.objective - _SIGNIFICANT:
                    found = trial
                    journal.note(f"{proposal[1]}: {found.problem.grid.field:.3g} mas")
                    break
        else:
            break
    return found


def with_background(found: Found, reference_wave: float) -> Found:
    """Add a resolved background, or a V(0) above 1, if the fit gets much better."""
    values, free = np.zeros((2, 5)), np.zeros((2, 5), bool)
    values[IMAGE, FLUX], free[BACKGROUND, FLUX] = 1, True
    components = Components(values, free, reference_wave)
    trial = polish(replace(found, estimate=replace(found.estimate, components=components)), 300)
    plain = polish(found, 100)
    better = trial.estimate.chi2 < _BACKGROUND_GAIN * plain.estimate.chi2
    return trial if better and trial.estimate.objective < plain.estimate.objective - _SIGNIFICANT else plain
