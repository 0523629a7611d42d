"""The search's first guesses: one body, which may have a core or a background, and Gaussian companions.

They are stated scenes like a user's, and only say where and how large the object is. Lengths are in mas.
"""

from dataclasses import dataclass, replace

import numpy as np

from oirecon.core.grid import Grid, unit_flux
from oirecon.model.parts.geometric import FWHM_PER_SIGMA
from oirecon.model.parts.source import FWHM_PER_DIAMETER, LARGEST_STAR
from oirecon.model.quantities import PLACE, QUANTITIES, SHAPES
from oirecon.model.specification import Free, Setting, StatedPart
from oirecon.model.stated import StatedScene
from oirecon.operators.blur import blur
from oirecon.search import tuning

BODIES = ("gaussian", "disc", "ring")
BODY, CORE, BACKGROUND = "body", "core", "background"  # any other part is a companion
SIZES = {"gaussian": "fwhm", "disc": "diameter", "ring": "radius"}


def part_of(shape: str, **settings: Setting) -> StatedPart:
    """Return a grey part that is neutral but for the ``settings``. Its flux has bounds, and so no rank."""
    neutral: dict[str, Setting] = {name: QUANTITIES[name].neutral for name in (*SHAPES[shape], "index")}
    return StatedPart(shape, neutral | {"flux": Free(high=1.0)} | settings)


@dataclass(frozen=True)
class Companion:
    flux: float
    position: np.ndarray
    fwhm: float


@dataclass(frozen=True)
class SimpleModel:
    scene: StatedScene
    cost: float = np.inf  # the sum of its squared residuals

    @property
    def resolution(self) -> float:
        return self.scene.unknowns.scales.resolution

    @property
    def body(self) -> str:
        return self.scene.unknowns.parts[BODY].shape

    @property
    def is_star(self) -> bool:
        """A star's background stands for the companions that are still to be found."""
        return BACKGROUND in self.scene.names

    def flux(self, name: str) -> float:
        return self.scene.values.get((name, "flux"), 0.0)

    @property
    def core(self) -> float:
        """Return the share of the body's flux that is in a point at its centre."""
        return self.flux(CORE) / (self.flux(CORE) + self.flux(BODY))

    @property
    def _major(self) -> float:
        return self.scene.values[BODY, SIZES[self.body]] * (2 if self.body == "ring" else 1)

    @property
    def diameter(self) -> float:
        """Return the FWHM of a Gaussian, or the diameter of a disc or ring, as if it were round."""
        values = self.scene.values
        flattening = np.cos(np.radians(values.get((BODY, "inclination"), 0))) / values.get((BODY, "axis_ratio"), 1)
        darkening = values.get((BODY, "limb_darkening"), 0)  # a darkened disc counts as a smaller, even one
        return self._major * float(np.sqrt(flattening * 4 / (4 + darkening)))

    @property
    def disc_diameter(self) -> float:
        """Return that of a uniform disc with the body's second moment."""
        if self.body == "ring":
            blurring = 4 / FWHM_PER_SIGMA * self.scene.values[BODY, "width"] / self._major
            return self.diameter * float(np.hypot(2**0.5, blurring))
        return self.diameter / FWHM_PER_DIAMETER if self.body == "gaussian" else self.diameter

    @property
    def reach(self) -> float:
        """Return the radius that holds nearly all the light of the body."""
        if self.body == "ring":
            return self._major / 2 + self.scene.values[BODY, "width"]
        return self._major * (1.2 if self.body == "gaussian" else 0.55)

    @property
    def companions(self) -> dict[str, Companion]:
        values, names = self.scene.values, [name for name in self.scene.names if name not in (BODY, CORE, BACKGROUND)]
        return {n: Companion(self.flux(n), np.array([values[n, a] for a in PLACE]), values[n, "fwhm"]) for n in names}

    @property
    def has_only_stars_beside_it(self) -> bool:
        largest = max((companion.fwhm for companion in self.companions.values()), default=0) / FWHM_PER_DIAMETER
        return largest < LARGEST_STAR * self.resolution

    @property
    def is_compact(self) -> bool:
        """Tell whether the body and its companions could all be stars."""
        is_small = self.disc_diameter < (LARGEST_STAR if self.is_star else 3) * self.resolution
        return is_small and self.has_only_stars_beside_it

    def keeping(self, names: list[str]) -> "SimpleModel":
        """Return its body with only some of the other parts."""
        scene, kept = self.scene, [name for name in self.scene.names if name in (BODY, *names)]
        total = sum(map(self.flux, kept))
        values = scene.values | {(name, "flux"): self.flux(name) / total for name in kept}
        own = replace(scene, parts=tuple(scene.parts[scene.names.index(name)] for name in kept))
        own = replace(own, unknowns=replace(scene.unknowns, parts={name: scene.unknowns.parts[name] for name in kept}))
        return replace(self, scene=own.near(values))

    def without_stars(self) -> "SimpleModel":
        return self.keeping([])

    def within(self, radius: float) -> "SimpleModel":
        near = [name for name, companion in self.companions.items() if np.hypot(*companion.position) <= radius]
        return self.keeping([CORE, BACKGROUND, *near])

    def describe(self) -> str:
        name = "star" if self.is_star else self.body.replace("gaussian", "Gaussian")
        text = f"a {name} of {self.diameter:.3g} mas"
        if max(self.core, self.flux(BACKGROUND)) > tuning.FAINT:
            text += " with a background" if self.is_star else " with a core"
        if count := len(self.companions):
            text += " and 1 more component" if count == 1 else f" and {count} more components"
        return text

    def draw(self, grid: Grid, centre: np.ndarray) -> np.ndarray:
        """Return a (1, rows, columns) image, slightly blurred, with ``centre`` at its origin."""
        scene = self.scene
        image = np.sum([scene.fluxes[n] * scene.parts[n].shape.draw(grid, centre) for n in scene.drawn], axis=0)
        return unit_flux(np.maximum(blur(image, max(0.6 * self.resolution / grid.pixel, 1)), 1e-30))
