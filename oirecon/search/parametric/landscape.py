"""The cost of a stated scene's latent values, for many trials at once, and descents on it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from oirecon.core.dataset import PHASE_KINDS, Dataset
from oirecon.fitting.least_squares import least_squares_from_each
from oirecon.fitting.posterior import NoiseRules, Observed
from oirecon.likelihood.differential import wrap
from oirecon.likelihood.lenient import robust
from oirecon.likelihood.noise.model import Noise
from oirecon.likelihood.tied import TiedTerm
from oirecon.model.quantities import PLACE
from oirecon.model.shape import View
from oirecon.model.stated import StatedScene
from oirecon.model.unknowns import Values
from oirecon.search import tuning
from oirecon.search.scan import WideField

_DAMPINGS = np.array([1e-4, 0.02, 1.0])  # from a Newton step to a short one
_AT_ONCE = 2**17  # visibilities; keeps a batch in the processor's cache


@dataclass(frozen=True)
class Guess:
    latent: np.ndarray
    cost: float  # minus twice the log posterior, on the data that it was fitted to


@dataclass(frozen=True)
class Landscape:
    """The cost of a scene's latent values on some data. With no ``noise`` it is a rough one, which has fewer traps."""

    scene: StatedScene
    observed: Observed
    noise: Noise | None = None
    absent: frozenset[int] = frozenset()  # parts that have no place yet
    nearby: np.ndarray | None = None  # the errors at a minimum, if only its surroundings are explored
    scans: dict[float, WideField] = field(default_factory=dict)  # by radius; shared with its copies for other scenes

    @staticmethod
    def rough(scene: StatedScene, data: Dataset) -> "Landscape":
        return Landscape(scene, Observed(data, NoiseRules(None, False)))

    @property
    def view(self) -> View:
        return self.observed.views[self.scene.smearing]

    @property
    def term(self) -> TiedTerm:
        """The soft term needs measured amplitudes to hold the phases against."""
        has_amplitudes = set(self.observed.data.observables) - set(PHASE_KINDS)
        return self.observed.soft_term if has_amplitudes and not self.noise else self.observed.term

    @property
    def _prior_weight(self) -> float:
        """A rough landscape has widened errors, against which the whole prior would outweigh a faint part."""
        return 1.0 if self.noise else tuning.ROUGH_PRIOR

    def _visibilities(self, values: Values) -> np.ndarray:
        return self.scene.visibilities(values, self.view, self.absent, rough=self.noise is None)

    def _errors(self, visibilities: np.ndarray, noise: Noise) -> np.ndarray:
        """Near a minimum, half turns of a phase do not count. They come in steps at the nulls, which trap a chain."""
        errors = self.term.errors(visibilities)
        if self.nearby is not None:
            phases, before = noise.sharing.is_phase, self.nearby[noise.sharing.is_phase, None]
            errors[phases] = before + wrap(2 * (errors[phases] - before)) / 2
        return errors

    def misfits(self, latent: np.ndarray) -> np.ndarray:
        """Return (trials, n) residuals of the data, whose squares add up to minus twice the log likelihood."""
        size, batches = max(_AT_ONCE // len(self.view.frequencies), 8), []
        for first in range(0, len(latent), size):
            visibilities = self._visibilities(self.scene.unknowns.values(latent[first : first + size]))
            if self.noise:
                batches.append(self.noise.covariance.whitened(self._errors(visibilities, self.noise)))
            else:
                batches.append(robust(self.term.residuals(visibilities)))
        return np.vstack(batches)

    def _residuals(self, latent: np.ndarray) -> np.ndarray:
        temperature = self.noise.temperature if self.noise else 1.0
        return np.hstack(
            [self.misfits(latent) / temperature**0.5, self._prior_weight**0.5 * latent[:, ~self.scene.unknowns.is_flat]]
        )

    def _sorted(self, latent: np.ndarray, squares: np.ndarray) -> list[Guess]:
        costs = np.nan_to_num(
            squares + 2 * self._prior_weight * self.scene.penalties(self.scene.unknowns.values(latent)), nan=np.inf
        )
        return [Guess(latent[number], float(costs[number])) for number in np.argsort(costs)]

    def ranked(self, latent: np.ndarray) -> list[Guess]:
        return self._sorted(latent, (self._residuals(latent) ** 2).sum(axis=1))

    @cached_property
    def _strides(self) -> np.ndarray:
        """Return the longest step of each latent value that a descent may take: a fringe, for a position."""
        unknowns, strides = self.scene.unknowns, []
        for address in unknowns.addresses:
            slope = np.ptp(unknowns.priors[address].value(np.array([-0.05, 0.05]))) / 0.1
            strides.append(min(unknowns.scales.resolution / slope, 0.6) if address[1] in PLACE else 0.6)
        return np.array(strides)

    def descended(self, guesses: Sequence[Guess], steps: int = tuning.DESCENT_STEPS) -> list[Guess]:
        starts = np.array([guess.latent for guess in guesses])
        if not starts.size:
            return self.ranked(starts) if guesses else []
        strides = self._strides
        ends, squares = least_squares_from_each(
            lambda t: self._residuals(t * strides), starts / strides, steps, _DAMPINGS
        )
        return self._sorted(ends * strides, squares)

    def best_of(self, latent: np.ndarray, count: int = tuning.DESCENTS) -> list[Guess]:
        """Descend from the best few trials that differ."""
        return self.descended(self.distinct(self.ranked(latent)[: 20 * count], count)) if len(latent) else []

    @cached_property
    def _probes(self) -> View:
        """Return frequencies that were not observed, at which aliases differ."""
        at = self.view.frequencies
        few = at.take(np.union1d(np.arange(0, len(at), len(at) // 40 + 1), at.zero))
        return View(replace(few, uv=few.uv @ np.array([[0.48, 0.64], [-0.64, 0.48]])))

    def distinct(self, guesses: Sequence[Guess], most: int = tuning.KEPT_MINIMA, by_place: bool = False) -> list[Guess]:
        """Return the best guesses that are different skies, or that differ ``by_place`` of some part."""
        guesses, unknowns = sorted(guesses, key=lambda guess: guess.cost), self.scene.unknowns
        values = unknowns.values(np.array([guess.latent for guess in guesses]))
        looks = np.zeros((len(guesses), 1))
        if not by_place:
            looks = self.scene.visibilities(values, self._probes, self.absent, rough=True).T
        axes = [values[address] for address in unknowns.addresses if address[1] in PLACE]
        places = np.column_stack([np.zeros(len(guesses)), *axes]) / unknowns.scales.resolution
        kept: list[int] = []
        is_new = np.ones(len(guesses), bool)
        while is_new.any() and len(kept) < most:
            kept.append(first := int(is_new.argmax()))
            has_moved = np.abs(places - places[first]).max(axis=1) > tuning.SAME_PLACE
            is_new &= has_moved | (np.mean(np.abs(looks - looks[first]) ** 2, axis=1) > tuning.SAME_VISIBILITY**2)
        return [guesses[number] for number in kept]

    @property
    def _wide(self) -> WideField:
        unknowns = self.scene.unknowns
        priors = [prior for address, prior in unknowns.priors.items() if address[1] in PLACE]
        reach = np.abs([prior.value(np.array([-3.0, 3.0])) for prior in priors]).max(initial=unknowns.scales.furthest)
        radius = min(reach / unknowns.scales.resolution, 2 * tuning.LARGEST)
        if radius not in self.scans:
            self.scans[radius] = WideField(self.view.frequencies.uv, unknowns.scales.resolution, radius)
        return self.scans[radius]

    def peaks(self, latent: np.ndarray, without: frozenset[int] = frozenset()) -> np.ndarray:
        """Return the places where more light would lower the cost, once some parts are taken away, the best first."""
        rest = replace(self, absent=self.absent | without)
        visibilities = rest._visibilities(self.scene.unknowns.values(latent[None]))[:, 0]
        term = self.term.under(self.noise.covariance) if self.noise else self.term
        return self._wide.peaks(term(visibilities)[1])
