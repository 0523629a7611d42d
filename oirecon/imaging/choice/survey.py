"""What every proposal for a scene needs to know, and how its parts are made."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from oirecon.core.dataset import Dataset, epochs_of, labels_of
from oirecon.core.grid import Grid, regrid
from oirecon.imaging.context import Support
from oirecon.imaging.search.geometry import even_size, field_for_image
from oirecon.likelihood.noise.sharing import ROW
from oirecon.scene.cloud import Cloud
from oirecon.scene.limb import Limb
from oirecon.scene.scene import Part, Scene
from oirecon.scene.shape import PLACE, Shape, View
from oirecon.scene.source import Source
from oirecon.scene.spectrum import LOG_FLUX, Spectrum
from oirecon.settings.config import Config
from oirecon.solvers.evidence import Observed, Posterior
from oirecon.solvers.imitation import Guide, imitated

_PIXELS_PER_BEAM = 2.5  # of a cloud: finer ones gain nothing
_LARGEST_SIZE = 128  # pixels on a side of a cloud, above which they grow instead
_LANDMARK = 0.1  # of the brightest part's flux; a fainter star is placed less surely than that part
_DOUBT = 0.02  # log evidence for each value that a richer scene can gain from real errors that the noise model misses
_CLOUD_DOUBT = 3.0  # times as much for a cloud, whose many parameters can follow any error
EVIDENT = 5.0  # a gain in log evidence that justifies a change: odds of 150 to 1


@dataclass(frozen=True)
class Proposal:
    scene: Scene
    name: str
    margin: float = EVIDENT
    rough: bool = False  # it is far from a fit
    guided: bool = False  # it was redrawn, and first has to look like the scene that it comes from


@dataclass(frozen=True)
class Survey:
    observed: Observed
    config: Config
    anchored: bool  # the origin has a meaning
    fixed_field: float | None
    support: Support | None

    @property
    def resolution(self) -> float:
        return self.observed.data.resolution

    @cached_property
    def reference(self) -> float:
        wave = self.observed.data.column("wave")
        return self.config.model.reference_wave or float(wave.min() + wave.max()) / 2

    @cached_property
    def has_colour(self) -> bool:
        wave = self.observed.data.column("wave")
        return bool(np.ptp(wave) > 1e-3 * wave.max())

    @property
    def finds_sources(self) -> bool:
        return self.config.model.find_sources and not self.config.model.stars and self.support is None

    @property
    def may_smear(self) -> bool:
        return self.config.grid.smearing is not False and self.config.grid.sampling != "grid"

    def on(self, data: Dataset) -> "Survey":
        return replace(self, observed=replace(self.observed, data=data))

    def part(self, shape: Shape, flux: float, coloured: bool = False) -> Part:
        return Part(shape, (Spectrum.of(flux, self.reference, coloured=coloured and self.has_colour),))

    def cloud(self, image: np.ndarray, grid: Grid, origin: Any, width: float, centre: Any, power: float = 0) -> Cloud:
        """Return a cloud ``width`` mas wide around ``centre``, like an image whose grid lies at ``origin``."""
        width = min(width, self.fixed_field or np.inf)
        pixel = max(self.resolution / _PIXELS_PER_BEAM, width / _LARGEST_SIZE, self.config.grid.pixel_size or 0)
        own, centre = Grid.square(even_size(width / pixel), pixel), np.rint(np.divide(centre, pixel)) * pixel
        image = regrid(image, grid, own, centre - origin) + 1e-30
        return Cloud.like(image, own, self.resolution, power, self.support, (centre[0], centre[1]))

    def cloud_around(self, image: np.ndarray, grid: Grid, origin: Any = (0, 0), lost: float = 0.005) -> Cloud:
        """Return a cloud whose field leaves out the share ``lost`` of an image on each side, and has room to spare."""
        stays = self.anchored and self.fixed_field is not None
        width, centre = field_for_image(image[None], grid, self.resolution, stays, lost)
        return self.cloud(image, grid, origin, width, centre + origin)

    def resembling(self, scene: Scene, model: Scene) -> Scene:
        guide = Guide(self.observed.frequencies, lambda few: model.respond(View(few, model.smearing)).value)
        return imitated(scene, guide)

    def pinned(self, scene: Scene) -> Scene:
        """Where the data leave the position free, measure it from the brightest star, which also centres smearing."""
        stars = scene.having(Source, Limb)
        if self.anchored or not stars:
            return scene
        primary = max(stars, key=lambda number: scene.fluxes[number])
        if scene.fluxes[primary] < _LANDMARK * scene.fluxes.max():
            return scene
        scene = scene.shifted(scene.parts[primary].shape.place)
        for number in stars:
            part = scene.parts[number]
            parameters = part.shape.parameters.reset(PLACE, part.shape.place, self.resolution * (number != primary))
            scene = scene.replacing(number, replace(part, shape=replace(part.shape, parameters=parameters)))
        return scene

    def linear_fit(self, fit: Posterior, changes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return what (frequencies, count) changes of the visibilities do to the data, that weighted, and the pulls.

        The weighting lets all the scene's parameters, and the shared errors, adjust.
        """
        observed = self.observed
        visibilities = observed.respond(fit.scene).value
        columns = (observed.jacobian(visibilities) @ changes).real.astype(float)
        pull = fit.noise.covariance.solve(observed.term.errors(visibilities)) + fit.laplace.pull_of_step(fit.gradient)
        rounding = 1e-5 * fit.noise.covariance.weight[:, None] * columns
        return columns, fit.laplace.precision(columns) + rounding, -pull

    def gain_from(self, fit: Posterior, changes: np.ndarray) -> float:
        """Return the gain in log evidence from letting in all these changes, each with a deviation of 1."""
        columns, weighted, pull = self.linear_fit(fit, changes)
        score, matrix = pull @ columns, columns.T @ weighted + np.eye(changes.shape[1])
        return float(score @ np.linalg.solve(matrix, score) - np.linalg.slogdet(matrix)[1]) / 2

    def significance(self, fit: Posterior, changes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the best amount of each change on its own, and its error.

        The error is the larger of what the noise model gives, and of how far baselines and nights disagree.
        """
        columns, weighted, pull = self.linear_fit(fit, changes)
        information = np.maximum((columns * weighted).sum(axis=0), 1e-30)
        amount = pull @ columns / information
        votes = self._witnesses @ (weighted * (-self.observed.errors(fit.scene)[:, None] - columns * amount))
        return amount, np.maximum(information**-0.5, np.linalg.norm(votes - votes.mean(axis=0), axis=0) / information)

    @cached_property
    def _witnesses(self) -> sparse.csr_array:
        """Return the matrix that adds up the values of each baseline or triangle in each night."""
        data = self.observed.data
        labels = labels_of(
            epochs_of(data.column("mjd")), data.column("instrument"), *np.sort(data.column("stations"), axis=1).T
        )
        return sparse.csr_array((np.ones(len(labels)), (labels, np.arange(len(labels)))))


def rebased(scene: Scene) -> Scene:
    """Make the parts' fluxes add up to 1 at the reference wavelength, so that new parts can be given shares."""
    shares = scene.shares(np.array([scene.reference]))
    parts = []
    for part, share in zip(scene.parts, shares, strict=True):
        rises = [
            np.log(abs(s)) - spectrum.basis(np.array([scene.reference]))[0] @ spectrum.parameters.values
            for spectrum, s in zip(part.spectra, share[:, 0], strict=True)
        ]
        spectra = (
            s.with_flux(np.exp(s.parameters.values[LOG_FLUX] + rise))
            for s, rise in zip(part.spectra, rises, strict=True)
        )
        parts.append(replace(part, spectra=tuple(spectra)))
    return replace(scene, parts=tuple(parts))


def doubt(fit: Posterior) -> float:
    """Return the further evidence that a richer scene needs, where the data have calibration errors."""
    return _DOUBT * fit.noise.sharing.count * bool(fit.noise.by_group[fit.noise.sharing.group, ROW:].any())


def cloud_doubt(stars: Posterior) -> float:
    """Return the further evidence that a cloud needs against stars alone. Unusual errors may be hiding one."""
    return doubt(stars) * (_CLOUD_DOUBT if stars.noise.is_usual else 1)
