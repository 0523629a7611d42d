"""What is reported of a motion: its numbers, the place in each epoch, and the mass."""

from typing import Any

import numpy as np

from oirecon.core.motion import AXIS, ELEMENTS, PERIOD
from oirecon.fitting.posterior import Posterior
from oirecon.model.scene import Scene
from oirecon.search.motion.epochs import epoch_labels
from oirecon.search.setup import Setup

_DAYS_PER_YEAR = 365.25
_SHORT_ARC = 0.5  # of the period


def _epoch_positions(fit: Posterior, number: int, origin: np.ndarray, sign: int, setup: Setup) -> list[dict[str, Any]]:
    """Let the source leave its path in each epoch, with the fluxes and the diameters held."""
    scene, observed = fit.scene, setup.observed
    source, dates = scene.moving[number], observed.data.column("mjd")
    response = observed.respond(scene)
    first = scene.first_parameter(number)
    slopes = response.jvp(np.eye(2, len(scene.gather("values")), first, dtype=np.float32))
    columns, labels = (observed.jacobian(response.value) @ slopes).real.astype(float), epoch_labels(dates)
    errors, positions = observed.errors(scene), []
    for label in range(labels.max() + 1):
        own, mjd = columns * (labels == label)[:, None], float(dates[labels == label].mean())
        weighted = fit.noise.covariance.solve(own)
        covariance = np.linalg.inv(own.T @ weighted + np.eye(2) / setup.resolution**2)
        on_path = source.position + source.motion.displacement(np.array([mjd]))[0]
        east, north = (sign * (on_path - origin - covariance @ weighted.T @ errors)).tolist()
        deviations = np.sqrt(covariance.diagonal())
        std = dict(zip(("east_mas", "north_mas"), (deviations * fit.noise.widening).tolist(), strict=True))
        correlation = float(covariance[0, 1] / deviations.prod())
        positions.append({"mjd": mjd, "east_mas": east, "north_mas": north, "std": std, "correlation": correlation})
    return positions


def _parallax(setup: Setup) -> tuple[float, float]:
    """Return it and its error in mas. What is not known is 0."""
    settings, target = setup.config.model.orbit, setup.whole.target
    if settings.parallax_mas:
        return settings.parallax_mas, settings.parallax_error_mas or 0.0
    return target.parallax, settings.parallax_error_mas or target.parallax_error


def describe_motion(
    fit: Posterior, number: int, first: int, variants: list[Scene], setup: Setup
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the values and the deviations of one source's motion against the ``first``. Either may be still."""
    moving, still = (number, first) if number in fit.scene.moving else (first, number)
    if number == first or moving not in fit.scene.moving:
        return {}, {}
    own = fit.scene.moving[moving].motion
    settings, journal = setup.config.model.orbit, setup.context.journal
    motion = (own if moving == number else own.reversed()).canonical(settings.node_deg or 90)
    draws = np.array([scene.moving[moving].motion.values for scene in variants])
    deviations = np.where(np.ptp(draws, axis=0) > 0, draws.std(axis=0), 0.0)
    values, std = (dict(zip(motion.names, row.tolist(), strict=True)) for row in (motion.values, deviations))
    epochs = _epoch_positions(fit, moving, fit.scene.parts[still].shape.position, 1 if moving == number else -1, setup)
    if not motion.is_orbit:
        return {"mjd": motion.mjd, **values, "epochs": epochs}, std
    values |= {name: given for name in ELEMENTS if (given := getattr(settings, name)) is not None}
    values["fixed"] = [name for name in ELEMENTS if not std[name]]
    of_wavelengths = setup.config.wavelength_error if std["a_mas"] else 0.0
    std["a_mas"] = float(np.hypot(std["a_mas"], of_wavelengths * values["a_mas"]))
    parallax, error = _parallax(setup)
    if parallax:
        elements = np.vstack([motion.values, draws])
        masses = (np.abs(elements[:, AXIS]) / parallax) ** 3 / (elements[:, PERIOD] / _DAYS_PER_YEAR) ** 2
        values |= {"parallax_mas": parallax, "total_mass_msun": float(masses[0])}
        of_scale = 3 * masses[0] * np.hypot(error / parallax, of_wavelengths)
        std |= {"parallax_mas": error or None, "total_mass_msun": float(np.hypot(masses[1:].std(), of_scale))}
        if not error:
            journal.warn(
                "the parallax has no error, so that of the total mass is too small; "
                "model.orbit.parallax_error_mas gives it"
            )
    journal.note(
        "the periastron is the companion's, 180 degrees from the primary's that radial velocities give; "
        "places alone cannot tell the node from the one 180 degrees away, and the periastron turns with it"
    )
    if (arc := (epochs[-1]["mjd"] - epochs[0]["mjd"]) / motion.values[PERIOD]) < _SHORT_ARC and std["period_days"]:
        journal.warn(
            f"the data span {arc:.0%} of the period, too short an arc for an orbit: very different elements fit as "
            "well, and their errors are too small; fix what is known under model.orbit, or use --motion linear"
        )
    return {"mjd": motion.mjd, "orbit": values | {"std": std}, "epochs": epochs}, {"orbit": std}
