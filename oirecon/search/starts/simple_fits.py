"""Cheap parametric fits, which give the search its field of view and its starts."""

from dataclasses import replace
from functools import cached_property, partial
from itertools import product

import numpy as np
from scipy import special

from oirecon.core.dataset import DIFFERENTIAL_KINDS, PHASE_KINDS, Dataset
from oirecon.core.frequencies import Frequencies
from oirecon.fitting.least_squares import least_squares
from oirecon.likelihood.amplitudes import measured_amplitudes
from oirecon.likelihood.lenient import forgiving, robust
from oirecon.likelihood.residuals import model_values, normalised_residuals
from oirecon.likelihood.tied import TiedTerm
from oirecon.search.scan import WideField, search_radius
from oirecon.search.starts import simple_models as shapes
from oirecon.search.starts.simple_models import BODIES, BODY_PARAMETERS, COMPANION_PARAMETERS, CORE, STAR, SimpleModel
from oirecon.selection.reduction import thinned

_MOST_VALUES = 300  # of each kind; ample for a dozen parameters
_ABSURD = 10.0  # times the typical misfit of a simple model
_MOST_COMPANIONS, _MOST_BESIDE_A_BODY = 11, 3  # more are better left to the pixels
_BEAM = 3  # chains of companions that are followed side by side
_POSITIONS = 12  # peaks of the map that are tried for each
_WORTHWHILE = 0.6  # companions must cut the cost to this share
_PROMISING = 0.9  # in a cluster, the first few gain little each
_SAME_POSITION = 0.7  # resolution elements


class _Fitter:
    def __init__(self, data: Dataset, resolution: float, radius: float) -> None:
        frequencies = Frequencies.of(data)
        self._uv, self._radius = frequencies.uv * resolution, radius
        self._widths = (frequencies.band / frequencies.wave).astype(np.float32)
        self._term = TiedTerm(data, frequencies, measured_amplitudes(data, frequencies)[0])

    def _visibilities(self, like: SimpleModel, trials: np.ndarray) -> np.ndarray:
        return shapes.visibilities(like.body, trials, self._uv, self._widths if like.smeared else None)

    def _residuals(self, like: SimpleModel, trials: np.ndarray) -> np.ndarray:
        return robust(self._term.residuals(self._visibilities(like, trials)))

    def best_of(self, like: SimpleModel, trials: np.ndarray, count: int) -> list[SimpleModel]:
        costs = (self._residuals(like, trials) ** 2).sum(axis=1)
        return [replace(like, parameters=trials[i], cost=float(costs[i])) for i in np.argsort(costs)[:count]]

    def refine(self, shape: SimpleModel, iterations: int) -> SimpleModel:
        parameters, cost = least_squares(partial(self._residuals, shape), shape.parameters, iterations)
        return replace(shape, parameters=parameters, cost=cost)

    @cached_property
    def _wide(self) -> WideField:
        return WideField(self._uv, 1.0, self._radius)

    def peaks(self, shape: SimpleModel) -> np.ndarray:
        return self._wide.peaks(self._term(self._visibilities(shape, shape.parameters[None])[:, 0])[1])[:_POSITIONS]

    def with_one_more(self, host: SimpleModel, positions: np.ndarray, count: int) -> list[SimpleModel]:
        """Return the host with a companion at each of its best few places, roughly fitted."""
        trials = np.array(
            [[*host.parameters, ratio, *position, 0.3] for position, ratio in product(positions, (-3.3, -2, -1))]
        )
        if host.body == STAR:  # the newcomer's light comes out of the background
            background = special.expit(host.parameters[CORE])
            left = np.maximum(background - np.exp(trials[:, -4]), 0.02 * background + 1e-3)
            trials[:, CORE] = np.log(left / (1 - background + 1e-3))
            trials[:, BODY_PARAMETERS::COMPANION_PARAMETERS] -= np.log(1 - background + left)[:, None]
        can_fade = np.hypot(*positions.T).max() * self._widths.max() > 0.3 and not host.smeared
        forms = [host, replace(host, smeared=True)] if can_fade else [host]
        rough = sorted((model for form in forms for model in self.best_of(form, trials, 3 * count)), key=_cost)
        return [self.refine(model, 4) for model in _distinct(rough, count)]


def fit_shapes(data: Dataset, most: int = _MOST_COMPANIONS, chains: int = _BEAM) -> list[SimpleModel]:
    """Return the best Gaussian, disc and ring, and models with companions where those fit far better.

    The list is sorted, best first. Companions are peeled off one by one, along several chains at once.
    """
    resolution, radius = data.resolution, search_radius(data)
    kinds = [k for k in data.observables if k not in (*DIFFERENTIAL_KINDS, "t3amp")]
    amplitudes = [k for k in kinds if k not in PHASE_KINDS]
    if not amplitudes:
        return [SimpleModel("gaussian", np.array([1.0, 0, 0, -6, 0]))]
    data = forgiving(thinned(data.without(*set(data.observables) - set(kinds)), _MOST_VALUES))
    symmetric, full = (_Fitter(own, resolution, radius) for own in (data.without(*PHASE_KINDS), data))

    def alone(body: str) -> SimpleModel:
        sizes = np.linspace(np.log(0.3), np.log(60), 24 if body == "gaussian" else 60)
        blur, cores = 0.3 if body == "ring" else 0.08, (-5, -2.5, -1.3, -0.3, 1)
        trials = np.array([[size, 0, 0, core, blur] for size, core in product(sizes, cores)])
        rough = symmetric.best_of(SimpleModel(body, trials[0]), trials, 2)
        return min((symmetric.refine(model, 10) for model in rough), key=_cost)

    # Closure phases are left out of this ranking, since no symmetric body can follow them.
    bodies = sorted(map(alone, BODIES), key=_cost)
    found = [full.best_of(body, body.parameters[None], 1)[0] for body in bodies]
    point = np.array([[-0.5, 0, 0, core, 0.05] for core in np.linspace(-4, 1.5, 12)])
    hosts = [bodies[0], alone(STAR), *symmetric.best_of(SimpleModel(STAR, point[0]), point, 1)]
    accepted = last = min(map(_cost, found))
    for count in range(most):
        width, grown = chains if count < _MOST_BESIDE_A_BODY else 1, []
        for host in hosts:
            positions = full.peaks(host) if count else np.vstack([symmetric.peaks(host), full.peaks(host)[:6]])
            grown += full.with_one_more(host, positions, chains) if len(positions) else []
        hosts = sorted((full.refine(m, 10).plain() for m in _distinct(sorted(grown, key=_cost), width + 1)), key=_cost)
        if not hosts or hosts[0].cost > _PROMISING * last:
            break
        last = hosts[0].cost
        if last < _WORTHWHILE * accepted:
            found, accepted = [*_distinct(hosts, 2), *found], last
        if count + 1 >= _MOST_BESIDE_A_BODY:  # a body with a bright core may have stood for the stars still to come
            hosts = [host for host in (host.plain(0.5) for host in hosts) if host.is_compact]
            last = max([last, *(full.refine(host, 4).cost for host in hosts[:1])])
        hosts = hosts[:width]
    return found


def _cost(shape: SimpleModel) -> float:
    return shape.cost


def _distinct(models: list[SimpleModel], most: int) -> list[SimpleModel]:
    """Return the first few that differ in where their companions are."""
    kept: list[SimpleModel] = []
    for model in models:
        gaps = (np.linalg.norm(model.companions[:, None, 1:3] - k.companions[:, 1:3], axis=2) for k in kept)
        if len(kept) < most and all(gap.min(axis=1).max() > _SAME_POSITION for gap in gaps):
            kept.append(model)
    return kept


def without_absurd_values(data: Dataset, model: SimpleModel) -> Dataset:
    """Leave out values that lie so far from even a crude model that they would rule a search."""
    frequencies = Frequencies.of(data)
    widths = frequencies.band / frequencies.wave if model.smeared else None
    visibilities = shapes.visibilities(model.body, model.parameters[None], frequencies.uv * data.resolution, widths)[
        :, 0
    ]
    misfits = normalised_residuals(forgiving(data), model_values(data, frequencies, visibilities))
    limits = {kind: _ABSURD * max(np.median(np.abs(misfit)), 1) for kind, misfit in misfits.items()}
    return data.transform(lambda kind, o: o.take(np.abs(misfits[kind]) <= limits[kind]))
