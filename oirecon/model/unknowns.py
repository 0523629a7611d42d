"""The free parameters of a stated model, as a vector of latent values, and the map from those to all its parameters.

Latent values are (trials, unknowns). Fluxes are dealt out in turn, each within the range that lets the later ones
keep to theirs, and the last takes the rest. So they add up to 1, and every bound holds.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from oirecon.model.distributions import Bounded, Distribution, Flat, Normal
from oirecon.model.quantities import OFFSET, QUANTITIES, SIZE, Quantity
from oirecon.model.specification import Address, Free, Specification, setting_at, source_of

Values = dict[Address, np.ndarray]  # (trials,) of each parameter, in its unit

POSITION_UNIT = 3.0  # resolution elements: wide enough for the prior on a position to add nothing to the data
_ROOM = 4.0  # times a start or a lower bound, up to which the usual range is widened


@dataclass(frozen=True)
class Scales:
    """What the data can measure, in mas."""

    resolution: float
    largest: float  # a size that the shortest baseline resolves out
    furthest: float  # a separation at which fringes fade


@dataclass(frozen=True)
class Unknowns:
    parts: Specification
    scales: Scales

    @cached_property
    def sources(self) -> dict[Address, Address]:
        """Return for every parameter the one that it is tied to, or itself."""
        addresses = [(name, parameter) for name, part in self.parts.items() for parameter in part.settings]
        return {address: source_of(self.parts, address) for address in addresses}

    @cached_property
    def free(self) -> dict[Address, Free]:
        settings = {address: setting_at(self.parts, address) for address in self.sources}
        return {address: setting for address, setting in settings.items() if isinstance(setting, Free)}

    @cached_property
    def priors(self) -> dict[Address, Distribution]:
        return {address: self._prior(address[1], free) for address, free in self.free.items()}

    @cached_property
    def _fluxes(self) -> list[Address]:
        """Return the free ones as they are dealt out: those with a prior first, and the first plain one last."""
        fluxes = [address for address in reversed(self.free) if address[1] == "flux"]
        return sorted(
            fluxes, key=lambda a: (self.free[a].sigma is None, (self.free[a].low, self.free[a].high) == (None, None))
        )

    @cached_property
    def addresses(self) -> list[Address]:
        """Return the parameter of each latent value."""
        return [address for address in self.free if address not in self._fluxes[-1:]]

    def __len__(self) -> int:
        return len(self.addresses)

    @cached_property
    def is_flat(self) -> np.ndarray:
        return np.array([isinstance(self.priors[address], Flat) for address in self.addresses], bool)

    def _usual_range(self, quantity: Quantity, given: list[float]) -> tuple[float, float]:
        """Return one that has room around the values that the user has ``given``."""
        if quantity.period:
            return max(given) - quantity.period, min(given) + quantity.period
        if quantity is OFFSET:
            return min(0, *given) - self.scales.furthest, max(0, *given) + self.scales.furthest
        low, high = (0, self.scales.largest) if quantity is SIZE else quantity.usual
        for value in given:
            if value <= low:
                low = max(value - _ROOM * abs(value), quantity.allowed[0])
            if value > high / 2:
                high = min(max(high, _ROOM * value), quantity.allowed[1])
        return low, high

    def _prior(self, parameter: str, free: Free) -> Distribution:
        quantity, resolution = QUANTITIES[parameter], self.scales.resolution
        if free.sigma is None and free.low is None and free.high is None:
            if quantity is OFFSET:
                return Flat(POSITION_UNIT * resolution)
            if quantity.period:  # this Gaussian has the density of a uniform prior
                return Flat(quantity.period / np.sqrt(2 * np.pi))
        given = [value for value in (free.start, free.low, free.high) if value is not None]
        low, high = quantity.allowed if free.sigma else self._usual_range(quantity, given)
        low, high = low if free.low is None else free.low, high if free.high is None else free.high
        if free.sigma and free.start is not None:
            return Normal(low, high, free.start, free.sigma)
        return Bounded(low, high, resolution if quantity is SIZE else quantity.knee)

    @cached_property
    def _flux_copies(self) -> Counter[Address]:
        return Counter(source for address, source in self.sources.items() if address[1] == "flux")

    def _dealt(self, values: Values) -> Iterator[tuple[Address, Distribution]]:
        """Yield each free flux with its prior, given those before it. The caller enters each in ``values``."""
        copies = self._flux_copies
        rest = 1 - sum(count * values[source] for source, count in copies.items() if source not in self.free)
        for number, address in enumerate(self._fluxes):
            prior, later = self.priors[address], self._fluxes[number + 1 :]
            assert not isinstance(prior, Flat)
            least = sum(copies[other] * self.priors[other].low for other in later)
            most = sum(copies[other] * self.priors[other].high for other in later)
            low = np.maximum(prior.low, (rest - most) / copies[address])
            high = np.maximum(np.minimum(prior.high, (rest - least) / copies[address]), low)
            yield address, replace(prior, low=low, high=high)
            rest = rest - copies[address] * values[address]

    @cached_property
    def _constants(self) -> tuple[list[Address], np.ndarray]:
        addresses = [source for source in dict.fromkeys(self.sources.values()) if source not in self.free]
        return addresses, np.array([setting_at(self.parts, address) for address in addresses], float)

    def _fixed(self, count: int) -> Values:
        addresses, values = self._constants
        return dict(zip(addresses, values[:, None].repeat(count, axis=1), strict=True))

    def values(self, latent: np.ndarray) -> Values:
        columns, values = dict(zip(self.addresses, latent.T, strict=True)), self._fixed(len(latent))
        for address, column in columns.items():
            if address[1] != "flux":
                values[address] = self.priors[address].value(column)
        for address, prior in self._dealt(values):
            values[address] = prior.value(columns.get(address, np.zeros(len(latent))))
        return {address: values[source] for address, source in self.sources.items()}

    def latent(self, wanted: Values) -> np.ndarray:
        """Return the latent values that come nearest to ``wanted``. Only free parameters are heeded."""
        count = len(next(iter(wanted.values())))
        columns = {address: prior.latent(wanted[address]) for address, prior in self.priors.items()}
        values = self._fixed(count)
        for address, prior in self._dealt(values):
            columns[address] = np.broadcast_to(prior.latent(wanted[address]), count)
            values[address] = prior.value(columns[address])
        return np.array([columns[address] for address in self.addresses]).reshape(len(self), count).T

    def draw(self, random: np.random.Generator, count: int) -> np.ndarray:
        """Return draws from the prior, with the parts that could be anywhere left at the origin."""
        latent = random.standard_normal((count, len(self)))
        for number in np.flatnonzero(self.is_flat):
            period = QUANTITIES[self.addresses[number][1]].period
            latent[:, number] = self.priors[self.addresses[number]].latent(random.uniform(0, period, count))
        return latent
