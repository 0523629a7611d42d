"""Giving the model what the search's first field lacked: more room, a far companion, or a background."""

from dataclasses import replace

import numpy as np

from oirecon.core.grid import unit_flux
from oirecon.imaging.journal import Journal
from oirecon.imaging.search.background import instead_of_halo, with_background
from oirecon.imaging.search.geometry import enclose, field_for_image, light_box
from oirecon.imaging.search.scan import SEARCH_RADIUS, WideField
from oirecon.imaging.search.starts import GOOD_CHI2, SIGNIFICANT, Found, hidden_misfit, polish
from oirecon.solvers.tied import model_visibilities

_MOST_CHANGES = 3
_GROWTH = 1.5
_GROWTH_GAIN = 0.03  # for each data point: any added pixels can fit some noise
_ROOMY_SIZE = 48
_PROMINENCE = 1.8  # a source stands out from the other peaks; a calibration error raises many alike
_EDGE_FLUX = 0.004
_TRIAL_FLUXES = np.array([0.002, 0.005, 0.012, 0.03, 0.08], np.float32)


def edge_flux(image: np.ndarray, parts: int = 10) -> float:
    """Return the share of the flux in the outer 1 / ``parts`` of the field, on any side."""
    rows, columns = (max(n // parts, 1) for n in image.shape[1:])
    return float(1 - image[:, rows:-rows, columns:-columns].sum() / image.sum())


def _with_light(found: Found, light: np.ndarray, flux: float) -> Found:
    image = (1 - flux) * found.estimate.image + flux * unit_flux(light)
    return replace(found, estimate=replace(found.estimate, image=image))


def _grown(found: Found) -> Found:
    grid = found.problem.grid
    wider = found.on_field(_GROWTH * grid.field, np.zeros(2))
    halo = 0.5 ** ((3 * wider.problem.grid.radius / wider.problem.grid.field) ** 2)
    return _with_light(wider, halo, 0.02)


def _with_far_companion(found: Found, anchored: bool) -> Found | None:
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
    if 0.5 * len(problem.data) * np.log(found.estimate.chi2 / costs.min()) < SIGNIFICANT:
        return None
    gains = found.estimate.chi2 - costs.reshape(len(places), -1).min(axis=1)
    if len(places) > 3 and gains.max() < _PROMINENCE * np.median(gains):
        return None
    place, flux = places[costs.argmin() // len(_TRIAL_FLUXES)], _TRIAL_FLUXES[costs.argmin() % len(_TRIAL_FLUXES)]
    low, high = light_box(found.estimate.image, grid, 1e-4)
    width, centre = enclose(np.minimum(low, place) - 3 * resolution, np.maximum(high, place) + 3 * resolution, anchored)
    centre = np.rint(centre / grid.pixel) * grid.pixel
    wider = found.on_field(width, centre)
    east, north = place - centre
    distance = np.hypot(wider.problem.grid.east - east, wider.problem.grid.north[:, None] - north)
    point = 0.5 ** np.minimum((2.5 * distance / resolution) ** 2, 100)
    return _with_light(wider, point, float(flux))


def _trimmed(found: Found, anchored: bool) -> Found:
    """Cut off outskirts that the data can do without, since stray light there costs both time and fidelity."""
    grid, resolution = found.problem.grid, found.problem.data.resolution
    for lost in (0.02, 0.005):
        width, centre = field_for_image(found.estimate.image, grid, resolution, anchored, lost)
        if width < 0.85 * grid.field:
            trial = polish(found.on_field(width, centre))
            if trial.estimate.objective < found.estimate.objective + 0.5 * SIGNIFICANT:
                return trial
    return found


def _accepted(found: Found, proposal: Found | None, least_gain: float, must_predict: bool = True) -> Found | None:
    if proposal is None:
        return None
    trial = polish(proposal, 300)
    if found.estimate.objective - trial.estimate.objective < max(SIGNIFICANT, least_gain * len(found.problem.data)):
        return None
    return None if must_predict and hidden_misfit(proposal) > 0.95 * hidden_misfit(found) else trial


def _enlarged(found: Found, anchored: bool) -> tuple[Found, list[str]]:
    """Enlarge the field for as long as that improves both the fit and the prediction of hidden data."""
    notes = []
    for _ in range(_MOST_CHANGES):
        has_room = found.problem.grid.field < SEARCH_RADIUS * found.problem.data.resolution
        crowded = has_room and edge_flux(found.estimate.image) > _EDGE_FLUX
        if wider := _accepted(found, _with_far_companion(found, anchored), 0):
            why = "to take in a faint source far from the centre"
        elif crowded and (wider := _accepted(found, _grown(found), _GROWTH_GAIN)):
            why = "because flux piled up at its edge"
        else:
            break
        found = wider
        notes.append(f"widened the field to {found.problem.grid.field:.3g} mas {why}")
    return found, notes


def widen(found: Found, anchored: bool, fixed_field: float | None, allow_background: bool, journal: Journal) -> Found:
    """Return the best of a larger field and a background. The image is preferred where both explain the data."""
    wide, notes = (found, []) if fixed_field else _enlarged(found, anchored)
    if allow_background and (offset := with_background(found) or (notes and with_background(wide))):
        offset, more = (offset, []) if fixed_field else _enlarged(offset, anchored)
        if offset.estimate.objective < wide.estimate.objective - SIGNIFICANT:
            grown = offset.problem.grid.field > found.problem.grid.field
            wide, notes = offset, more or notes * grown
    may_shed = not fixed_field and (allow_background or wide.fits_background)
    if may_shed and (compact := instead_of_halo(wide, anchored, journal)):
        return compact
    for note in notes:
        journal.note(note)
    if fixed_field:
        return wide
    cramped = wide.estimate.chi2 > GOOD_CHI2 and wide.problem.grid.rows < _ROOMY_SIZE
    if cramped and (roomy := _accepted(wide, _grown(wide), _GROWTH_GAIN, must_predict=False)):
        journal.note("widened the field for a closer fit; faint light far out may stand for calibration errors")
        return roomy
    return _trimmed(wide, anchored)
