"""The data and the settings that every scene is fitted under."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from oirecon.core.dataset import AMPLITUDE_KINDS, DIFFERENTIAL_KINDS, Dataset, spans_a_band
from oirecon.core.grid import Grid
from oirecon.core.running.executor import Item, Value
from oirecon.fitting.initial_fit import Guide, fitted_to_guide
from oirecon.fitting.posterior import NOISE_SLACK, Observed, Posterior
from oirecon.likelihood.prediction import sky_visibilities
from oirecon.model.layout import extent, overview
from oirecon.model.light import Light
from oirecon.model.scene import Part, Scene
from oirecon.model.shape import POSITION, Shape, View
from oirecon.model.sky import Sky
from oirecon.model.spectrum import Spectrum
from oirecon.model.truth import blurred_snr
from oirecon.run.context import Context
from oirecon.run.journal import Row
from oirecon.run.noise_rules import noise_rules
from oirecon.search import tuning
from oirecon.selection.channels import steady_band
from oirecon.selection.reduction import reduced
from oirecon.settings.config import Config


@dataclass(frozen=True)
class Setup:
    observed: Observed
    context: Context
    anchored: bool  # the origin has a meaning
    whole: Dataset  # before it was made smaller
    given: Dataset  # with all its channels and kinds

    @staticmethod
    def of(data: Dataset, cube: bool, context: Context) -> "Setup":
        """Leave out triple amplitudes, which have yet to be vetted, and differential values, which need a cube."""
        given, data = data, steady_band(data) if cube else data
        data = data.without("t3amp") if "v2" in data else data
        data = data.without(*DIFFERENTIAL_KINDS) if set(data.observables) - set(DIFFERENTIAL_KINDS) else data
        observed = Observed(reduced(data, tuning.COMPETING_VALUES), noise_rules(context.config), tuning.SCORE_TOLERANCE)
        return Setup(observed, context, context.is_anchored(data), data, given)

    def on(self, data: Dataset, noise_slack: float = NOISE_SLACK) -> "Setup":
        return replace(self, observed=Observed(data, self.observed.rules, noise_slack=noise_slack))

    @property
    def config(self) -> Config:
        return self.context.config

    @cached_property
    def resolution(self) -> float:
        return self.observed.data.resolution

    @cached_property
    def reference(self) -> float:
        return self.config.model.reference_wave or self.observed.data.middle_wave

    @cached_property
    def has_colour(self) -> bool:
        return spans_a_band(self.observed.data.column("wave"))

    @property
    def saw_every_channel(self) -> bool:
        return all(len(own) == len(self.given[kind]) for kind, own in self.whole.observables.items())

    @property
    def finds_sources(self) -> bool:
        return self.config.finds_sources

    @property
    def may_smear(self) -> bool:
        return self.config.grid.smearing is not False and self.config.grid.sampling != "grid"

    def is_dimmed(self, scene: Scene) -> bool:
        """Tell whether the fibres of the data differ in what they pass of a scene."""
        corners = np.array(extent(scene, scene.drawn, self.resolution))
        return self.observed.frequencies.dims_light_at(np.abs(corners).max())

    def has_phase_centre(self, scene: Scene) -> bool:
        """Tell whether an image of the scene must keep its origin."""
        return self.anchored or scene.smearing or self.is_dimmed(scene)

    def may_add_background(self, scene: Scene | None = None) -> bool:
        # With no calibrated amplitudes, a background is the same as a fainter total.
        data, has_one = self.observed.data, scene is not None and len(scene.drawn) < len(scene.parts)
        is_measurable = any(kind in data and data[kind].order.min() < 0 for kind in AMPLITUDE_KINDS)
        return is_measurable and self.config.model.background is None and not (has_one or self.config.model.parts)

    def side_by_side(self, function: Callable[[Item], Value], items: Sequence[Item], *shared: object) -> list[Value]:
        """Use all the cores. The results refer to these data, and to what else is ``shared``, as they would on one."""
        return self.context.executor.side_by_side(function, items, [self.observed.data, *shared])

    def part(self, shape: Shape, flux: float, coloured: bool = False) -> Part:
        return Part(shape, (Spectrum.of(flux, self.reference, coloured=coloured and self.has_colour),))

    def light(self, image: np.ndarray, grid: Grid, origin: Any = (0, 0)) -> Light:
        fixed = self.context.fixed_field
        return Light(
            image,
            grid,
            np.array(origin, float),
            self.resolution,
            widest=fixed or np.inf,
            finest=self.config.grid.pixel_size or 0,
            stays=self.anchored and fixed is not None,
            support=self.context.support,
        )

    def log(self, stage: str, start: int, fit: Posterior) -> None:
        """Add a row for the end of a fit. Its objective is the score."""
        journal, data = self.context.journal, self.observed.data
        squares = (self.observed.errors(fit.scene) / data.column("error")) ** 2
        figures: Row = {f"chi2_{kind}": float(squares[part].mean()) for kind, part in data.slices.items()}
        if journal.recorder.truth:
            image, grid, _ = overview(fit.scene, data.resolution)
            figures["snr_db"] = blurred_snr(Sky(image, grid), journal.recorder.truth, data.resolution)
        journal.log_fit(stage, start, fit.steps, fit.score, figures)

    def resembling(self, scene: Scene, model: Scene) -> Scene:
        guide = Guide(self.observed.frequencies, lambda few: model.respond(View(few, model.smearing)).value)
        return fitted_to_guide(scene, guide)

    def resembling_sky(self, scene: Scene, sky: Sky) -> Scene:
        guide = Guide(self.observed.frequencies, lambda few: sky_visibilities(sky, few.uv, few.wave, few.band))
        return fitted_to_guide(scene, guide)

    def pinned(self, scene: Scene) -> Scene:
        """Where the data leave the position free, measure it from the brightest star, which also centres smearing."""
        still = [number for number in scene.stars if number not in scene.moving]
        if self.anchored or not still:
            return scene
        primary = scene.brightest(still)
        if scene.fluxes[primary] < tuning.BRIGHT * scene.fluxes.max():
            return scene
        scene = scene.shifted(scene.parts[primary].shape.position)
        for number in still:
            star, spread = scene.stars[number], 0 if number == primary else self.resolution
            parameters = star.parameters.reset(POSITION, star.position, spread)
            scene = scene.with_shape(number, replace(star, parameters=parameters))
        return scene
