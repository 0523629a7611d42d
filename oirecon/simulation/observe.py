"""Filling tables with the observables of a sky, and adding noise."""

from dataclasses import dataclass, replace

import numpy as np

from oirecon.core.observation import PHASE_COLUMNS, VALUE_COLUMNS, Observation, Table
from oirecon.likelihood.differential import wrap
from oirecon.likelihood.prediction import sky_visibilities
from oirecon.model.sky import Sky
from oirecon.selection.vis_types import differential_order


def _differential(table: Table, column: str, product: np.ndarray) -> np.ndarray:
    """Return amplitudes or phases relative to the polynomial through each channel's reference channels."""
    known = np.isfinite(product)
    values = np.abs(product) if column == "VISAMP" else np.unwrap(np.angle(np.where(known, product, 1)), axis=1)
    order = differential_order(table, column)
    powers = np.vander(np.nan_to_num(np.nanmean(table.wave) / table.wave - 1), order + 1)
    used = known[:, None] if table.references is None else table.references & known[:, None]
    normal = (used @ (powers[:, :, None] * powers[:, None]).reshape(len(powers), -1)).reshape(
        *used.shape[:2], order + 1, -1
    )
    right = used @ (np.nan_to_num(values)[..., None] * powers)
    fitted = ((np.linalg.pinv(normal) @ right[..., None])[..., 0] * powers).sum(axis=-1)
    return np.where(known, values / np.maximum(fitted, 1e-30) if column == "VISAMP" else wrap(values - fitted), np.nan)


def model_columns(table: Table, sky: Sky) -> dict[str, np.ndarray]:
    """Return the noise-free value columns of a table, with NaN where a baseline or wavelength is missing.

    Fluxes, correlated or not, are in the unit of the sky's pixels.
    """
    flux = sky.planes.sum(axis=(1, 2))[sky.channels.assign(table.wave)]
    if table.name == "OI_FLUX":
        return {"FLUXDATA": np.broadcast_to(flux, table.flag.shape).copy()}
    uv = table.uv
    located = np.isfinite(uv).all(axis=-1)
    legs = np.full(located.shape, np.nan + 0j)
    if located.any():
        wave, band = (np.broadcast_to(a[:, None], located.shape)[located] for a in (table.wave, table.band))
        mjd, aperture = (
            np.broadcast_to(a[:, None, None], located.shape)[located] for a in (table.mjd, table.apertures)
        )
        legs[located] = sky_visibilities(sky, uv[located], wave, band, mjd, aperture)
    product = legs.prod(axis=-1)
    if table.name == "OI_VIS2":
        return {"VIS2DATA": np.abs(product) ** 2}
    amplitude, phase = np.abs(product), np.angle(product)
    if table.keywords.get("AMPTYP") == "correlated flux":
        amplitude *= flux
    if table.keywords.get("AMPTYP") == "differential":
        amplitude = _differential(table, "VISAMP", product)
    if table.keywords.get("PHITYP") == "differential":
        phase = _differential(table, "VISPHI", product)
    return dict(zip(VALUE_COLUMNS[table.name], (amplitude, np.degrees(phase)), strict=True))


def observe(coverage: Observation, sky: Sky) -> Observation:
    """Replace every value by its model. Errors and flags stay, and correlated fluxes keep their unit and size."""
    correlated = [
        t for t in coverage.tables if t.keywords.get("AMPTYP") == "correlated flux" and t.usable("VISAMP").any()
    ]
    if correlated:
        total = np.quantile(np.concatenate([t.columns["VISAMP"][t.usable("VISAMP")] for t in correlated]), 0.98)
        sky = replace(sky, planes=sky.planes * (abs(total) or 1) / sky.planes.sum(axis=(1, 2)).mean())
    tables = []
    for table in coverage.tables:
        keywords = {key: value for key, value in table.keywords.items() if key != "CORRNAME" and table.name == "OI_VIS"}
        for key in ("AMPTYP", "PHITYP") if table.name == "OI_VIS" else ():
            keywords[key] = keywords[key] if keywords.get(key) in ("differential", "correlated flux") else "absolute"
        columns, unit = model_columns(table, sky), table.unit
        if table.name == "OI_FLUX":  # the units change, so the error keeps its relative size
            old = np.abs(table.columns["FLUXDATA"])
            columns["FLUXERR"] = columns["FLUXDATA"] * table.columns["FLUXERR"] / np.where(old > 0, old, np.inf)
            keywords, unit = {"CALSTAT": "C"}, correlated[0].unit if correlated else ""
        tables.append(replace(table, columns=table.columns | columns, keywords=keywords, unit=unit, correlated={}))
    return replace(coverage, tables=tuple(tables), correlations={})


def with_spectrum(coverage: Observation) -> Observation:
    """Add an OI_FLUX table of one row."""
    first = coverage.tables[0]
    columns = {name: np.zeros_like(first.flag[:1], float) for name in ("FLUXDATA", "FLUXERR")}
    row = {"target": first.target[:1], "mjd": first.mjd[:1], "stations": first.stations[:1, :1], "flag": first.flag[:1]}
    spectrum = replace(first, name="OI_FLUX", baselines=np.empty((1, 0, 2)), columns=columns, **row)  # type: ignore[arg-type]
    return replace(coverage, tables=(*coverage.tables, spectrum))


@dataclass(frozen=True)
class ErrorModel:
    """Each visibility has a relative error and a floor; phases also have a floor of their own, in radians."""

    relative: float = 0.015
    floor: float = 0.002
    phase: float = 0.02

    def assign(self, observation: Observation) -> Observation:
        return replace(
            observation, tables=tuple(replace(t, columns=t.columns | self._of(t)) for t in observation.tables)
        )

    def _of(self, table: Table) -> dict[str, np.ndarray]:
        value, *_ = VALUE_COLUMNS[table.name]
        if table.name == "OI_FLUX":
            return {"FLUXERR": max(self.relative, 1e-6) * table.columns[value]}
        legs = table.baselines.shape[1]
        amplitude = table.columns[value] ** (0.5 if table.name == "OI_VIS2" else 1 / legs)
        error = np.hypot(self.relative * amplitude, self.floor)
        if table.name == "OI_VIS2":
            return {"VIS2ERR": 2 * np.hypot(amplitude, self.floor) * error}
        product_error = np.sqrt(legs) * np.hypot(amplitude, self.floor) ** (legs - 1) * error
        phase_error = np.hypot(self.phase, np.sqrt(legs) * self.floor / np.hypot(amplitude, self.floor))
        errors = product_error, np.degrees(np.minimum(phase_error, 1.0))
        return dict(zip(VALUE_COLUMNS[table.name].values(), errors, strict=True))


def add_noise(observation: Observation, random: np.random.Generator) -> Observation:
    """Add independent Gaussian noise of the stated error to every value."""
    tables = []
    for table in observation.tables:
        columns = dict(table.columns)
        for name, error in VALUE_COLUMNS[table.name].items():
            sigma = np.where(np.isfinite(columns[error]) & (columns[error] > 0), columns[error], 0)
            columns[name] = columns[name] + sigma * random.standard_normal(sigma.shape)
            if name in PHASE_COLUMNS:
                columns[name] = np.degrees(wrap(np.radians(columns[name])))
        tables.append(replace(table, columns=columns))
    return replace(observation, tables=tuple(tables))


def _phase_scatter(snr: np.ndarray) -> np.ndarray:
    """Return the RMS phase of a constant plus complex Gaussian noise, whose parts are 1 / snr of it."""
    levels, noise = np.linspace(0, 10, 41), np.linspace(-5, 5, 200)
    weight = np.exp(-0.5 * (noise**2 + noise[:, None] ** 2))
    scatter = [np.sqrt(np.average(np.arctan2(noise[:, None], level + noise) ** 2, weights=weight)) for level in levels]
    return np.where(snr < levels[-1], np.interp(snr, levels, scatter), 1 / np.maximum(snr, 1))


def add_isnr_noise(
    observation: Observation, isnr: float, random: np.random.Generator | None, as_complex: bool = False
) -> Observation:
    """Add the paper's noise: complex Gaussian, with one variance for all the triple products of a channel.

    iSNR = 20 log10(|y| / (sqrt(M) sigma)), where y holds the power spectra, the bispectra and the unit flux.
    Amplitudes come out unbiased, and phases with their true scatter as the error. With ``as_complex`` the
    columns are instead the polar form of y and of a round error, which gives the paper's unweighted data term.
    With no generator, only the errors are set.
    """
    triples = [t for t in observation.tables if t.name in ("OI_VIS2", "OI_T3")]
    tables = []
    for table in observation.tables:
        same = [t.columns[next(iter(VALUE_COLUMNS[t.name]))] for t in triples if t.instrument == table.instrument]
        y = np.concatenate(same or [np.zeros((0, 1))])
        sigma = np.sqrt((1 + np.nansum(y**2, axis=0)) / (1 + len(y)) / 2) * 10 ** (-isnr / 20)
        sigma = np.broadcast_to(sigma, table.flag.shape)
        noise = sigma * (random.standard_normal((*sigma.shape, 2)) @ [1, 1j] if random else 0j)
        names = [name for pair in VALUE_COLUMNS[table.name].items() for name in pair]
        amplitude = table.columns[names[0]]
        columns = [amplitude + noise.real, sigma]
        if len(names) == 4:
            noisy = amplitude * np.exp(1j * np.radians(table.columns[names[2]])) + noise
            columns += [np.angle(noisy, deg=True), np.degrees(_phase_scatter(amplitude / sigma))]
            if as_complex:
                columns[0], columns[3] = np.abs(noisy), np.degrees(sigma / np.abs(noisy))
            else:
                columns[0] = (noisy * np.exp(-1j * np.radians(table.columns[names[2]]))).real
        tables.append(replace(table, columns=dict(zip(names, columns, strict=True))))
    return replace(observation, tables=tuple(tables))
