"""Random skies of four kinds, each with the model that a user would state, and its visibilities written out anew."""

from dataclasses import dataclass

import numpy as np
from scipy import special

REFERENCE = 1.625e-6
ANYWHERE = {"east": "free", "north": "free"}
COMPANION = {"companion": {"shape": "point", **ANYWHERE}}


@dataclass(frozen=True)
class Case:
    kind: str
    truth: dict  # by part, each parameter under its key in the summary
    stated: dict  # as model.parts
    simpler: dict  # a rival that lacks something, or has another shape

    @property
    def richer(self):
        """A rival with a part too many."""
        return self.stated | {"extra": {"shape": "point", **ANYWHERE}}

    def visibilities(self, u, v, wave):
        """Take frequencies in cycles per mas."""
        fluxes = {name: p["flux"] * (wave / REFERENCE) ** p.get("index", 0) for name, p in self.truth.items()}
        total = sum(fluxes[name] * _of_part(self.stated[name]["shape"], p, u, v) for name, p in self.truth.items())
        return total / sum(fluxes.values())

    def observe(self, frequencies, smearing):
        return self.visibilities(*frequencies.uv.T, frequencies.wave)


def _of_part(shape, part, u, v):
    shift = np.exp(-2j * np.pi * (u * part.get("east_mas", 0) + v * part.get("north_mas", 0)))
    if shape in ("point", "background"):
        return shift if shape == "point" else 0 * shift
    pa = np.radians(part.get("pa_deg", 0))
    minor = np.cos(np.radians(part.get("inclination_deg", 0))) / part.get("axis_ratio", 1)
    along, across = u * np.sin(pa) + v * np.cos(pa), (u * np.cos(pa) - v * np.sin(pa)) * minor
    q = np.hypot(along, across) + 1e-12
    if shape == "disc":
        order, x = part.get("limb_darkening", 0) / 2 + 1, np.pi * part["diameter_mas"] * q
        return shift * special.gamma(order + 1) * special.jv(order, x) * (2 / x) ** order
    blur = np.exp(-((np.pi * part["fwhm_mas" if shape == "gaussian" else "width_mas"] * q) ** 2) / np.log(16))
    if shape == "gaussian":
        return shift * blur
    # A ring is a sum of points around it.
    angles, bright = np.linspace(0, 2 * np.pi, 128, endpoint=False), np.radians(part.get("bright_pa_deg", 0)) - pa
    weights = 1 + part.get("modulation", 0) * np.cos(angles - np.arctan2(np.sin(bright) / minor, np.cos(bright)))
    cycles = part["radius_mas"] * (np.outer(along, np.cos(angles)) + np.outer(across, np.sin(angles)))
    return shift * blur * (np.exp(-2j * np.pi * cycles) @ weights) / weights.sum()


def _between(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _companion(random, beam, brightest):
    separation, angle = _between(random, 2, 25) * beam, random.uniform(0, 2 * np.pi)
    place = {"east_mas": separation * np.sin(angle), "north_mas": separation * np.cos(angle)}
    return {"flux": _between(random, 0.02, brightest), **place}


def darkened_star(random, beam):
    star = {"flux": 1.0, "diameter_mas": random.uniform(3, 9) * beam, "limb_darkening": random.uniform(0.1, 0.8)}
    stated = {"star": {"shape": "disc", "limb_darkening": "free"}}
    return Case("a darkened star", {"star": star}, stated, {"star": {"shape": "disc"}})


def binary(random, beam):
    companion = _companion(random, beam, 0.45)
    star = {"flux": 1 - companion["flux"], "diameter_mas": random.uniform(0.6, 2.5) * beam}
    alone = {"star": {"shape": "disc"}}
    simpler = alone | {"background": {"shape": "background"}}
    return Case("a binary", {"star": star, "companion": companion}, alone | COMPANION, simpler)


def ringed_star(random, beam):
    """Ten free parameters."""
    radius, star, background = random.uniform(2, 7) * beam, random.uniform(0.2, 0.6), random.uniform(0.03, 0.15)
    ring = {"flux": 1 - star - background, "radius_mas": radius, "width_mas": random.uniform(0.2, 0.6) * radius}
    ring |= {
        "inclination_deg": random.uniform(20, 65),
        "pa_deg": random.uniform(0, 180),
        "index": random.uniform(-1, 2),
    }
    ring |= {"modulation": random.uniform(0.15, 0.8), "bright_pa_deg": random.uniform(0, 360)}
    truth = {
        "star": {"flux": star, "diameter_mas": random.uniform(0.6, 1.2) * beam, "index": -4},
        "ring": ring,
        "background": {"flux": background},
    }
    stated = {
        "star": {"shape": "disc", "index": -4},
        "ring": {"shape": "ring", "modulation": "free", "index": "free"},
        "background": {"shape": "background"},
    }
    simpler = stated | {"ring": {"shape": "gaussian", "axis_ratio": "free", "index": "free"}}
    return Case("a star, a ring and a background", truth, stated, simpler)


def enveloped_binary(random, beam):
    companion, star = _companion(random, beam, 0.2), random.uniform(0.25, 0.6)
    envelope = {"flux": 1 - star - companion["flux"], "fwhm_mas": random.uniform(2, 7) * beam}
    envelope |= {"axis_ratio": random.uniform(1.2, 2.5), "pa_deg": random.uniform(0, 180)}
    alone = {"star": {"shape": "point"}, "envelope": {"shape": "gaussian", "axis_ratio": "free"}}
    truth = {"star": {"flux": star}, "envelope": envelope, "companion": companion}
    return Case("a binary in an envelope", truth, alone | COMPANION, alone)


KINDS = (darkened_star, binary, ringed_star, enveloped_binary)
