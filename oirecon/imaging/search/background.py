"""Trying a fully resolved background, or a V(0) above 1, on the search's best image."""

from dataclasses import replace

import numpy as np

from oirecon.core.components import BACKGROUND, FLUX, IMAGE, Components
from oirecon.imaging.journal import Journal
from oirecon.imaging.search.geometry import bright_part, field_for_image
from oirecon.imaging.search.starts import GOOD_CHI2, SIGNIFICANT, Found, hidden_misfit, polish
from oirecon.solvers.tied import LOWEST_BACKGROUND

_GAIN = 0.7  # a background must cut a poor chi-square to this share
_LEAST_HALO = 0.03
_TIE = 0.02


def _moved_to_background(found: Found, share: float) -> Found:
    """Give a share of the image's flux to the background, and let that be fitted."""
    components = found.estimate.components
    if components is None:
        values, free = np.zeros((2, 5)), np.zeros((2, 5), bool)
        values[IMAGE, FLUX], free[BACKGROUND, FLUX] = 1, True
        components = Components(values, free, float(found.problem.frequencies.wave.mean()))
    values = components.values.copy()
    values[[IMAGE, BACKGROUND], FLUX] += values[IMAGE, FLUX] * np.array([-share, share])
    return replace(found, estimate=replace(found.estimate, components=replace(components, values=values)))


def with_background(found: Found) -> Found | None:
    """Add a background, which may be negative, if a poor fit gets much better."""
    if found.estimate.components or found.estimate.chi2 < GOOD_CHI2:
        return None
    trial = polish(_moved_to_background(found, 0), 300)
    # At its bound, a negative background is only a way round positivity.
    plausible = trial.background > 0.99 * LOWEST_BACKGROUND
    significant = trial.estimate.objective < found.estimate.objective - SIGNIFICANT
    return trial if plausible and significant and trial.estimate.chi2 < _GAIN * found.estimate.chi2 else None


def instead_of_halo(found: Found, anchored: bool, journal: Journal) -> Found | None:
    """Return the bright part on a small field with a background, if that is better than a halo in a wide field."""
    problem, image = found.problem, found.estimate.image
    bright = bright_part(image, problem.beam)
    width, centre = field_for_image(bright, problem.grid, problem.data.resolution, anchored, 0.01)
    halo = 1 - float(bright.sum())
    if halo < _LEAST_HALO or width > 0.85 * problem.grid.field:
        return None
    compact = replace(found, estimate=replace(found.estimate, image=bright + 1e-3 * image)).on_field(width, centre)
    trial = polish(_moved_to_background(compact, halo), 300)
    if trial.background < _LEAST_HALO or trial.estimate.chi2 > GOOD_CHI2 * max(found.estimate.chi2, 1):
        return None
    # The halo's many pixels also fit some noise, so only hidden data can decide.
    change = hidden_misfit(trial) / hidden_misfit(found) - 1
    # In a tie the image keeps the light, since other programs read nothing else, unless a background is wanted.
    if change < (_TIE if found.fits_background else -_TIE):
        return trial
    if change < _TIE:
        journal.note(
            f"a fully resolved background of {trial.background:.0%} would explain the data as well as the faint "
            "outer light does; model.background: true takes that light out of the image"
        )
    return None
