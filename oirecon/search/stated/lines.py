"""Finding the line of a stated model. Its continuum is fitted first, and a crude model of gas then gives starts."""

from dataclasses import replace
from itertools import product

import numpy as np

from oirecon.core.channels import native_channels
from oirecon.core.dataset import Dataset
from oirecon.core.errors import OireconError
from oirecon.core.units import LIGHT_KM_S
from oirecon.fitting.posterior import Observed, Posterior
from oirecon.likelihood.noise.model import Noise
from oirecon.model.parts.keplerian import Keplerian
from oirecon.model.scene import Part
from oirecon.model.specification import Free
from oirecon.model.spectrum import LOG_FLUX, LineRatio
from oirecon.model.stated import StatedScene
from oirecon.search import tuning
from oirecon.search.cubes.gas import GasGuess, guess_gas
from oirecon.search.cubes.line import LineProfile, find_line
from oirecon.search.parametric.landscape import Landscape
from oirecon.search.setup import Setup
from oirecon.selection.reduction import fewer_rows

_MARGIN = 0.3  # of the line's width on each side, for wings that are too faint for the spectrum
_PEAK_ERROR = 0.03  # of a measured strength, for the choice of the continuum
_INCLINATIONS, _OUTER_RADII, _HOLES = (30, 55, 75), (1.4, 2.5), (0.15, 0.45)  # in degrees, gas sizes and outer radii


def _lit(scene: StatedScene, line: LineProfile, data: Dataset, rest: float) -> StatedScene:
    """Give each line the channels that it may reach. Where OI_FLUX measures its strength, that is a prior."""
    channels, parts, stated = native_channels(data.column("wave"), data.column("band")), list(scene.parts), {}
    lit = np.flatnonzero(np.abs(channels.wave - line.wave[[0, -1]].mean()) <= (0.5 + _MARGIN) * np.ptp(line.wave))
    width = float(np.median(np.maximum(channels.band, np.gradient(channels.wave))[lit])) / rest * LIGHT_KM_S
    for number in scene.lines:
        disc, name = parts[number].shape, scene.names[number]
        assert isinstance(disc, Keplerian)
        disc = replace(disc, wave=channels.wave[lit], rest=rest, channel_width=width)
        parts[number] = Part(disc, (LineRatio.within(lit, channels, scene.reference),))
        own, peak = scene.unknowns.parts[name], float(line.ratio.max())
        if line.is_measured and len(scene.lines) == 1 and own.settings["strength"] == Free():
            strength = Free(peak, sigma=float(np.hypot(line.error, _PEAK_ERROR * peak)))
            stated[name] = replace(own, settings={**own.settings, "strength": strength})
    unknowns = replace(scene.unknowns, parts={**scene.unknowns.parts, **stated})
    return replace(scene, parts=tuple(parts), unknowns=unknowns).near(scene.values)


def _starts(scene: StatedScene, line: LineProfile, gas: GasGuess, rest: float) -> np.ndarray:
    """Return the latent values of discs with the size, the axis and the spread of velocities that the gas has."""
    size, spread = np.sqrt(gas.width**2 + gas.shift @ gas.shift), line.width / rest * LIGHT_KM_S
    inclination, outer, hole = np.array(list(product(_INCLINATIONS, _OUTER_RADII, _HOLES))).T
    guessed = {
        **dict(zip(("east", "north"), gas.centre, strict=True)),
        "inner_radius": size * outer * hole,
        "outer_radius": size * outer,
        "inclination": inclination,
        "receding_pa": np.degrees(np.arctan2(*gas.shift)) % 360,
        "speed": 1.1 * spread / np.sqrt(hole) / np.sin(np.radians(inclination)),
        "strength": line.ratio.max() * np.exp(gas.ratio.parameters.values[LOG_FLUX]),
        "power": -1.0,
        "line_width": spread / 2,
        "systemic": (line.centre / rest - 1) * LIGHT_KM_S,
    }
    values = {address: np.full(len(outer), value) for address, value in scene.values.items()}
    for number, (parameter, value) in product(scene.lines, guessed.items()):
        values[scene.unknowns.sources[scene.names[number], parameter]][:] = value
    stated = {address: free.start for address, free in scene.unknowns.free.items() if free.start is not None}
    as_stated = values | {address: np.full(len(outer), start) for address, start in stated.items()}
    return np.vstack([scene.unknowns.latent(own) for own in (values, as_stated)])


def with_lines_found(fit: Posterior, setup: Setup) -> StatedScene:
    scene, given, rest = fit.scene, setup.given, setup.config.cube.rest_wavelength
    assert isinstance(scene, StatedScene)
    if not (line := find_line(given, rest, Observed(given, setup.observed.rules).errors(scene))):
        where = f"near {rest * 1e6:.6g} um" if rest else "in the data"
        raise OireconError(
            f"model.parts: {scene.names[scene.lines[0]]} is a line, but no emission line is resolved {where}"
        )
    data = setup.observed.data
    gas = guess_gas(scene, line, native_channels(data.column("wave"), data.column("band")), fit.noise, setup)
    scene = _lit(scene, line, given, rest or line.centre)
    few = Observed(fewer_rows(data, tuning.COMPETING_VALUES), setup.observed.rules)
    landscape = Landscape(scene, few, Noise.of(few.data, fit.noise.variances))
    return scene.placed_at(
        landscape.best_of(_starts(scene, line, gas, rest or line.centre), tuning.FIRST_FITS)[0].latent
    )
