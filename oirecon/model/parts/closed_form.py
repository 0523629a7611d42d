"""V = P(u) exp(-2 pi i u . position)

What shapes have in common whose centred visibility P is a formula. The parameters are east and north in mas, and then
those of P. Many trials are evaluated at once, which serves searches and samplers, and gives derivatives by differences.
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from functools import cache

import numpy as np
from scipy import special

from oirecon.model.parts.source import POINT, Source
from oirecon.model.quantities import SHAPES
from oirecon.model.shape import POSITION, Response, Shape, View

_STEP = 1e-6  # of the differences, in each parameter's unit and as a share of its value


def _once_each(function: Callable[[np.ndarray], np.ndarray], trials: np.ndarray) -> np.ndarray:
    """Trials mostly differ in a few parameters, so a function of the others is computed once for each form."""
    seen: dict[bytes, int] = {}
    which = [seen.setdefault(row.tobytes(), len(seen)) for row in trials]
    distinct = np.frombuffer(b"".join(seen), trials.dtype).reshape(len(seen), -1)
    return function(distinct.T) if len(seen) == len(trials) else function(distinct.T).take(which, axis=1)


class ClosedForm(Shape):
    def vector(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return the (trials, parameters) that stand for named values."""
        return np.column_stack([values[name] for name in SHAPES[self.kind]])

    def physical(self) -> dict[str, float]:
        return dict(zip(SHAPES[self.kind], self.parameters.values.tolist(), strict=True))

    @property
    def responses(self) -> int:
        """Return how many of its images have a spectrum of their own."""
        return self.count

    @abstractmethod
    def centred(self, own: np.ndarray, uv: np.ndarray, wave: np.ndarray) -> np.ndarray:
        """Return P as (frequencies, trials). ``own`` is (parameters, trials), and ``uv`` is in cycles per mas."""

    @abstractmethod
    def reach(self, own: np.ndarray) -> np.ndarray:
        """Return the radius that holds its light, in mas."""

    def _placed(self, trials: np.ndarray, uv: np.ndarray, wave: np.ndarray, widths: np.ndarray | None) -> np.ndarray:
        def shift(positions: np.ndarray) -> np.ndarray:
            cycles = uv @ positions
            angle = cycles * cycles.dtype.type(-2 * np.pi)
            turn = np.empty(angle.shape, np.result_type(angle, np.complex64))
            turn.real, turn.imag = np.cos(angle), np.sin(angle)
            return turn if widths is None else turn * np.sinc(cycles * widths[:, None].astype(cycles.dtype))

        centred = _once_each(lambda own: self.centred(own, uv, wave), trials[:, POSITION.stop :])
        return centred * _once_each(shift, trials[:, POSITION]) if trials[:, POSITION].any() else centred

    def visibilities(self, trials: np.ndarray, view: View, rough: bool = False) -> np.ndarray:
        """Return (frequencies, trials), in the precision of the trials. If ``rough``, only the position is smeared."""
        at, separations = view.frequencies, np.hypot(*trials[:, POSITION].T)
        reach = self.reach(trials[:, POSITION.stop :].T).max() if view.smearing and not rough else 0
        if reach:
            nodes = view.nodes(reach + separations.max())
            values = nodes.average(
                self._placed(trials, nodes.uv.astype(trials.dtype), at.wave.repeat(nodes.count), None)
            )
        else:
            values = self._placed(
                trials, at.uv.astype(trials.dtype), at.wave, at.band / at.wave if view.smearing else None
            )
        return values * view.passed(separations**2)

    def respond(self, view: View) -> Response:
        values = self.parameters.values
        value = self.visibilities(values[None], view).astype(np.complex64)

        @cache
        def slopes() -> np.ndarray:
            steps = _STEP * (1 + np.abs(values))
            moved = self.visibilities(np.vstack([values, values + np.diag(steps)]), view)
            return ((moved[:, 1:] - moved[:, :1]) / steps).astype(np.complex64)

        # Each image is seen only at its own wavelengths, where it has this visibility.
        return Response(
            np.broadcast_to(value, (len(value), self.responses)),
            lambda changes: np.broadcast_to(
                (slopes() @ changes.T)[:, None], (len(value), self.responses, len(changes))
            ),
            lambda gradients: (slopes().conj().T @ gradients.sum(axis=1)).real.T,
        )


class UniformDisc(ClosedForm, Source):
    """A stated point, or a round disc with no darkening: the stars that COMPONENTS holds exactly."""

    physical = Source.physical

    def vector(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        zeros = np.zeros(len(values["east"]))
        diameter = values.get("diameter", zeros)
        size = np.log(diameter, out=np.full(len(zeros), POINT - 1), where=diameter > 0)
        return np.column_stack([values["east"], values["north"], size, zeros, zeros, zeros])

    def reach(self, own: np.ndarray) -> np.ndarray:
        return np.where(own[0] > POINT, np.exp(own[0]) / 2, 0)

    def centred(self, own: np.ndarray, uv: np.ndarray, wave: np.ndarray) -> np.ndarray:
        if (own[0] <= POINT).all():
            return np.ones((len(uv), own.shape[1]), own.dtype)
        x = np.maximum(np.pi * np.outer(np.hypot(*uv.T), np.exp(own[0])), 1e-9)
        return 2 * special.j1(x) / x
