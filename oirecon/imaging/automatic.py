"""The automatic route: the result is the average of the fitted scenes, and its errors are their posterior."""

from dataclasses import dataclass, replace

import numpy as np

from oirecon.core.channels import Channels
from oirecon.core.dataset import Dataset
from oirecon.core.grid import unit_flux
from oirecon.imaging.choice.companions import contrast_limits
from oirecon.imaging.choice.survey import Survey
from oirecon.imaging.context import Context
from oirecon.imaging.picture import Canvas, Member, average, distinct_channels, frame, members_of, sharpened
from oirecon.imaging.search.start import Start
from oirecon.imaging.solution import Solution
from oirecon.imaging.uncertainty.bootstrap import bootstrap
from oirecon.imaging.uncertainty.samples import posterior_maps
from oirecon.imaging.uncertainty.sources import describe_sources
from oirecon.likelihood.noise.model import Noise
from oirecon.scene.cloud import Cloud
from oirecon.scene.layout import components_of, in_image
from oirecon.scene.limb import Limb
from oirecon.scene.scene import Scene
from oirecon.scene.shape import Shape
from oirecon.scene.source import Source
from oirecon.solvers.evidence import NoiseRules, Observed, Posterior, fit_scene
from oirecon.solvers.problem import Estimate

_COMPACT = 0.5  # share of the flux in one star, from which a companion is worth a limit


def describe_scene(scene: Scene) -> str:
    def name(shape: Shape) -> str:
        if isinstance(shape, Cloud):
            field = f"a Gaussian field on {'the root' if shape.power else 'the log'} of the brightness"
            return field + f" in {shape.count} spectral components" * (shape.count > 1)
        if isinstance(shape, Source):
            return "a knot" if shape.is_knot else "a disc" if shape.diameter else "a point"
        return "a limb-darkened star" if isinstance(shape, Limb) else "a background"

    return " + ".join(name(part.shape) for part in scene.parts)


@dataclass(frozen=True)
class _Refit:
    """Fits one of the scenes to resampled data. It holds only what a worker needs."""

    members: list[Member]
    canvas: Canvas
    rules: NoiseRules

    def __call__(self, data: Dataset, random: np.random.Generator) -> Estimate:
        member = self.members[random.choice(len(self.members), p=[m.share for m in self.members])]
        observed, scene = Observed(data, NoiseRules(None, False)), member.fit.scene
        noise = Noise.of(data, member.fit.noise.sizes).settled(observed.errors(scene), self.rules.outliers)
        fit = fit_scene(observed, scene, noise, 1, rough=False, measured=member.fit.laplace.measured.sum())
        components = components_of(fit.scene, member.numbers, self.canvas.wave, member.centre)
        is_alike = components is not None and member is self.members[0]
        return Estimate(unit_flux(replace(member, fit=fit).planes(self.canvas)), components if is_alike else None)


def average_scenes(
    fits: list[Posterior], survey: Survey, data: Dataset, channels: Channels, start: Start | None, context: Context
) -> Solution:
    config, best, resolution = context.config, fits[0], data.resolution
    if config.cube.channels == "auto" and not config.cube.edges:
        channels = distinct_channels(best.scene, channels, resolution)
        context.journal.note(f"chose {len(channels)} planes: neighbouring channels share one while they look the same")
    cube = len(channels) > 1 or any(s.functions is not None for part in best.scene.parts for s in part.spectra)
    grid, centre = frame(best.scene, in_image(best.scene, resolution, cube), len(channels), survey, start)
    canvas = Canvas(grid, channels, np.unique(data.column("wave")))
    members = members_of(fits, grid, centre, cube, survey)
    sky = sharpened(average(members, canvas, resolution), members, canvas, survey)
    if rivals := [member for member in members if not member.agrees]:
        context.journal.warn(
            "another image fits about as well; it is left out of the image, but makes up "
            f"{sum(member.share for member in rivals):.0%} of the samples behind the error maps"
        )
    errors = posterior_maps(members, canvas, sky, survey)
    if config.bootstrap:
        refit = _Refit(members, canvas, survey.observed.rules)
        errors = replace(bootstrap(refit, survey.observed.data, sky.planes, grid, context), samples=errors.samples)
    sources = describe_sources(members[0], canvas.wave, resolution)
    is_single = len(sources) == 1 and sources[0]["flux"] > _COMPACT and survey.finds_sources
    agreeing = [member for member in members if member.agrees]
    return Solution(
        sky,
        tuple((m.share / sum(m.share for m in agreeing), describe_scene(m.fit.scene)) for m in agreeing),
        best.steps,
        best.converged,
        errors,
        sources=tuple(sources),
        contrast_limits=tuple(contrast_limits(best, survey)) if is_single else (),
    )
