"""The search for a cube: the grey scene with spectra, and the table of stages in which that meets its rivals."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from oirecon.core.channels import Channels
from oirecon.core.dataset import Dataset
from oirecon.fitting.linear import Linear
from oirecon.fitting.posterior import Posterior, fit_scene, refine
from oirecon.likelihood.noise.prior import usual_variances
from oirecon.model.parts.source import Source
from oirecon.model.scene import Scene
from oirecon.search import tuning
from oirecon.search.competition import Stage, by_evidence, compete
from oirecon.search.cubes.channels import spectral_patterns
from oirecon.search.cubes.scenes import coloured, like_sketch, with_coloured_surfaces
from oirecon.search.cubes.setup import cube_setup
from oirecon.search.cubes.sketch import sketch
from oirecon.search.finalists import carried_noise
from oirecon.search.setup import Setup


def _fitted(scene: Scene, grey: Posterior, channels: Channels, setup: Setup, is_rival: bool) -> Posterior:
    images, noise = sum(part.shape.count for part in scene.parts), grey.noise
    if setup.observed.rules.constrain and not noise.is_usual:  # what it took for calibration may have been colour
        noise = replace(noise, variances=usual_variances(setup.observed.data))
    fit = fit_scene(
        setup.observed,
        scene,
        carried_noise(replace(grey, scene=scene, noise=noise), setup),
        tuning.ROUNDS,
        effective_parameters=grey.laplace.effective_parameters + 30 * images + len(channels),
        round_steps=tuning.CUBE_STEPS,
    )
    if fit.noise.is_usual and not (is_rival or fit.converged):
        fit = refine(setup.observed, fit, tuning.ROUNDS, round_steps=tuning.CUBE_STEPS)
    if is_rival:
        setup.log("cube", 1, fit)
    return fit


@dataclass(frozen=True)
class _Moves:
    """Rivals for a scene whose spectra alone leave ``patterns`` in the residuals."""

    grey: Posterior
    starts: list[Scene]  # the grey scenes with spectra
    channels: Channels
    profile: np.ndarray | None
    patterns: int

    @property
    def is_lone_star(self) -> bool:
        return len(self.grey.scene.parts) == len(self.grey.scene.limbs) == 1

    def surfaces(self, linear: Linear, setup: Setup) -> Iterator[Posterior]:
        """These come first, since diffuse emission would take the light of a surface that has colours."""
        if self.is_lone_star or (self.grey.scene.limbs and not self.grey.noise.is_usual):
            scene = with_coloured_surfaces(self.starts[0], self.channels, self.profile, setup)
            yield _fitted(scene, self.grey, self.channels, setup, is_rival=True)

    def mixture(self, linear: Linear, setup: Setup) -> Iterator[Posterior]:
        """Let the light beside the stars be a few images, unless a lone star fits nearly as well as it did in grey."""
        grey, noise, stars = self.grey, linear.fit.noise, self.starts[-1]
        if self.is_lone_star and noise.is_usual and tuning.CLEARLY_BETTER * noise.strain < grey.noise.strain:
            return
        if not grey.noise.is_usual:  # stars that were found in a poor fit may be anything
            far = (part for part in stars.parts if part.spectra[0].functions is None)
            kept = (part for part in far if isinstance(part.shape, Source) or setup.config.model.background)
            stars = replace(stars, parts=tuple(kept))
        most = min(tuning.IMAGES_PER_PATTERN * self.patterns, tuning.MOST_IMAGES)
        scene = like_sketch(stars, *sketch(grey, setup, self.channels), most, self.channels, self.profile, setup)
        yield _fitted(scene, grey, self.channels, setup, is_rival=True)


def choose_cube(greys: list[Posterior], setup: Setup, data: Dataset) -> tuple[list[Posterior], Setup]:
    """Fit all the data with scenes whose parts have spectra of their own. Return the best."""
    grey, context = greys[0], setup.context
    setup, channels, profile = cube_setup(grey, setup, data)
    context.journal.listener.begin("fitting the cube", 2)
    # Colour can show that a resolved star lies in diffuse emission, where a few channels could not.
    starry = [fit for fit in greys[1:] if len(fit.scene.limbs) > len(grey.scene.limbs)]
    starry.sort(key=lambda fit: fit.laplace.effective_parameters)
    starts = [coloured(fit.scene, channels, profile, setup.resolution) for fit in (grey, *starry[:1])]
    fits = setup.side_by_side(lambda scene: _fitted(scene, grey, channels, setup, is_rival=False), starts)
    for fit in fits:
        setup.log("cube", 0, fit)
    leader = max(fits, key=lambda fit: fit.evidence)
    strengths = spectral_patterns(setup.observed.data, setup.observed.errors(leader.scene), channels)[0]
    moves = _Moves(grey, starts, channels, profile, int(np.count_nonzero(strengths > tuning.ABOVE_NOISE)))
    stages = [Stage("cube", [move], contest=by_evidence) for move in (moves.surfaces, moves.mixture)]
    return compete(leader, stages if moves.patterns else [], setup), setup
