"""Random skies of stars: pairs and triples, single stars, steady motions and orbits."""

from dataclasses import dataclass

import numpy as np

from benchmarks.cases import NIGHT, log_uniform, simulated, somewhere
from benchmarks.scenes import dataset_of
from oirecon import load_config, reconstruct
from oirecon.core.motion import ELEMENTS, RATES

_EXACT = {"data.wavelength_error": 0}  # simulated wavelengths are, so the errors are tested without that share
_HOLES = [(3.5, -0.3), (2.3, 2.6), (-0.4, 3.4), (-2.9, 1.9), (-3.3, -1.3), (-1.1, -3.2), (0.9, -1.5)]
ARRAYS = {  # each with its resolution in mas
    "vlti": (1.2, {"coverage": {"kind": "vlti", "exposures": 3}, "spectrum": {"channels": 6}}),
    "chara": (0.47, {"coverage": {"kind": "chara", "exposures": 3}, "spectrum": {"channels": 8}}),
    "mask": (
        31.0,
        {
            "coverage": {"kind": "custom", "latitude": -24.6, "exposures": 4, "stations": dict(enumerate(_HOLES))},
            "spectrum": {"channels": 4, "wave_min": "2.08um", "wave_max": "2.2um"},
        },
    ),
}


def observed(array: str, stars: list[dict], seed: int, noise: dict = NIGHT, **coverage):
    settings = ARRAYS[array][1]
    settings = {
        "seed": seed,
        "coverage": settings["coverage"] | coverage,
        "spectrum": settings["spectrum"] | {"smearing": True},
        "noise": noise,
    }
    return dataset_of(simulated(settings, stars)[0])


def multiple(seed: int):
    """Return two or three stars, brightest first, and their data."""
    random, array = np.random.default_rng([20, seed]), list(ARRAYS)[seed % 3]
    beam, count = ARRAYS[array][0], 2 + seed // 3 % 2
    fluxes = np.sort([1, *(log_uniform(random, 0.03, 1) for _ in range(count - 1))])[::-1]
    stars = [{"east": 0.0, "north": 0.0, "diameter": beam * random.uniform(0, 1.2) * (array != "mask")}]
    while len(stars) < count:
        position = somewhere(random, beam * log_uniform(random, 2, 30))
        if all(np.hypot(position["east"] - s["east"], position["north"] - s["north"]) > 2 * beam for s in stars):
            stars.append(position)
    stars = [star | {"flux": flux} for star, flux in zip(stars, fluxes / fluxes.sum(), strict=True)]
    return stars, observed(array, stars, seed)


@dataclass(frozen=True)
class Outcome:
    is_right: bool
    deviations: tuple[float, ...] = ()  # errors over their stated deviations


def judge_multiple(seed: int) -> Outcome:
    """Right means every source and no other, within 0.3 resolution elements and 20% in flux."""
    stars, data = multiple(seed)
    sources = reconstruct(data, load_config(None, _EXACT)).sources
    if len(sources) != len(stars):
        return Outcome(False)
    found = np.array([s["east_mas"] + 1j * s["north_mas"] for s in sources])
    true = np.array([s["east"] + 1j * s["north"] for s in stars])
    for first in true:  # nearly equal stars may change places in the list
        gaps = np.abs((found - found[0])[:, None] - (true - first))
        pairs = [(source, stars[n], true[n] - first) for source, n in zip(sources, gaps.argmin(axis=1), strict=True)]
        is_placed = gaps.min(axis=0).max() < 0.3 * data.resolution
        if is_placed and all(abs(source["flux"] / star["flux"] - 1) < 0.2 for source, star, _ in pairs):
            errors = [(s["flux"] - star["flux"]) / s["std"]["flux"] for s, star, _ in pairs]
            errors += [
                (s[key] - sources[0][key] - truth) / np.hypot(s["std"][key], sources[0]["std"][key])
                for s, _, position in pairs[1:]
                for key, truth in (("east_mas", position.real), ("north_mas", position.imag))
            ]
            sized = [(s, star) for s, star, _ in pairs if s["diameter_mas"]]
            errors += [(s["diameter_mas"] - star.get("diameter", 0)) / s["std"]["diameter_mas"] for s, star in sized]
            return Outcome(True, tuple(errors))
    return Outcome(False)


def _single(seed: int, *companions: dict):
    random, array = np.random.default_rng([7, seed]), list(ARRAYS)[seed % 2]
    star = {"flux": 1 - sum(c["flux"] for c in companions), "diameter": ARRAYS[array][0] * random.uniform(0.3, 2.5)}
    return observed(array, [star, *companions], seed, NIGHT | {"gain": 0.03, "offset": "1deg", "spoilt": 0.02})


def judge_single(seed: int) -> Outcome:
    return Outcome(len(reconstruct(_single(seed)).sources) == 1)


def judge_limit(seed: int) -> Outcome:
    """Put a companion at the contrast limit that a single star's result states, and look for it."""
    random = np.random.default_rng([8, seed])
    if not (limits := reconstruct(_single(seed)).solution.contrast_limits):
        return Outcome(False)
    separation, flux = limits[random.integers(7)]
    sources = reconstruct(_single(seed, {"flux": flux} | somewhere(random, separation))).sources
    return Outcome(len(sources) == 2 and abs(sources[1]["separation_mas"] / separation - 1) < 0.15)


def _mover(seed: int, speed: float):
    random, array = np.random.default_rng([24, seed]), list(ARRAYS)[seed % 2]
    beam, flux = ARRAYS[array][0], log_uniform(random, 0.05, 0.45)
    rates = dict(zip(RATES, somewhere(random, speed * beam * log_uniform(random, 0.3, 5)).values(), strict=True))
    stars = [
        {"flux": 1 - flux, "diameter": 0.5 * beam},
        {"flux": flux} | somewhere(random, beam * log_uniform(random, 3, 15)),
    ]
    data = observed(array, [stars[0], stars[1] | rates], seed, exposures=5, nights=[60000.2])
    return rates, reconstruct(data, load_config(None, {"model.motion": "linear" if speed else "auto"})).sources


def judge_rates(seed: int) -> Outcome:
    """A companion moves by 0.08 to 1.25 resolution elements in one night."""
    rates, sources = _mover(seed, 1)
    if len(sources) != 2 or RATES[0] not in sources[1]:
        return Outcome(False)
    return Outcome(True, tuple((sources[1][key] - rates[key]) / sources[1]["std"][key] for key in RATES))


def judge_still(seed: int) -> Outcome:
    return Outcome(not any("mjd" in source for source in _mover(seed, 0)[1]))


def judge_orbit(seed: int) -> Outcome:
    """Right means that every element is within three deviations of the truth."""
    random, array = np.random.default_rng([25, seed]), list(ARRAYS)[seed % 2]
    beam, period, ratio = ARRAYS[array][0], log_uniform(random, 5, 500), log_uniform(random, 0.05, 1)
    angles = np.degrees(np.arccos(random.uniform(-0.95, 0.95))), random.uniform(0, 180), random.uniform(0, 360)
    values = [
        period,
        beam * log_uniform(random, 3, 12),
        random.uniform(0, 0.7),
        *angles,
        60000 + period * random.random(),
    ]
    truth = dict(zip(ELEMENTS, values, strict=True))
    days = random.choice(round(max(period * random.uniform(1.2, 5), 40)), random.integers(8, 16), replace=False)
    stars = [{"flux": 1 / (1 + ratio), "diameter": 0.5 * beam}, {"flux": ratio / (1 + ratio), "orbit": truth}]
    data = observed(array, stars, seed, exposures=3, hours=[-1, 1], nights=(60000.2 + np.sort(days)).tolist())
    sources = reconstruct(data, load_config(None, _EXACT | {"model.motion": "orbit"})).sources
    if len(sources) != 2 or not (orbit := sources[1].get("orbit")):
        return Outcome(False)
    deviations = orbit_deviations(orbit, truth)
    return Outcome(bool(np.abs(deviations).max() < 3), deviations)


def orbit_deviations(orbit: dict, truth: dict) -> tuple[float, ...]:
    """Return the error of each element over its stated deviation."""
    errors = {name: orbit[name] - truth[name] for name in ELEMENTS}
    errors["periastron_deg"] -= 180 * round(errors["node_deg"] / 180)
    turns = {"node_deg": 180, "periastron_deg": 360, "t0_mjd": truth["period_days"]}
    errors |= {name: (errors[name] + turn / 2) % turn - turn / 2 for name, turn in turns.items()}
    return tuple(errors[name] / orbit["std"][name] for name in ELEMENTS)
