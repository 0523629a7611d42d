"""Finding the minima of a stated model with no guess.

The parts whose positions are fixed come first, from random draws of their priors. Each other part is then put where
the residuals ask for light. After that, one loop applies a table of moves to the best guesses until none gains.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np

from oirecon.core.dataset import DIFFERENTIAL_KINDS, PHASE_KINDS, Dataset
from oirecon.likelihood.lenient import forgiving
from oirecon.model.distributions import Flat
from oirecon.model.quantities import PLACE, QUANTITIES, SIZE
from oirecon.model.stated import StatedScene
from oirecon.model.unknowns import Values
from oirecon.search import tuning
from oirecon.search.parametric.landscape import Guess, Landscape
from oirecon.selection.reduction import thinned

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
    count = forms * (tuning.PEAKS + 2)
    values, drawn = _copies(landscape, guess, count), unknowns.values(unknowns.draw(random, count))
    positions = np.repeat(peaks[: tuning.PEAKS], forms, axis=0)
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
        if count := tuning.DRAWS // 2 * len(of_form):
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
    descents: int = tuning.DESCENTS,
) -> list[Guess]:
    """Apply the moves to the best guess, again and again while they gain."""
    guesses = landscape.distinct(landscape.descended(guesses))
    for _ in range(tuning.MOST_PASSES):
        before = guesses[0].cost
        for move in moves:
            new = [
                guess for trials in move(landscape, guesses[0], random) for guess in landscape.best_of(trials, descents)
            ]
            guesses = landscape.distinct(guesses + new)
        if guesses[0].cost > tuning.PROMISING * before:
            break
    return guesses


def _first_bodies(on: Callable[[Dataset], Landscape], data: Dataset, random: np.random.Generator) -> list[Guess]:
    """Fit the amplitudes alone. Short baselines have not passed a null, so they lead there from further away."""
    whole = on(data)
    unknowns, names = whole.scene.unknowns, whole.scene.names
    drawn = [a for a in unknowns.addresses if names.index(a[0]) not in whole.absent or a[1] == "flux"]
    trials = unknowns.draw(random, tuning.DRAWS * len(drawn) + 1)
    middle = np.quantile(data.column("longest_leg"), 0.4)
    from_short = on(data.where(lambda o: o.longest_leg <= middle)).best_of(trials, len(drawn) + 1)
    return whole.distinct([*whole.descended(from_short), *whole.best_of(trials, len(drawn) + 1)])


def _shrunk(landscape: Landscape, guess: Guess) -> Guess:
    """Return it with all its parts unresolved, since a body may have grown to stand for a companion that is missing."""
    unknowns, values = landscape.scene.unknowns, _copies(landscape, guess, 1)
    small = {a: np.minimum(own, unknowns.scales.resolution) for a, own in values.items() if QUANTITIES[a[1]] is SIZE}
    return Guess(unknowns.latent(values | small)[0], np.inf)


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
    data = forgiving(thinned(data.without(*set(data.observables) - kinds), tuning.ROUGH_VALUES), tuning.MODEL_SLACK)
    amplitudes = data.without(*PHASE_KINDS) if kinds - set(PHASE_KINDS) else data
    groups = _groups(scene)
    if len(scene.roaming) == len(scene.drawn) and groups:  # something has to have fringes
        del groups[next(iter(groups))]
    absent = frozenset().union(*groups.values())

    def on(own: Dataset, absent: frozenset[int] = absent) -> Landscape:
        return replace(Landscape.rough(scene, own), absent=absent)

    guesses, full, even = _first_bodies(on, amplitudes, random), on(data), on(amplitudes)
    for name, group in groups.items():
        hosts, before = [*guesses[:2], _shrunk(full, guesses[0])], full
        full = replace(full, absent=full.absent - group)
        trials = []
        for host in hosts:
            place = partial(_placed, full, host, name, random=random)
            trials += [place(peaks=each.peaks(host.latent, before.absent)) for each in (before, even)]
        forms = [full]
        if may_smear and not full.scene.smearing:
            forms.append(replace(full, scene=replace(full.scene, smearing=True)))
        best = [form.ranked(np.vstack(trials)) for form in forms]
        full, ranked = min(zip(forms, best, strict=True), key=lambda pair: pair[1][0].cost)
        guesses = full.distinct(full.descended(full.distinct(ranked, 2 * tuning.DESCENTS)))
        even = replace(even, absent=full.absent)
    return full.scene, improved(full, guesses + _from_the_starts(scene, guesses), ROUGH_MOVES, random)
