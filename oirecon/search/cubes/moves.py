"""The moves of the search for a cube: those of the grey search with spectra, and those that only colour can suggest."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from oirecon.fitting.linear import Linear
from oirecon.fitting.posterior import Observed, Posterior, fit_scene, refine
from oirecon.likelihood.noise.prior import usual_variances
from oirecon.model.parts.source import Source
from oirecon.model.scene import Scene
from oirecon.search import tuning
from oirecon.search.competition import Move
from oirecon.search.cubes.channels import spectral_patterns
from oirecon.search.cubes.colouring import Colouring, steady
from oirecon.search.cubes.mixture import like_sketch
from oirecon.search.cubes.sketch import sketch
from oirecon.search.cubes.stars import with_envelopes, with_peaks_as_stars
from oirecon.search.finalists import carried_noise
from oirecon.search.halving import Candidate, fit_candidate
from oirecon.search.moves.hypotheses import AROUND_A_LIMB, SHELLS, candidates
from oirecon.search.setup import Setup


def is_far_ahead(fit: Posterior, other: Posterior) -> bool:
    """Compare two fits that have each learned their own noise."""
    return fit.evidence > other.evidence + tuning.PLAUSIBLE_FOR_A_CUBE * other.noise.temperature


def raced(one: Posterior, other: Posterior, observed: Observed) -> tuple[Posterior, Posterior]:
    """Give the fit that trails more rounds, while it may yet draw level. Some forms settle far sooner than others."""
    fits = [one, other]
    for _ in range(tuning.RACING_ROUNDS):
        behind, ahead = np.argsort([fit.evidence for fit in fits])
        if fits[behind].optimistic_evidence < fits[ahead].evidence:
            break
        fits[behind] = refine(observed, fits[behind], 1)
    return fits[0], fits[1]


def splits(linear: Linear, setup: Setup) -> Iterator[Candidate]:
    """Light whose colour changes from place to place may be several parts, each of which keeps its shape."""
    scene = linear.fit.scene
    if scene.lines or not setup.finds_sources:
        return
    if not scene.limbs and (starry := with_peaks_as_stars(scene, setup)):
        yield Candidate(steady(starry), like=scene)
    if scene.limbs or not scene.compact:
        for hypothesis in AROUND_A_LIMB if scene.limbs else SHELLS:  # singly, as two starts of one form both count
            for candidate in candidates([hypothesis], scene, setup):
                yield replace(candidate, scene=steady(candidate.scene))


@dataclass(frozen=True)
class CubeMoves:
    greys: list[Posterior]  # the best first
    colouring: Colouring
    whole: Observed  # the rivals meet on a part of these data

    def in_colour(self, move: Callable[[Linear, Setup], Iterator[Candidate]]) -> Move:
        """Return a move whose new parts get spectra."""
        return lambda *args: (replace(each, scene=self.colouring.with_spectra(each.scene)) for each in move(*args))

    def first_fit(self, scene: Scene, setup: Setup) -> Posterior:
        """Fit a scene that has just left the grey one, with a noise of its own."""
        grey, observed = self.greys[0], setup.observed
        noise, expected = grey.noise, grey.laplace.effective_parameters
        if observed.rules.constrain and not noise.is_usual:  # what it took for calibration may have been colour
            noise = replace(noise, variances=usual_variances(observed.data))
        noise = carried_noise(replace(grey, scene=scene, noise=noise), setup)
        if scene.lines:  # the continuum is known, and would be spoilt while the gas is far from a fit
            *continuum, shape, ratio = scene.blocks
            held = (replace(block, spread=0 * block.spread) for block in continuum)
            gas = fit_scene(observed, scene.with_blocks([*held, shape, ratio]), noise, 1)
            scene, expected = (
                scene.with_blocks([*continuum, *gas.scene.blocks[-2:]]),
                expected + gas.laplace.effective_parameters,
            )
            fit = fit_scene(observed, scene, gas.noise, tuning.ROUNDS - 1, rough=False, effective_parameters=expected)
        else:
            fit = fit_scene(observed, scene, noise, tuning.ROUNDS, effective_parameters=expected + tuning.OF_COLOUR)
        setup.log(f"cube: {fit.scene.name}", 0, fit)
        return fit

    def cluster(self, linear: Linear, setup: Setup) -> Iterator[Posterior]:
        """Where stars differ in their lines, no smooth change and no single gas can fit."""
        if linear.fit.noise.is_usual or not setup.finds_sources:
            return
        grey = self.greys[0].scene
        scene = with_peaks_as_stars(grey, setup) or grey
        if len(scene.compact) > 1:
            scene = with_envelopes(scene, setup)
            fit = refine(setup.observed, self.first_fit(self.colouring.with_spectra(scene), setup), tuning.ROUNDS)
            yield fit_candidate(setup, fit.noise, fit, learn=True)

    def forms(self, linear: Linear, setup: Setup) -> Iterator[Candidate | Posterior]:
        """The other forms are dear, and are not tried once a mixture is far ahead."""
        leader = linear.fit
        if mixture := self._mixture(leader, setup):
            leader, mixture = raced(leader, mixture, setup.observed)
            if not is_far_ahead(leader, mixture):
                yield mixture
            if is_far_ahead(mixture, leader):
                return
            if leader is not linear.fit:
                yield leader
        scene, (best, *others) = leader.scene, self.greys
        if (evolving := self.colouring.evolving(scene)).key != scene.key:
            yield Candidate(evolving, rough=False)
        elif steady(scene).key != scene.key and len(scene.drawn) > 1 and not scene.lines:
            yield Candidate(steady(scene))
        for fit in others[: tuning.CUBE_RIVALS] if scene.key == self.colouring(best.scene).key else ():
            if fit.score < best.score + tuning.PLAUSIBLE:
                yield Candidate(self.colouring(fit.scene), like=scene)

    def _patterns(self, leader: Posterior) -> int:
        """Return how many the residuals hold, if a mixture may explain them."""
        scene, is_usual = leader.scene, leader.noise.is_usual
        strengths = spectral_patterns(self.whole.data, self.whole.errors(scene), self.colouring.channels)[0]
        is_lone_star = scene.limbs and not scene.diffuse
        has_gained_stars = len(scene.compact) > len(self.greys[0].scene.compact)
        is_weak = strengths[0] < (tuning.BEYOND_GAS if scene.lines else tuning.BEYOND_SMOOTH_CHANGE)
        if is_usual and (is_lone_star or has_gained_stars or is_weak):
            return 0
        return int(np.count_nonzero(strengths > tuning.ABOVE_NOISE))

    def _mixture(self, leader: Posterior, setup: Setup) -> Posterior | None:
        """Let the light beside the grey scene's stars be a few images, each with a spectrum."""
        if not (patterns := self._patterns(leader)):
            return None
        grey, channels = self.greys[0], self.colouring.channels
        stars = self.colouring.with_spectra(grey.scene)
        if not grey.noise.is_usual:  # stars that were found in a poor fit may be anything
            far = (part for part in stars.parts if part.spectra[0].functions is None)
            kept = (part for part in far if isinstance(part.shape, Source) or setup.config.model.background)
            stars = replace(stars, parts=tuple(kept))
        most = min(tuning.IMAGES_PER_PATTERN * patterns, tuning.MOST_IMAGES)
        scene = like_sketch(stars, *sketch(grey, setup, channels), most, channels, self.colouring.profile, setup)
        return self.first_fit(scene, setup)
