"""V = sum_c f_c (wave / reference)^index_c V_c / sum_c f_c (wave / reference)^index_c

A scene whose first part is an image on pixels, after SPARCO (Kluska et al. 2014). A background and any stars stand
beside it. Every spectrum is a power law, and the fluxes f add up to 1, so the table COMPONENTS can hold it.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from oirecon.core.grid import Grid
from oirecon.core.motion import Motion
from oirecon.model.parameters import Parameters
from oirecon.model.parts.background import Background
from oirecon.model.parts.moving import Moving
from oirecon.model.parts.source import LOG_DIAMETER, Source
from oirecon.model.scene import Part, Scene
from oirecon.model.shape import POSITION, Response, Shape, Star, View, constant_response
from oirecon.model.spectrum import COLOUR, LOG_FLUX, Spectrum

# The rows and the columns of a composite's table.
IMAGE, BACKGROUND, FIRST_STAR = range(3)
FLUX, INDEX, EAST, NORTH, DIAMETER = range(5)
KEYS = ("flux", "index", "east_mas", "north_mas", "diameter_mas")
_NO_LIGHT = -1000.0  # a log flux whose exponential is exactly 0
_FAINTEST = 1e-9  # a flux that changes no visibility, but whose logarithm still has a derivative


@dataclass(frozen=True)
class Pixels(Shape):
    """Stands for the image. Whoever holds its pixels supplies their visibilities, and draws them."""

    parameters: Parameters = field(default_factory=lambda: Parameters.of([], []))
    visibilities: np.ndarray = field(default_factory=lambda: np.zeros(0))

    name = "an image"

    def respond(self, view: View) -> Response:
        return constant_response(self.visibilities)

    def draw(self, grid: Grid, centre: np.ndarray) -> np.ndarray:
        return np.zeros((1, *grid.shape))


def uniform_disc(position: np.ndarray, diameter: float, motion: Motion | None = None) -> Source:
    """Return the only star that COMPONENTS can hold. It lies at ``position`` on the date of its motion."""
    star = Source.uniform(position, diameter)
    if motion is None:
        return star
    return Moving.along(star.shifted(motion.track(motion.mjd)[0]), motion, 0 * motion.values)


def _with_power_law(part: Part, flux: float, index: float) -> Part:
    """What was free stays so. A negative flux is that of a background, in data that are normalised above 1."""
    own = np.log(abs(flux) / len(part.spectra)) if flux else _NO_LIGHT
    spectra = tuple(replace(s, parameters=Parameters.of([own, index], s.parameters.spread)) for s in part.spectra)
    return Part(part.shape, spectra, -1 if flux < 0 else 1)


def power_law(shape: Shape, flux: float, index: float, reference: float) -> Part:
    """Return a part with a fixed flux and index."""
    return _with_power_law(Part(shape, (Spectrum(Parameters.of([0, 0], 0), reference),) * shape.count), flux, index)


def _row(part: Part) -> list[float]:
    shape = part.shape
    position = shape.position if len(shape.parameters) else (0, 0)
    return [part.flux, part.index, *position, shape.diameter if isinstance(shape, Star) else 0]


def _with_row(part: Part, row: np.ndarray) -> Part:
    shape = part.shape
    if len(shape.parameters):
        shape = shape.shifted(shape.position - row[[EAST, NORTH]])
    if isinstance(shape, Source) and row[DIAMETER] not in (0, shape.diameter):
        shape = replace(shape, parameters=shape.parameters.reset(LOG_DIAMETER, np.log(row[DIAMETER])))
    return _with_power_law(replace(part, shape=shape), row[FLUX], row[INDEX])


@dataclass(frozen=True)
class Mixture:
    """The visibilities of a composite, as the fibres dim them."""

    value: np.ndarray
    image_share: np.ndarray  # of each
    slopes: Callable[[np.ndarray], np.ndarray]  # takes a gradient in them to one in the table


@dataclass(frozen=True)
class Composite(Scene):
    _free_fluxes = None  # none need fill what the fixed ones leave, since the image's flux is set to do that

    @staticmethod
    def of(image_flux: float, image_index: float, reference: float, *beside: Part) -> "Composite":
        """It always has a background, which is dark unless one of the parts ``beside`` the image is a background."""
        backgrounds = [part for part in beside if isinstance(part.shape, Background)]
        background = backgrounds[-1] if backgrounds else power_law(Background(), 0, image_index, reference)
        stars = (part for part in beside if not isinstance(part.shape, Background))
        return Composite((power_law(Pixels(), image_flux, image_index, reference), background, *stars))

    @staticmethod
    def from_table(table: np.ndarray, reference: float, motions: Mapping[int, Motion] | None = None) -> "Composite":
        """``motions`` are those of the stars that move, by row."""
        shapes: list[Shape] = [Pixels(), Background()]
        for number, row in enumerate(table[FIRST_STAR:], FIRST_STAR):
            shapes.append(uniform_disc(row[[EAST, NORTH]], row[DIAMETER], motions.get(number) if motions else None))
        rows = zip(shapes, table, strict=True)
        return Composite(tuple(power_law(shape, row[FLUX], row[INDEX], reference) for shape, row in rows))

    @property
    def image(self) -> Part:
        return self.parts[IMAGE]

    @property
    def background(self) -> Part:
        return self.parts[BACKGROUND]

    @property
    def beside(self) -> tuple[Part, ...]:
        """Return the stars, and any stated parts that are held with them."""
        return self.parts[FIRST_STAR:]

    @property
    def table(self) -> np.ndarray:
        return np.array([_row(part) for part in self.parts], float)

    @property
    def rows(self) -> list[dict[str, float]]:
        """Return the table as the summary gives it."""
        return [dict(zip(KEYS, row, strict=True)) for row in self.table.tolist()]

    @property
    def free(self) -> np.ndarray:
        """Tell which entries of the table are to be fitted. The image has the flux that the others leave."""
        free = np.zeros((len(self.parts), len(KEYS)), bool)
        for row, part in zip(free, self.parts, strict=True):
            row[[FLUX, INDEX]] = part.spectra[0].parameters.spread > 0
            row[[EAST, NORTH]] = part.shape.parameters.spread[POSITION].any()
        free[IMAGE, FLUX] = False
        return free

    def with_table(self, table: np.ndarray) -> "Composite":
        return Composite(tuple(_with_row(part, row) for part, row in zip(self.parts, table, strict=True)))

    def with_free_values(self, values: np.ndarray) -> "Composite":
        table = self.table
        table[self.free] = values
        table[IMAGE, FLUX] = 1 - table[BACKGROUND:, FLUX].sum()
        return self.with_table(table)

    def with_free_background(self) -> "Composite":
        """Free the flux of a background that holds light. A negative one would trade with a pedestal in the image."""
        if self.background.flux <= 0:
            return self
        spectrum = Spectrum.of(self.background.flux, self.reference, self.background.index)
        return Composite((self.image, replace(self.background, spectra=(spectrum,)), *self.beside))

    def light(self, wave: np.ndarray) -> np.ndarray:
        """Return the (parts, wavelengths) shares of the light. A negative background is no light."""
        fluxes = np.array([max(part.flux, 0) * (wave / self.reference) ** part.index for part in self.parts])
        return fluxes / fluxes.sum(axis=0)

    def mix(self, of_image: np.ndarray, view: View) -> Mixture:
        """``of_image`` are the (frequencies,) visibilities of the pixels."""
        parts = [part if part.flux else _with_power_law(part, _FAINTEST, part.index) for part in self.parts]
        scene = Composite((replace(parts[IMAGE], shape=Pixels(visibilities=of_image)), *parts[BACKGROUND:]))
        response, (waves, which) = scene.dimmed_response(view), view.waves

        def slopes(gradient: np.ndarray) -> np.ndarray:
            pieces = iter(scene.pieces(response.vjp(gradient[:, None])[0]))
            table = np.zeros((len(parts), len(KEYS)))
            for row, part in zip(table, parts, strict=True):
                of_shape, of_spectrum = next(pieces), np.sum([next(pieces) for _ in part.spectra], axis=0)
                row[FLUX], row[INDEX] = of_spectrum[LOG_FLUX] / part.flux, of_spectrum[COLOUR]
                row[[EAST, NORTH]] = of_shape[POSITION] if len(of_shape) else 0
            table[:, FLUX] -= table[IMAGE, FLUX]
            return table

        return Mixture(response.value, scene.shares(waves)[IMAGE][0, which], slopes)
