"""Simple models of the sky, in resolution elements: a centred body with a core, and companions."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from oirecon.core.components import disc_visibility
from oirecon.core.grid import Grid, unit_flux

BODIES = ("gaussian", "disc", "ring")
STAR = "star"  # a disc whose core is a background instead: it stands for the companions that are still to be found
# The body: log diameter, two terms of elongation, the logit of the core's flux, and how blurred the edge is.
SIZE, E1, E2, CORE, BLUR = range(5)
BODY_PARAMETERS = 5
# Each companion: the log of its flux over the body's, east, north, and its Gaussian width.
COMPANION_PARAMETERS = 4

_GAUSSIAN = np.pi**2 / np.log(16)  # V = exp(-_GAUSSIAN (FWHM frequency)^2)
_GAUSSIAN_AS_DISC = 1.7  # diameter over FWHM, for equal second moments
_LARGEST = np.log(200.0)  # diameter; anything larger is fully resolved


def _stretched(parameters: np.ndarray, east: np.ndarray, north: np.ndarray, sign: int) -> np.ndarray:
    """Return the length of vectors after an area-preserving stretch (sign 1) or its inverse (sign -1)."""
    a, b = (sign * np.clip(parameters[i], -0.7, 0.7) for i in (E1, E2))
    c = np.sqrt(1 + a**2 + b**2)
    return np.sqrt(((c + a) * east + b * north) ** 2 + (b * east + (c - a) * north) ** 2)


def visibilities(body: str, trials: np.ndarray, uv: np.ndarray, widths: np.ndarray | None = None) -> np.ndarray:
    """Return (frequencies, trials) visibilities, for frequencies in cycles per resolution element.

    ``widths`` are the bandwidths over the wavelengths, if companions are to be smeared.
    """
    u, v = uv.astype(np.float32).T[:, :, None]

    def gaussian(squared: np.ndarray) -> np.ndarray:
        return np.exp(np.maximum(-float(_GAUSSIAN) * squared, -30))

    def distinct(first: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Trials mostly differ in one part alone, so each form of a part is computed once."""
        seen: dict[bytes, int] = {}
        own = trials[:, first : first + count].astype(np.float32)
        which = np.array([seen.setdefault(row.tobytes(), len(seen)) for row in own])
        return np.frombuffer(b"".join(seen), np.float32).reshape(-1, count).T, which

    p, which = distinct(0, BODY_PARAMETERS)
    x = _stretched(p, u, v, 1) * np.exp(np.minimum(p[SIZE], _LARGEST), dtype=np.float32)
    if body == "gaussian":
        shape = gaussian(x**2)
    else:
        shape = (special.j0(np.pi * x) if body == "ring" else disc_visibility(x)) * gaussian((p[BLUR] * x) ** 2)
    core = special.expit(p[CORE])
    total, flux = ((0 if body == STAR else core) + (1 - core) * shape).astype(np.complex64)[:, which], np.float32(1)
    for first in range(BODY_PARAMETERS, trials.shape[1], COMPANION_PARAMETERS):
        (log_ratio, east, north, width), which = distinct(first, COMPANION_PARAMETERS)
        ratio, cycles = np.exp(np.minimum(log_ratio, 5)), u * east + v * north
        amplitude = ratio * gaussian(width**2 * (u**2 + v**2))
        if widths is not None:
            amplitude *= np.sinc(cycles * widths[:, None])
        angle = np.float32(-2 * np.pi) * cycles
        total += (amplitude * (np.cos(angle) + 1j * np.sin(angle)))[:, which]
        flux = flux + ratio[which]
    return total / flux


@dataclass(frozen=True)
class SimpleModel:
    body: str
    parameters: np.ndarray
    cost: float = np.inf
    smeared: bool = False

    @property
    def diameter(self) -> float:
        """Return the FWHM of a Gaussian, or the diameter of a disc or ring."""
        return float(np.exp(min(self.parameters[SIZE], _LARGEST)))

    @property
    def disc_diameter(self) -> float:
        """Return that of a uniform disc with the body's second moment."""
        edge = 0.0 if self.body == "gaussian" else _GAUSSIAN_AS_DISC * self.parameters[BLUR]
        return self.diameter * float(np.hypot({"gaussian": _GAUSSIAN_AS_DISC, "ring": 2**0.5}.get(self.body, 1), edge))

    @property
    def companions(self) -> np.ndarray:
        return self.parameters[BODY_PARAMETERS:].reshape(-1, COMPANION_PARAMETERS)

    @property
    def reach(self) -> float:
        """Return the radius that holds nearly all the light of the body."""
        p = self.parameters
        elongation = np.hypot(*np.clip(p[[E1, E2]], -0.7, 0.7))
        extent = 1.2 if self.body == "gaussian" else 0.5 + min(abs(p[BLUR]), 1.0)
        return float(self.diameter * extent * (elongation + np.hypot(1, elongation)))

    @property
    def is_compact(self) -> bool:
        """Tell whether the body and its companions could all be stars."""
        sizes = _GAUSSIAN_AS_DISC * np.abs(self.companions[:, 3])
        return bool(self.disc_diameter < (8 if self.body == STAR else 3) and (sizes < 8).all())

    @property
    def core(self) -> float:
        """Return the share of the body's flux that is in a point at its centre."""
        return 0.0 if self.body == STAR else float(special.expit(self.parameters[CORE]))

    def plain(self, least: float = 0.98) -> "SimpleModel":
        """Return it as a star, if its core has at ``least`` this share. The rest becomes a background."""
        if self.core < least:
            return self
        parameters = np.array([-1, 0, 0, -self.parameters[CORE], 0, *self.companions.ravel()])
        return replace(self, body=STAR, parameters=parameters)

    def without_stars(self) -> "SimpleModel":
        parameters = self.parameters[:BODY_PARAMETERS].copy()
        parameters[CORE] = -9
        return replace(self, parameters=parameters)

    def within(self, radius: float) -> "SimpleModel":
        near = self.companions[np.hypot(*self.companions[:, 1:3].T) <= radius]
        return replace(self, parameters=np.append(self.parameters[:BODY_PARAMETERS], near))

    def describe(self, resolution: float) -> str:
        text = f"a {self.body.replace('gaussian', 'Gaussian')} of {self.diameter * resolution:.3g} mas"
        if self.parameters[CORE] > -3:
            text += " with a background" if self.body == STAR else " with a core"
        if count := len(self.companions):
            text += " and 1 more component" if count == 1 else f" and {count} more components"
        return text

    def draw(self, grid: Grid, resolution: float, centre: np.ndarray) -> np.ndarray:
        """Return a (1, rows, columns) image, slightly blurred, with ``centre`` (mas) at its origin."""
        east, north = (grid.east + centre[0]) / resolution, (grid.north[:, None] + centre[1]) / resolution
        least = max(0.6, 1.2 * grid.pixel / resolution)

        def gaussian(distance: np.ndarray, width: float) -> np.ndarray:
            return unit_flux(0.5 ** np.minimum((2 * distance / np.hypot(width, least)) ** 2, 200))

        p = self.parameters
        radius, edge = _stretched(p, east, north, -1), abs(p[BLUR]) * self.diameter
        if self.body in ("disc", STAR):
            body = unit_flux(special.erfc((radius - self.diameter / 2) / (0.6 * np.hypot(edge, least))) + 1e-60)
        else:
            body = (
                gaussian(radius - self.diameter / 2, edge) if self.body == "ring" else gaussian(radius, self.diameter)
            )
        image = (1 - self.core) * body + self.core * gaussian(np.hypot(east, north), 0)
        for log_ratio, x, y, width in self.companions:
            image += np.exp(min(log_ratio, 5)) * gaussian(np.hypot(east - x, north - y), width)
        return unit_flux(image)[None]
