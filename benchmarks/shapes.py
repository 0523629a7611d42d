"""Random rings, smooth discs and stars, with the numbers that `measure` and `check` should find."""

import tempfile
from pathlib import Path

import numpy as np
from scipy import special

from benchmarks.scenes import dataset_of
from benchmarks.stars import ARRAYS, Outcome
from oirecon import measure, reconstruct, write_result
from oirecon.core.grid import Grid, unit_flux
from oirecon.core.running.executor import Executor
from oirecon.core.running.listener import Listener
from oirecon.io.config_file import load_settings
from oirecon.io.oifits_writer import encode_oifits
from oirecon.model.sky import Sky
from oirecon.pipeline.check import check_result
from oirecon.simulation.settings import SimulationConfig
from oirecon.simulation.simulate import simulate

NIGHT = {"gain": 0.025, "telescope_gain": 0.025, "night_gain": 0.02, "offset": "1deg"}  # gains of 4% in all
SIZE = 160


def _deprojected(grid: Grid, inclination: float, angle: float) -> np.ndarray:
    turned = (grid.north[:, None] + 1j * grid.east) * np.exp(-1j * np.radians(angle))
    return turned.real + 1j * turned.imag / np.cos(np.radians(inclination))


def ring(random: np.random.Generator, beam: float):
    """Return a thin ring blurred in its own plane, lopsided, and with a star in half the cases."""
    radius, inclination, angle = beam * random.uniform(2, 5), random.uniform(30, 60), random.uniform(0, 180)
    sigma, modulation = radius * random.uniform(0.12, 0.28), random.uniform(0, 0.5)
    grid = Grid.square(SIZE, 5 * radius / SIZE)
    position = _deprojected(grid, inclination, angle)
    x, side = np.abs(position) * radius / sigma**2, np.cos(np.angle(position) - random.uniform(0, 2 * np.pi))
    image = np.exp(-((np.abs(position) - radius) ** 2) / (2 * sigma**2)) * (
        special.i0e(x) + modulation * side * special.i1e(x)
    )
    truth = {"radius_mas": radius, "width_mas": 2.355 * sigma, "inclination_deg": inclination, "pa_deg": angle}
    stars = [{"flux": random.uniform(0.2, 0.5), "index": -4}] * int(random.integers(2))
    return Sky(unit_flux(image)[None], grid), stars, truth | {"modulation": modulation}


def disc(random: np.random.Generator, beam: float):
    radius, inclination, angle = beam * random.uniform(1, 2.5), random.uniform(30, 60), random.uniform(0, 180)
    grid = Grid.square(SIZE, 8 * radius / SIZE)
    image = 0.5 ** (np.abs(_deprojected(grid, inclination, angle) / radius) ** 2)
    truth = {"half_light_radius_mas": radius, "axis_ratio": 1 / np.cos(np.radians(inclination)), "pa_deg": angle}
    return Sky(unit_flux(image)[None], grid), [], truth


def star(random: np.random.Generator, beam: float, spots: int = 0):
    radius = beam * random.uniform(3, 4.5)
    grid = Grid.square(SIZE, 2.3 * radius / SIZE)
    image = np.maximum(1 - (grid.radius / radius) ** 2, 0) ** random.uniform(0.05, 0.2)
    for _ in range(spots):
        position = radius * random.uniform(0.25, 0.6) * np.exp(2j * np.pi * random.random())
        distance = np.abs(grid.east + 1j * grid.north[:, None] - position)
        image *= 1 + random.choice([-0.5, 0.6]) * 0.5 ** ((distance / (0.7 * beam)) ** 2)
    order = np.argsort(grid.radius, axis=None)
    half = grid.radius.flat[order[np.searchsorted(np.cumsum(image.flat[order]), image.sum() / 2)]]
    return Sky(unit_flux(image)[None], grid), [], {"half_light_radius_mas": half} if not spots else {}


def observation_of(make, seed: int):
    random, array = np.random.default_rng([23, seed]), list(ARRAYS)[seed % 2]
    beam, settings = ARRAYS[array]
    sky, stars, truth = make(random, beam)
    settings = settings | {"coverage": settings["coverage"] | {"exposures": 5}, "scene": {"stars": stars}}
    return simulate(load_settings(SimulationConfig, None, [*settings.items(), ("noise", NIGHT), ("seed", seed)]), sky)[
        0
    ], truth


def _measured(make, seed: int) -> tuple[dict, dict]:
    observation, truth = observation_of(make, seed)
    with tempfile.TemporaryDirectory() as folder:
        write_result(reconstruct(dataset_of(observation)), path := Path(folder) / "a.fits")
        return measure(path), truth


def _errors(part: dict, truth: dict) -> dict[str, float]:
    return {
        name: (part[name] - true + 90) % 180 - 90 if name == "pa_deg" else part[name] - true
        for name, true in truth.items()
    }


def _deviations(part: dict, truth: dict) -> tuple[float, ...]:
    return tuple(error / part["std"][name] for name, error in _errors(part, truth).items() if part["std"][name])


def judge_ring(seed: int) -> Outcome:
    """Right means the radius within 4%, the inclination within 3 degrees and the PA within 4."""
    values, truth = _measured(ring, seed)
    if not (found := values["ring"]):
        return Outcome(False)
    limits = {"radius_mas": 0.04 * truth["radius_mas"], "inclination_deg": 3, "pa_deg": 4}
    errors = _errors(found, truth)
    return Outcome(all(abs(errors[name]) < limit for name, limit in limits.items()), _deviations(found, truth))


def judge_disc(seed: int) -> Outcome:
    values, truth = _measured(disc, seed)
    return Outcome(
        bool(values["shape"]) and not values["ring"], _deviations(values["shape"], truth) if values["shape"] else ()
    )


def judge_plain_star(seed: int) -> Outcome:
    values, truth = _measured(star, seed)
    return Outcome(bool(values["surface"]) and not values["surface"]["spots"], _deviations(values["shape"], truth))


def _confirmed(spots: int, seed: int) -> list[str]:
    observation = observation_of(lambda random, beam: star(random, beam, spots), seed)[0]
    with tempfile.TemporaryDirectory() as folder:
        (data := Path(folder) / "a.oifits").write_bytes(encode_oifits([observation], observation.targets[0]))
        write_result(reconstruct(data), path := Path(folder) / "a.fits")
        return [
            row["kind"] for row in check_result(path, [], Executor(), Listener())[0]["features"] if row["confirmed"]
        ]


def judge_check_of_spots(seed: int) -> Outcome:
    return Outcome("spot" in _confirmed(2, seed))


def judge_check_of_plain_star(seed: int) -> Outcome:
    return Outcome(not _confirmed(0, seed))
