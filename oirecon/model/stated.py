"""A scene that a user has stated. Its parts are ordinary ones, whose values follow from one more block of parameters.

That block holds the latent values of the named parameters, so bounds, priors and links live in one place. Only the
texture of a free image, and the ripples of a free spectrum, are fitted in the parts themselves.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy import special

from oirecon.model.distributions import Flat
from oirecon.model.parameters import Parameters
from oirecon.model.parts.background import Background
from oirecon.model.parts.closed_form import ClosedForm
from oirecon.model.parts.keplerian import Keplerian
from oirecon.model.quantities import PLACE, QUANTITIES, SIZE
from oirecon.model.scene import SMEARING_ODDS, Part, Scene
from oirecon.model.shape import POSITION, Response, View
from oirecon.model.specification import Address, Free, StatedPart
from oirecon.model.spectrum import LineRatio
from oirecon.model.unknowns import POSITION_UNIT, Unknowns, Values
from oirecon.operators.fourier.fibres import Normalised

_STEP = 1e-5  # of the differences in the latent values
_DARKEST = 1e-12  # keeps the logarithm of a flux finite
_ROLE_PENALTY = 5.0  # on a part that has left the role which its place in the list, or its start, gives it
FAR_FACTOR, _FAR_BEAMS = 3.0, 3.0  # from a start: in a flux or a size, and in a position


@dataclass(frozen=True)
class StatedScene(Scene):
    unknowns: Unknowns = field(kw_only=True)
    latent: Parameters = field(kw_only=True)

    @property
    def names(self) -> list[str]:
        return list(self.unknowns.parts)

    @cached_property
    def blocks(self) -> list[Parameters]:
        return [*self.plain.blocks, self.latent]

    @cached_property
    def plain(self) -> Scene:
        return Scene(self.parts, self.smearing)

    @cached_property
    def values(self) -> dict[Address, float]:
        return {address: float(own[0]) for address, own in self.unknowns.values(self.latent.values[None]).items()}

    @property
    def image(self) -> int | None:
        """Return the number of the part that is a free image, if there is one."""
        return next((n for n, part in enumerate(self.unknowns.parts.values()) if part.shape == "image"), None)

    @property
    def is_parametric(self) -> bool:
        return not self.plain.gather("spread").any()

    def _of_parts(self, values: Values) -> Iterator[tuple[Part, np.ndarray, np.ndarray]]:
        """Yield each part with the (trials, n) values that the model gives its shape, and its log flux and colour."""
        for (name, stated), part in zip(self.unknowns.parts.items(), self.parts, strict=True):
            own = {parameter: values[name, parameter] for parameter in stated.settings}
            colour = own["temperature" if "temperature" in own else "index"]
            of_shape = part.shape.vector(own) if isinstance(part.shape, ClosedForm) else np.zeros((len(colour), 0))
            if isinstance(part.shape, Keplerian):
                yield part, of_shape, LineRatio.values_of(part.shape.log_ratios(of_shape))
            else:
                yield part, of_shape, np.column_stack([np.log(own["flux"] + _DARKEST), colour])

    def _leading_values(self, latent: np.ndarray) -> Iterator[np.ndarray]:
        """Yield for each block of the parts the (trials, n) values with which it begins."""
        for part, of_shape, of_spectrum in self._of_parts(self.unknowns.values(latent)):
            yield from (of_shape, *[of_spectrum] * len(part.spectra))

    def with_blocks(self, blocks: Iterable[Parameters]) -> "StatedScene":
        *own, latent = blocks
        leading = self._leading_values(latent.values[None])
        own = [b.at(np.append(new, b.values[new.size :])) for b, new in zip(own, leading, strict=True)]
        return replace(self, parts=self.plain.with_blocks(own).parts, latent=latent)

    def placed_at(self, latent: np.ndarray) -> "StatedScene":
        """Return the scene at some latent values, with the flat priors centred there."""
        return self.with_blocks([*self.plain.blocks, Parameters.of(latent, 1, latent * self.unknowns.is_flat)])

    def near(self, values: Mapping[Address, float]) -> "StatedScene":
        """Return the scene as near to some values of its free parameters as its bounds allow."""
        return self.placed_at(self.unknowns.latent({a: np.array([value]) for a, value in values.items()})[0])

    def replacing(self, number: int, *parts: Part) -> "StatedScene":
        """Give the image another form. It keeps its spectrum, and its place too if no other part marks the origin."""
        (shape,) = (part.shape for part in parts)
        others = {n for n, part in enumerate(self.parts) if isinstance(part.shape, ClosedForm)}
        if others and others <= set(self.roaming):
            shape = replace(shape, parameters=shape.parameters.reset(POSITION, shape.position))
        return replace(self, parts=self.plain.with_shape(number, shape).parts)

    @cached_property
    def roaming(self) -> list[int]:
        """Return the parts whose position is free."""
        sources, free = self.unknowns.sources, self.unknowns.free
        return [n for n, name in enumerate(self.names) if any(sources.get((name, axis)) in free for axis in PLACE)]

    @cached_property
    def _levers(self) -> np.ndarray:
        """Return the (latent values, parameters of the parts) derivatives."""
        count = len(self.latent)
        steps = _STEP * np.vstack([np.eye(count), -np.eye(count)])
        levers = np.zeros((count, sum(map(len, self.plain.blocks))), np.float32)
        for piece, moved in zip(
            self.plain.pieces(levers), self._leading_values(self.latent.values + steps), strict=True
        ):
            piece[:, : moved.shape[1]] = (moved[:count] - moved[count:]) / (2 * _STEP)
        return levers

    def respond(self, view: View) -> Response:
        response = self.plain.respond(view)

        def jvp(changes: np.ndarray) -> np.ndarray:
            own, latent = np.split(changes, [self._levers.shape[1]], axis=1)
            return response.jvp(own + latent @ self._levers)

        def vjp(gradients: np.ndarray) -> np.ndarray:
            slopes = response.vjp(gradients)
            return np.hstack([slopes, slopes @ self._levers.T])

        return Response(response.value, jvp, vjp)

    def visibilities(self, values: Values, view: View, absent: Collection[int] = (), rough: bool = False) -> np.ndarray:
        """Return (frequencies, trials) in single precision. Parts that are ``absent`` count as fully resolved."""
        (waves, which), logs, fringes = view.waves, [], {}
        for number, (part, of_shape, of_spectrum) in enumerate(self._of_parts(values)):
            if part.is_line:
                logs.append(part.spectra[0].basis(waves) @ of_spectrum.T)
            else:
                log_flux, colour = of_spectrum.T
                logs.append(log_flux + part.spectra[0].law(waves[:, None], colour))
                if part.spectra[0].functions is not None:
                    logs[-1] += np.array([spectrum.ripples(waves) for spectrum in part.spectra]).max(axis=0)[:, None]
            if number in absent or isinstance(part.shape, Background):
                continue
            if isinstance(part.shape, ClosedForm):
                fringes[number] = part.shape.visibilities(of_shape.astype(np.float32), view, rough)
            else:
                fringes[number] = part.shape.respond(view).value
        for number in self.lines:  # a line is in units of the continuum
            logs[number] += special.logsumexp([own for n, own in enumerate(logs) if n not in self.lines], axis=0)
        fluxes = np.exp(logs - np.max(logs, axis=0))
        shares = (fluxes / fluxes.sum(axis=0)).astype(np.float32)
        total = np.zeros((len(which), shares.shape[-1]), np.complex64)
        for number, own in fringes.items():
            total += own * shares[number].take(which, axis=0)
        return total if view.frequencies.loss is None else Normalised(total, view.frequencies.loss).value

    def strays(self, values: Values) -> dict[Address, np.ndarray]:
        """Tell for each flux, size and position that has a start whether it has ended far from that."""
        resolution, far = self.unknowns.scales.resolution, {}
        for address, free in self.unknowns.free.items():
            if free.start is None or free.sigma:
                continue
            if address[1] in PLACE:
                far[address] = np.abs(values[address] - free.start) > _FAR_BEAMS * resolution
            elif address[1] == "flux" or QUANTITIES[address[1]] is SIZE:
                least = 0.01 if address[1] == "flux" else resolution / 2
                far[address] = np.abs(np.log((values[address] + least) / (free.start + least))) > np.log(FAR_FACTOR)
        return far

    @cached_property
    def ranks(self) -> list[tuple[str, str]]:
        """Return the pairs of parts that could change places, of which the earlier is taken to be the brighter.

        Those are parts that are stated alike, and a first star with its companions, unless their fluxes say more.
        """
        parts, started = self.unknowns.parts, {a[0] for a, free in self.unknowns.free.items() if free.start is not None}
        roaming = {self.names[number] for number in self.roaming}

        def anywhere(name: str) -> StatedPart:
            return replace(parts[name], settings={k: v for k, v in parts[name].settings.items() if k not in PLACE})

        def could_change_places(early: str, late: str) -> bool:
            if late in roaming and early not in roaming:
                return {parts[early].shape, parts[late].shape} <= {"point", "disc"}
            return anywhere(early) == anywhere(late) and (early in roaming) == (late in roaming)

        plain = [name for name in parts if parts[name].settings["flux"] == Free() and name not in started]
        return [pair for pair in combinations(plain, 2) if could_change_places(*pair)]

    def penalties(self, values: Values) -> np.ndarray:
        """Return for each trial what its prior adds to that of the latent values, as minus a logarithm.

        A position with no bounds is spread evenly in the logarithm of its separation. A part pays for leaving
        its rank, or its start.
        """
        unknowns, total = self.unknowns, np.zeros(len(values[self.names[0], "flux"]))
        resolution, furthest = unknowns.scales.resolution, unknowns.scales.furthest
        for name in self.names:
            if axes := [(name, axis) for axis in PLACE if isinstance(unknowns.priors.get((name, axis)), Flat)]:
                squares = sum((values[axis] / resolution) ** 2 for axis in axes)
                total += len(axes) / 2 * np.log(np.log(furthest / resolution) * (1 + squares) / POSITION_UNIT**2)
        for early, late in self.ranks:
            total += _ROLE_PENALTY * np.heaviside(values[late, "flux"] - values[early, "flux"], 0)
        total += _ROLE_PENALTY * np.count_nonzero([0 * total, *self.strays(values).values()], axis=0)
        return total - (SMEARING_ODDS if self.smearing else 0)

    @property
    def penalty(self) -> float:
        of_image = 0.0 if self.image is None else self.parts[self.image].shape.penalty
        of_values = float(self.penalties(self.unknowns.values(self.latent.values[None]))[0])
        return of_image + of_values

    @property
    def is_outshone(self) -> bool:
        return False

    @property
    def is_plausible(self) -> bool:
        return all(part.shape.is_plausible for part in self.parts)
