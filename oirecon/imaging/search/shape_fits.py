"""Cheap parametric fits, which give the search its field of view and its starts."""

from dataclasses import replace
from itertools import product

import numpy as np

from oirecon.core.dataset import DIFFERENTIAL_KINDS, PHASE_KINDS, Dataset, Observable
from oirecon.core.frequencies import Frequencies
from oirecon.imaging.search import shapes
from oirecon.imaging.search.scan import WideField
from oirecon.imaging.search.shapes import BODIES, SimpleModel
from oirecon.likelihood.amplitudes import measured_amplitudes
from oirecon.likelihood.residuals import model_values, normalised_residuals
from oirecon.likelihood.tied import TiedTerm
from oirecon.selection.reduction import thinned
from oirecon.solvers.least_squares import least_squares

_MOST_VALUES = 300  # of each kind; ample for a dozen parameters
_AMPLITUDE_SLACK, _PHASE_SLACK = 0.015, 0.2  # what a simple model misses of a real object; phases in radians
_ABSURD = 10.0  # times the typical misfit of a simple model
_ROBUST = 4.0  # residuals beyond this many errors count only logarithmically
_SEARCH_RADIUS = 64  # resolution elements; bright companions further out are left to the scan of the residuals
_MOST_COMPANIONS = 4  # more are better left to the pixels
_WORTHWHILE = 0.6  # companions must cut the cost to this share
_PROMISING = 0.9  # in a cluster, the first few gain little each


def forgiving(data: Dataset) -> Dataset:
    """Widen the errors by what a crude model is bound to miss."""
    frequencies = Frequencies.of(data)
    amplitudes = measured_amplitudes(data, frequencies)[0]

    def widen(kind: str, observable: Observable) -> Observable:
        legs = amplitudes[frequencies.index[kind]]
        if kind in PHASE_KINDS:
            slack = np.sqrt(_PHASE_SLACK**2 + ((_AMPLITUDE_SLACK / legs) ** 2).sum(axis=1))
        else:
            slack = np.hypot(_AMPLITUDE_SLACK, 0.05 * legs.prod(axis=1))
            slack *= 2 * legs[:, 0] + slack if kind == "v2" else 1
        return replace(observable, error=np.hypot(observable.error, slack))

    return data.transform(widen)


class _Fitter:
    def __init__(self, data: Dataset, resolution: float) -> None:
        frequencies = Frequencies.of(data)
        self._uv = frequencies.uv * resolution
        self._term = TiedTerm(data, frequencies, measured_amplitudes(data, frequencies)[0])
        self._wide: WideField | None = None

    def _residuals(self, body: str, trials: np.ndarray) -> np.ndarray:
        return _ROBUST * np.arcsinh(self._term.residuals(shapes.visibilities(body, trials, self._uv)) / _ROBUST)

    def best_of(self, body: str, trials: np.ndarray, count: int) -> list[SimpleModel]:
        costs = (self._residuals(body, trials) ** 2).sum(axis=1)
        return [SimpleModel(body, trials[i], float(costs[i])) for i in np.argsort(costs)[:count]]

    def refine(self, shape: SimpleModel, iterations: int) -> SimpleModel:
        return SimpleModel(
            shape.body, *least_squares(lambda t: self._residuals(shape.body, t), shape.parameters, iterations)
        )

    def peaks(self, shape: SimpleModel, count: int) -> np.ndarray:
        self._wide = self._wide or WideField(self._uv, 1.0, _SEARCH_RADIUS)
        return self._wide.peaks(self._term(shapes.visibilities(shape.body, shape.parameters[None], self._uv)[:, 0])[1])[
            :count
        ]


def fit_shapes(data: Dataset) -> list[SimpleModel]:
    """Return the best Gaussian, disc and ring, and models with companions where those fit far better.

    The list is sorted, best first.
    """
    resolution = data.resolution
    kinds = [k for k in data.observables if k not in (*DIFFERENTIAL_KINDS, "t3amp")]
    amplitudes = [k for k in kinds if k not in PHASE_KINDS]
    if not amplitudes:
        return [SimpleModel("gaussian", np.array([1.0, 0, 0, -6, 0]))]
    data = forgiving(thinned(data.without(*set(data.observables) - set(kinds)), _MOST_VALUES))
    symmetric, full = _Fitter(data.without(*PHASE_KINDS), resolution), _Fitter(data, resolution)

    bodies = []
    for body in BODIES:
        blur = 0.3 if body == "ring" else 0.08
        sizes = np.linspace(np.log(0.3), np.log(60), 24 if body == "gaussian" else 60)
        trials = np.array([[size, 0, 0, core, blur] for size, core in product(sizes, (-5, -2.5, -1.3, -0.3, 1))])
        bodies.append(min((symmetric.refine(s, 10) for s in symmetric.best_of(body, trials, 2)), key=_cost))
    bodies.sort(key=_cost)
    # Closure phases are left out of that ranking, since no symmetric body can follow them.
    found = [full.best_of(shape.body, shape.parameters[None], 1)[0] for shape in bodies]

    compact = SimpleModel("disc", np.array([0.0, 0, 0, -5, 0.05]))
    places = symmetric.peaks(bodies[0], 12)
    multiple = _with_companion(full, [bodies[0], compact], np.vstack([places, full.peaks(bodies[0], 6)]))
    accepted = last = min(map(_cost, found))
    for _ in range(_MOST_COMPANIONS):
        if multiple is None or multiple.cost > _PROMISING * last:
            break
        last = multiple.cost
        if last < _WORTHWHILE * accepted:
            found, accepted = [multiple, *found], last
        multiple = _with_companion(full, [multiple], full.peaks(multiple, 10))
    return found


def _cost(shape: SimpleModel) -> float:
    return shape.cost


def _with_companion(fitter: _Fitter, hosts: list[SimpleModel], places: np.ndarray) -> SimpleModel | None:
    candidates = []
    for host in hosts if len(places) else ():
        trials = [[*host.parameters, ratio, *place, 0.4] for place, ratio in product(places, (-3.5, -2, -0.8))]
        candidates += [fitter.refine(shape, 4) for shape in fitter.best_of(host.body, np.array(trials), 3)]
    return fitter.refine(min(candidates, key=_cost), 12) if candidates else None


def without_absurd_values(data: Dataset, model: SimpleModel) -> Dataset:
    """Leave out values that lie so far from even a crude model that they would rule a search."""
    frequencies = Frequencies.of(data)
    visibilities = shapes.visibilities(model.body, model.parameters[None], frequencies.uv * data.resolution)[:, 0]
    misfits = normalised_residuals(forgiving(data), model_values(data, frequencies, visibilities))
    limits = {kind: _ABSURD * max(np.median(np.abs(misfit)), 1) for kind, misfit in misfits.items()}
    return data.transform(lambda kind, o: o.take(np.abs(misfits[kind]) <= limits[kind]))
