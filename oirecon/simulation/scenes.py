"""Built-in scenes. Each is drawn on coordinates that run from -1 to 1, and varies with the seed."""

from collections.abc import Callable

import numpy as np

from oirecon.core.grid import Grid, unit_flux
from oirecon.operators.blur import blur

_SUBPIXELS = 3


class _Canvas:
    """Shapes of unit flux, on axes turned by a random angle."""

    def __init__(self, size: int, random: np.random.Generator) -> None:
        self.random, self.between = random, random.uniform
        fine = size * _SUBPIXELS
        axis = ((np.arange(fine) - _SUBPIXELS // 2) / _SUBPIXELS - size // 2) / (size / 2)
        self.z = (axis + 1j * axis[:, None]) * np.exp(2j * np.pi * random.random())
        self.smallest = 1 / size

    def place(self, near: float, far: float) -> complex:
        return self.between(near, far) * np.exp(2j * np.pi * self.random.random())

    def tilted(self, ratio: float) -> np.ndarray:
        return self.z.real + 1j * self.z.imag / ratio

    def blob(self, sigma: float, at: complex = 0, ratio: float = 1.0) -> np.ndarray:
        return unit_flux(np.exp(-0.5 * np.abs((self.tilted(ratio) - at) / max(sigma, self.smallest)) ** 2))

    def point(self, at: complex = 0) -> np.ndarray:
        return self.blob(0.012, at)

    def disc(self, radius: float, at: complex = 0, darkening: float = 0.0) -> np.ndarray:
        inside = np.maximum(1 - np.abs((self.z - at) / max(radius, self.smallest)) ** 2, 0)
        return unit_flux((inside > 0) * (1 - darkening * (1 - np.sqrt(inside))))

    def ring(self, radius: float, width: float, ratio: float, skew: float) -> np.ndarray:
        z = self.tilted(ratio)
        side = 1 + skew * np.cos(np.angle(z) - self.between(0, 2 * np.pi))
        return unit_flux(np.exp(-0.5 * ((np.abs(z) - radius) / width) ** 2) * side)

    def mottle(self, count: int, reach: float, size: float, contrast: float) -> np.ndarray:
        pattern = np.ones(self.z.shape)
        for _ in range(count):
            spot = self.blob(size * self.between(0.6, 1.4), self.place(0.15 * reach, reach))
            pattern *= 1 + self.between(-contrast, contrast) * spot / spot.max()
        return pattern


def _ring(c: _Canvas) -> np.ndarray:
    """A thick lopsided ring around a faint star, like LkHa 101."""
    ring = c.ring(c.between(0.27, 0.33), c.between(0.08, 0.1), c.between(0.85, 1), c.between(0.6, 0.8))
    return ring + 0.2 * c.disc(0.5, darkening=1) + 0.04 * c.blob(0.04)


def _discs(c: _Canvas) -> np.ndarray:
    return c.disc(c.between(0.17, 0.22), -0.2) + c.between(0.25, 0.5) * c.disc(c.between(0.09, 0.13), 0.3)


def _binary(c: _Canvas) -> np.ndarray:
    return c.disc(c.between(0.05, 0.09), -0.1) + c.between(0.12, 0.5) * c.disc(0.04, c.between(0.3, 0.55))


def _spotted(c: _Canvas) -> np.ndarray:
    radius = c.between(0.35, 0.5)
    return c.disc(radius, darkening=c.between(0.2, 0.7)) * c.mottle(6, 0.85 * radius, 0.2 * radius, 0.7)


def _companion(c: _Canvas) -> np.ndarray:
    """A resolved star with a faint companion far out."""
    return c.disc(c.between(0.1, 0.2), darkening=0.5) + c.between(0.02, 0.06) * c.point(c.place(0.55, 0.85))


def _cluster(c: _Canvas) -> np.ndarray:
    stars = [c.between(0.2, 1) * c.blob(c.between(0, 0.06), c.place(0.1, 0.6)) for _ in range(c.random.integers(3, 7))]
    return np.sum(stars, axis=0)


def _young_star(c: _Canvas) -> np.ndarray:
    """An unresolved star inside a thin inclined ring."""
    ring = c.ring(c.between(0.25, 0.45), c.between(0.03, 0.07), c.between(0.45, 0.9), c.between(0.2, 0.8))
    return ring + c.between(0.15, 0.7) * c.point()


def _envelope(c: _Canvas) -> np.ndarray:
    cloud = c.blob(c.between(0.2, 0.3), c.place(0, 0.08), c.between(0.5, 0.9)) * c.mottle(3, 0.4, 0.1, 0.8)
    return cloud + c.between(0.2, 0.8) * c.disc(c.between(0.07, 0.14)) + 0.05 * c.point(c.place(0.3, 0.6))


def _spiral(c: _Canvas) -> np.ndarray:
    turns, fade = c.between(0.9, 1.5), c.between(1.5, 3)
    steps = np.linspace(0, 1, 50)
    arm = [np.exp(-fade * t) * c.blob(0.035 + 0.05 * t, 0.6 * t * np.exp(2j * np.pi * turns * t)) for t in steps]
    return np.sum(arm, axis=0)


def _shell(c: _Canvas) -> np.ndarray:
    """A star inside a clumpy shell with a sharp outer edge."""
    outer = c.between(0.4, 0.55)
    depth = [np.sqrt(np.maximum(r**2 - np.abs(c.z) ** 2, 0)) for r in (outer, 0.75 * outer)]
    shell = unit_flux((depth[0] - depth[1]) * c.mottle(5, outer, 0.12, 0.8))
    return shell + c.between(0.3, 1) * c.disc(c.between(0.06, 0.12), darkening=0.4)


def _lobes(c: _Canvas) -> np.ndarray:
    """A disc seen edge on: two unequal lobes and a dark lane."""
    lane = 1 - np.exp(-((c.z.imag / c.between(0.05, 0.09)) ** 4))
    return c.blob(c.between(0.18, 0.26), 0, 0.7) * lane * np.where(c.z.imag > 0, 1, c.between(0.3, 0.7))


def _rotator(c: _Canvas) -> np.ndarray:
    """A flattened star with a bright pole."""
    z = c.tilted(c.between(0.7, 0.9)) / c.between(0.25, 0.4)
    return (np.abs(z) < 1) * (0.4 + np.exp(-(np.abs(z - 1j * c.between(0.3, 0.7)) ** 2) / 0.4))


SCENES: dict[str, Callable[[_Canvas], np.ndarray]] = {
    "ring": _ring,
    "discs": _discs,
    "binary": _binary,
    "spotted": _spotted,
    "companion": _companion,
    "cluster": _cluster,
    "young-star": _young_star,
    "envelope": _envelope,
    "spiral": _spiral,
    "shell": _shell,
    "lobes": _lobes,
    "rotator": _rotator,
}


def draw_scene(name: str, size: int, random: np.random.Generator) -> np.ndarray:
    """Return a (1, size, size) image of unit flux."""
    fine = SCENES[name](_Canvas(size, random))
    return unit_flux(fine.reshape(1, size, _SUBPIXELS, size, _SUBPIXELS).mean(axis=(2, 4)))


def power_law_cube(image: np.ndarray, wave: np.ndarray, spread: float, random: np.random.Generator) -> np.ndarray:
    """Return x_l = x_1 (wave_1 / wave_l)^alpha, with the paper's field of spectral indices alpha.

    That field is the blurred image plus a Gaussian random field. Here each part has a standard deviation of
    1, and ``spread`` multiplies their sum.
    """
    parts = blur(image[0], 3), blur(random.standard_normal(image.shape[1:]), max(image.shape) / 8)
    weight = image[0] / image.sum()
    alpha = sum(
        (p - (weight * p).sum()) / (np.sqrt((weight * (p - (weight * p).sum()) ** 2).sum()) or 1) for p in parts
    )
    return image * (wave[0] / wave)[:, None, None] ** np.clip(spread * alpha, -30, 30)


def scene_grid(size: int, resolution: float, beams: float) -> Grid:
    """Return a grid whose field is ``beams`` resolution elements wide."""
    return Grid.square(size, beams * resolution / size)
