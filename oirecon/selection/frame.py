"""wavelength at the barycentre = wavelength x (1 + v / c), with v the Earth's velocity towards the target

Each night has its own v, so the rows are interpolated onto channels that all nights share.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from oirecon.core.errors import OireconError
from oirecon.core.observation import PHASE_COLUMNS, VALUE_COLUMNS, Observation, Table, Target
from oirecon.core.units import LIGHT_KM_S

_DATES = (15020, 88069)  # the MJDs of 1900 and 2100, between which astropy's own ephemeris holds


def earth_velocity(target: Target, mjd: np.ndarray) -> np.ndarray:
    """Return it in km/s towards the target. The Earth's rotation, under 0.5 km/s, is left out: it needs tables."""
    from astropy.coordinates import get_body_barycentric_posvel
    from astropy.time import Time

    if (target.ra, target.dec) == (0, 0):
        raise OireconError(f"cube.frame: barycentric needs the position of {target.name}, which OI_TARGET lacks")
    if not ((mjd > _DATES[0]) & (mjd < _DATES[1])).all():
        raise OireconError(f"cube.frame: barycentric needs the date of each row, but one has MJD {mjd.min():g}")
    velocity = get_body_barycentric_posvel("earth", Time(mjd, format="mjd", scale="tdb"), ephemeris="builtin")[1]
    ra, dec = np.radians(target.at_2000())
    return np.array([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)]) @ velocity.xyz.to_value("km/s")


def _resampled(table: Table, factors: np.ndarray, common: float) -> Table:
    """Each row's wavelengths grow by its factor, and it is read where they are ``common`` times the table's."""
    known = np.flatnonzero(np.isfinite(table.wave))
    rising = known[np.argsort(table.wave[known])]
    place = np.interp(np.outer(common / factors, np.nan_to_num(table.wave)), table.wave[rising], np.arange(len(rising)))
    nearest = np.rint(place).astype(int)
    own, other = rising[nearest], rising[nearest + np.sign(place - nearest).astype(int)]
    rows, columns = np.arange(len(factors))[:, None], {}
    for name, error in VALUE_COLUMNS[table.name].items():
        if name in table.columns:
            values, usable = table.columns[name], table.usable(name)
            step = np.subtract(values[rows, other], values[rows, own], where=usable[rows, other], out=0 * place)
            step = (step + 180) % 360 - 180 if name in PHASE_COLUMNS else step
            columns[name] = values[rows, own] + np.abs(place - nearest) * step
            columns[error] = table.columns[error][rows, own]
    return replace(
        table,
        wave=table.wave * common,
        band=table.band * common,
        baselines=table.baselines * factors[:, None, None],  # so that the frequencies stay as they were observed
        columns=table.columns | columns,
        flag=table.flag[rows, own],
    )


def at_the_barycentre(target: Target, observations: Sequence[Observation], notes: list[str]) -> list[Observation]:
    dates = np.unique(np.concatenate([table.mjd for observation in observations for table in observation.tables]))
    velocities = earth_velocity(target, dates)
    low, high = velocities.min(), velocities.max()
    notes.append(f"wavelengths are barycentric: the Earth approached the target at {low:.1f} to {high:.1f} km/s")

    def moved(table: Table) -> Table:
        factors = 1 + np.interp(table.mjd, dates, velocities) / LIGHT_KM_S
        return _resampled(table, factors, 1 + (low + high) / 2 / LIGHT_KM_S) if np.isfinite(table.wave).any() else table

    return [replace(observation, tables=tuple(map(moved, observation.tables))) for observation in observations]
