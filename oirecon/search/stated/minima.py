"""Finding the minima of a stated model with no guess.

The parts whose positions are fixed come first, from random draws of their priors. Each other part is then put where
the residuals ask for light. After that, one loop applies a table of moves to the best guesses until none gains.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import combinations

import numpy as np

from oirecon.core.dataset import DIFFERENTIAL_KINDS, PHASE_KINDS, Dataset
from oirecon.core.frequencies import Frequencies
from oirecon.fitting.least_squares import least_squares_from_each
from oirecon.likelihood.amplitudes import measured_amplitudes
from oirecon.likelihood.differential import wrap
from oirecon.likelihood.lenient import forgiving, robust
from oirecon.likelihood.noise.model import Noise
from oirecon.likelihood.tied import TiedTerm
from oirecon.model.distributions import Flat
from oirecon.model.quantities import PLACE, QUANTITIES, SIZE
from oirecon.model.shape import View
from oirecon.model.stated import StatedScene
from oirecon.model.unknowns import Values
from oirecon.search.scan import WideField
from oirecon.selection.reduction import thinned

_MOST_VALUES = 200  # of each kind, in the rough search; ample for twenty parameters
_SLACK = 0.5  # of what a crude model misses: a stated one should miss little but the calibration
_DRAWS = 60  # from the prior, for each parameter that is drawn
_DESCENTS = 5  # of the best trials of a move, which is what the time goes on
_STEPS, _DAMPINGS = 6, np.array([1e-4, 0.02, 1.0])  # of each descent
_KEPT = 6  # guesses that are carried along, and returned
_PEAKS = 16  # of a map of the residuals, at which a part is tried
_PASSES, _WORTH_A_PASS = 4, 0.97  # over the moves, and the share to which the last one must have cut the cost
_WIDEST_SCAN = 400.0  # resolution elements
_OTHER_PLACE, _OTHER_SHAPE = 0.5, 0.02  # in resolution elements and in visibility, by which two guesses must differ
_AT_ONCE = 2**17  # visibilities; keeps a batch in the processor's cache


@dataclass(frozen=True)
class Guess:
    latent: np.ndarray
    cost: float  # minus twice the log posterior, on the data that it was fitted to


@dataclass(frozen=True)
class Landscape:
    """The cost of a scene's latent values on some data. With no ``noise`` it is a rough one, which has fewer traps."""

    scene: StatedScene
    view: View
    term: TiedTerm
    noise: Noise | None = None
    absent: frozenset[int] = frozenset()  # parts that have no place yet
    nearby: np.ndarray | None = None  # the errors at a minimum, if only its surroundings are explored

    @staticmethod
    def rough(scene: StatedScene, data: Dataset) -> "Landscape":
        frequencies = Frequencies.of(data)
        term = TiedTerm(data, frequencies, measured_amplitudes(data, frequencies)[0])
        return Landscape(scene, View(frequencies, scene.smearing), term)

    def smeared(self) -> "Landscape":
        return replace(self, scene=replace(self.scene, smearing=True), view=View(self.view.frequencies, True))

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
        return np.hstack([self.misfits(latent) / temperature**0.5, latent[:, ~self.scene.unknowns.is_flat]])

    def _sorted(self, latent: np.ndarray, squares: np.ndarray) -> list[Guess]:
        costs = np.nan_to_num(squares + 2 * self.scene.penalties(self.scene.unknowns.values(latent)), nan=np.inf)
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

    def descended(self, guesses: Sequence[Guess], steps: int = _STEPS) -> list[Guess]:
        starts = np.array([guess.latent for guess in guesses])
        if not starts.size:
            return self.ranked(starts) if guesses else []
        strides = self._strides
        ends, squares = least_squares_from_each(
            lambda t: self._residuals(t * strides), starts / strides, steps, _DAMPINGS
        )
        return self._sorted(ends * strides, squares)

    def best_of(self, latent: np.ndarray, count: int = _DESCENTS) -> list[Guess]:
        """Descend from the best few trials that differ."""
        return self.descended(self.distinct(self.ranked(latent)[: 20 * count], count)) if len(latent) else []

    @cached_property
    def _probes(self) -> View:
        """Return frequencies that were not observed, at which aliases differ."""
        at = self.view.frequencies
        few = at.take(np.union1d(np.arange(0, len(at), len(at) // 40 + 1), at.zero))
        return View(replace(few, uv=few.uv @ np.array([[0.48, 0.64], [-0.64, 0.48]])))

    def distinct(self, guesses: Sequence[Guess], most: int = _KEPT) -> list[Guess]:
        """Return the best guesses that are different skies."""
        guesses, unknowns = sorted(guesses, key=lambda guess: guess.cost), self.scene.unknowns
        values = unknowns.values(np.array([guess.latent for guess in guesses]))
        looks = self.scene.visibilities(values, self._probes, self.absent, rough=True).T
        axes = [values[address] for address in unknowns.addresses if address[1] in PLACE]
        places = np.column_stack([np.zeros(len(guesses)), *axes]) / unknowns.scales.resolution
        kept: list[int] = []
        is_new = np.ones(len(guesses), bool)
        while is_new.any() and len(kept) < most:
            kept.append(first := int(is_new.argmax()))
            has_moved = np.abs(places - places[first]).max(axis=1) > _OTHER_PLACE
            is_new &= has_moved | (np.mean(np.abs(looks - looks[first]) ** 2, axis=1) > _OTHER_SHAPE**2)
        return [guesses[number] for number in kept]

    @cached_property
    def _wide(self) -> WideField:
        unknowns = self.scene.unknowns
        priors = [prior for address, prior in unknowns.priors.items() if address[1] in PLACE]
        reach = np.abs([prior.value(np.array([-3.0, 3.0])) for prior in priors]).max(initial=unknowns.scales.furthest)
        resolution = unknowns.scales.resolution
        return WideField(self.view.frequencies.uv, resolution, min(reach / resolution, _WIDEST_SCAN))

    def peaks(self, latent: np.ndarray, without: frozenset[int]) -> np.ndarray:
        """Return the places where more light would lower the cost, once some parts are taken away, the best first."""
        rest = replace(self, absent=self.absent | without)
        visibilities = rest._visibilities(self.scene.unknowns.values(latent[None]))[:, 0]
        term = self.term.under(self.noise.covariance) if self.noise else self.term
        return self._wide.peaks(term(visibilities)[1])


Move = Callable[[Landscape, Guess, np.random.Generator], Iterator[np.ndarray]]  # yields sets of latent trials


def _copies(landscape: Landscape, guess: Guess, count: int) -> Values:
    return landscape.scene.unknowns.values(np.tile(guess.latent, (count, 1)))


def _groups(scene: StatedScene) -> dict[str, frozenset[int]]:
    """Return the parts that have a free position of their own, each with all the parts that share it."""
    sources, names = scene.unknowns.sources, scene.names
    leaders = dict.fromkeys(name for name, parameter in scene.unknowns.addresses if parameter in PLACE)
    leaders_of = [{sources.get((name, axis), ("", ""))[0] for axis in PLACE} for name in names]
    return {leader: frozenset(n for n in scene.roaming if leader in leaders_of[n]) for leader in leaders}


def _placed(
    landscape: Landscape, guess: Guess, name: str, peaks: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """Return trials with one part at each of the peaks that its bounds allow, in several fluxes and shapes."""
    unknowns = landscape.scene.unknowns
    for axis, coordinates in zip(PLACE, range(2), strict=True):
        if (prior := unknowns.priors.get((name, axis))) and not isinstance(prior, Flat):
            low, high = prior.value(np.array([-4.0, 4.0]))
            peaks = peaks[(peaks[:, coordinates] >= low) & (peaks[:, coordinates] <= high)]
    forms = 3 * (1 + sum(address[0] == name and address[1] not in (*PLACE, "flux") for address in unknowns.addresses))
    count = forms * (_PEAKS + 2)
    values, drawn = _copies(landscape, guess, count), unknowns.values(unknowns.draw(random, count))
    positions = np.repeat(peaks[:_PEAKS], forms, axis=0)
    for address in (address for address in unknowns.free if address[0] == name):
        if address[1] in PLACE:  # the last trials are drawn from the prior
            values[address] = np.append(positions[:, PLACE.index(address[1])], drawn[address][len(positions) :])
        elif address[1] == "flux":
            values[address] = np.resize([values[address][0], 0.03, 0.25], count)
        elif QUANTITIES[address[1]] is SIZE:  # most companions are small
            small = drawn[address] * (np.arange(count) % forms // 3 / (forms // 3)) ** 2
            values[address] = np.maximum(small, 0.3 * unknowns.scales.resolution)
        elif address[1] not in ("index", "temperature"):
            values[address] = drawn[address]
    return unknowns.latent(values)


def relocations(landscape: Landscape, guess: Guess, random: np.random.Generator) -> Iterator[np.ndarray]:
    """Take each part that can move away, and put it back where the residuals then ask for light."""
    for name, group in _groups(landscape.scene).items():
        yield _placed(landscape, guess, name, landscape.peaks(guess.latent, group), random)


def redrawings(landscape: Landscape, guess: Guess, random: np.random.Generator) -> Iterator[np.ndarray]:
    """Draw about half of one part's parameters from their priors again."""
    scene, addresses = landscape.scene, landscape.scene.unknowns.addresses
    for name in (name for number, name in enumerate(scene.names) if number not in landscape.absent):
        own = np.array([part == name and parameter not in PLACE for part, parameter in addresses], bool)
        of_form = [address for address in addresses if address[0] == name and address[1] not in (*PLACE, "flux")]
        if count := _DRAWS // 2 * len(of_form):
            is_drawn = own & (random.random((count, len(own))) < 0.6)
            yield np.where(is_drawn, scene.unknowns.draw(random, count), guess.latent)


def exchanges(landscape: Landscape, guess: Guess, random: np.random.Generator) -> Iterator[np.ndarray]:
    """Turn the sky by 180 degrees, and let each two parts change places. Amplitudes can hardly tell these apart."""
    scene, unknowns = landscape.scene, landscape.scene.unknowns
    values = _copies(landscape, guess, 1)
    turned = {a: -value for a, value in values.items() if a[1] in PLACE}
    turned |= {a: value + 180 for a, value in values.items() if QUANTITIES[a[1]].period == 360}
    trials = [values | turned] if turned.keys() & unknowns.free.keys() else []
    anchor = next((scene.names[n] for n in scene.drawn if n not in scene.roaming), None)
    for one, other in combinations((scene.names[number] for number in scene.drawn), 2):
        shared = unknowns.parts[one].settings.keys() & unknowns.parts[other].settings.keys()
        trial = values | {
            (a, parameter): values[b, parameter] for a, b in ((one, other), (other, one)) for parameter in shared
        }
        for axis in PLACE if (anchor, "east") in values else ():
            assert anchor
            shift = values[anchor, axis] - trial[anchor, axis]
            trial |= {address: value + shift for address, value in trial.items() if address[1] == axis}
        trials.append(trial)
    if trials:
        yield np.vstack([unknowns.latent(trial) for trial in trials])


ROUGH_MOVES: tuple[Move, ...] = (redrawings, relocations, exchanges)
FINE_MOVES: tuple[Move, ...] = (relocations, exchanges)  # faint parts show only once the noise is known


def improved(
    landscape: Landscape,
    guesses: list[Guess],
    moves: Sequence[Move],
    random: np.random.Generator,
    descents: int = _DESCENTS,
) -> list[Guess]:
    """Apply the moves to the best guess, again and again while they gain."""
    guesses = landscape.distinct(landscape.descended(guesses))
    for _ in range(_PASSES):
        before = guesses[0].cost
        for move in moves:
            new = [
                guess for trials in move(landscape, guesses[0], random) for guess in landscape.best_of(trials, descents)
            ]
            guesses = landscape.distinct(guesses + new)
        if guesses[0].cost > _WORTH_A_PASS * before:
            break
    return guesses


def _first_bodies(on: Callable[[Dataset], Landscape], data: Dataset, random: np.random.Generator) -> list[Guess]:
    """Fit the amplitudes alone. Short baselines have not passed a null, so they lead there from further away."""
    whole = on(data)
    unknowns, names = whole.scene.unknowns, whole.scene.names
    drawn = [a for a in unknowns.addresses if names.index(a[0]) not in whole.absent or a[1] == "flux"]
    trials = unknowns.draw(random, _DRAWS * len(drawn) + 1)
    middle = np.quantile(data.column("longest_leg"), 0.4)
    from_short = on(data.where(lambda o: o.longest_leg <= middle)).best_of(trials, len(drawn) + 1)
    return whole.distinct([*whole.descended(from_short), *whole.best_of(trials, len(drawn) + 1)])


def _from_the_starts(scene: StatedScene, guesses: list[Guess]) -> list[Guess]:
    """Return the best guess with the values that the user gave it to start from."""
    unknowns = scene.unknowns
    if not (starts := {a: np.array([free.start]) for a, free in unknowns.free.items() if free.start is not None}):
        return []
    return [Guess(unknowns.latent(unknowns.values(guesses[0].latent[None]) | starts)[0], np.inf)]


def rough_minima(
    scene: StatedScene, data: Dataset, may_smear: bool, random: np.random.Generator
) -> tuple[StatedScene, list[Guess]]:
    """Return the scene, smeared if it ``may`` be and a far part asks for that, and its best minima."""
    kinds = set(data.observables) - {*DIFFERENTIAL_KINDS, "t3amp"} or set(data.observables)
    data = forgiving(thinned(data.without(*set(data.observables) - kinds), _MOST_VALUES), _SLACK)
    amplitudes = data.without(*PHASE_KINDS) if kinds - set(PHASE_KINDS) else data
    groups = _groups(scene)
    if len(scene.roaming) == len(scene.drawn) and groups:  # something has to have fringes
        del groups[next(iter(groups))]
    absent = frozenset().union(*groups.values())

    def on(own: Dataset, absent: frozenset[int] = absent) -> Landscape:
        return replace(Landscape.rough(scene, own), absent=absent)

    guesses, full, even = _first_bodies(on, amplitudes, random), on(data), on(amplitudes)
    for name, group in groups.items():
        hosts, before = guesses[:2], full
        full = replace(full, absent=full.absent - group)
        trials = []
        for host in hosts:
            place = partial(_placed, full, host, name, random=random)
            trials += [place(peaks=each.peaks(host.latent, before.absent)) for each in (before, even)]
        forms = [full, full.smeared()] if may_smear and not full.scene.smearing else [full]
        best = [form.ranked(np.vstack(trials)) for form in forms]
        full, ranked = min(zip(forms, best, strict=True), key=lambda pair: pair[1][0].cost)
        guesses = full.distinct(full.descended(full.distinct(ranked, 2 * _DESCENTS)))
        even = replace(even, absent=full.absent)
    return full.scene, improved(full, guesses + _from_the_starts(scene, guesses), ROUGH_MOVES, random)
