"""A = D + J^T C^-1 J, in the roots z of the brightness x = z^2

The variable metric. D is the diagonal curvature of the priors and of positivity, and the rest the Gauss-Newton Hessian
of the data. That has only a few hundred directions which outweigh D, and ``Laplace`` finds and inverts those. Images,
roots and gradients are (planes, rows, columns).
"""

from abc import ABC, abstractmethod

import numpy as np

from oirecon.fitting.laplace import Laplace
from oirecon.kernels.products import adjoint_product, real_product
from oirecon.likelihood.linearisation import Linearisation
from oirecon.likelihood.noise.covariance import Covariance
from oirecon.operators.fourier.sampling import Sampling
from oirecon.priors.colour import ColourModes
from oirecon.regularised.problem import Problem

_FIRST_RANK, _SPARE_RANK, _RANK_PER_PARAMETER = 120, 30, 1.6  # probes must outnumber what is measured
_HIGHEST_RANK, _MOST_ENTRIES = 600, 2**25  # the second bounds the memory, over all planes
_MOST_MODES = 8  # of colour, that get the curvature of the data; the prior holds the weaker ones
_PIXELS_AT_ONCE = 2**18  # keeps a batch of probes in the processor's cache


class Metric(ABC):
    effective_parameters: float  # the effective number of parameters, in each of its Laplace approximations

    @abstractmethod
    def solve(self, gradient: np.ndarray) -> np.ndarray:
        """Apply the inverse."""

    @abstractmethod
    def draw(self, random: np.random.Generator) -> np.ndarray:
        """Return a change of the roots whose covariance is the inverse."""


def _rank(effective_parameters: float | None, entries_per_probe: int, values: int) -> int:
    wanted = (
        _FIRST_RANK if effective_parameters is None else _SPARE_RANK + round(_RANK_PER_PARAMETER * effective_parameters)
    )
    return min(wanted, _HIGHEST_RANK, max(_MOST_ENTRIES // entries_per_probe, _SPARE_RANK), values + 10)


def _of_one_plane(sampling: Sampling, data: Linearisation, image: np.ndarray, gain: np.ndarray, rank: int) -> Laplace:
    """``gain`` is the change of the image for each unit of the parameters, before its flux is brought back to 1."""
    own = sampling.forward(image[None])[:, None]
    batch = max(_PIXELS_AT_ONCE // max(image.size, len(own)), 8)

    def jvp(changes: np.ndarray) -> np.ndarray:
        images = changes.reshape(-1, *image.shape) * gain
        return real_product(data.jacobian, sampling.forward_each(images) - own * images.sum(axis=(1, 2)))

    def vjp(weights: np.ndarray) -> np.ndarray:
        pulls = adjoint_product(data.jacobian, weights)
        images = sampling.adjoint_each(pulls) - (pulls.T @ own.conj()).real[:, :, None]
        return (images * gain).reshape(len(images), -1)

    return Laplace(
        lambda changes: np.hstack([jvp(changes[i : i + batch]) for i in range(0, len(changes), batch)]),
        lambda weights: np.vstack([vjp(weights[:, i : i + batch]) for i in range(0, weights.shape[1], batch)]),
        image.size,
        data.covariance,
        min(rank, image.size),
    ).in_single_precision()


class PlaneMetric(Metric):
    """Each plane on its own. Errors that the planes share are left out, which only makes the metric larger."""

    def __init__(
        self,
        problem: Problem,
        data: Linearisation,
        root: np.ndarray,
        scale: np.ndarray,
        effective_parameters: float | None,
    ) -> None:
        self._scale, self._planes = scale, []
        frequencies, jacobian = problem.frequencies, data.jacobian
        plane_of_row = frequencies.plane[jacobian.indices[jacobian.indptr[:-1].clip(max=jacobian.nnz - 1)]]
        for number, sampling in enumerate(problem.plane_samplings):
            own = data
            if len(root) > 1:
                rows = np.flatnonzero(plane_of_row == number)
                own = Linearisation(
                    jacobian[rows][:, frequencies.of_plane(number)], Covariance(data.covariance.weight[rows])
                )
            rank = _rank(effective_parameters, root.size, own.jacobian.shape[0])
            self._planes.append(_of_one_plane(sampling, own, root[number] ** 2, 2 * root[number] * scale[number], rank))
        self.effective_parameters = max(laplace.effective_parameters for laplace in self._planes)

    def solve(self, gradient: np.ndarray) -> np.ndarray:
        white = (gradient * self._scale).reshape(len(gradient), -1)
        solved = [laplace.solve(own) for laplace, own in zip(self._planes, white, strict=True)]
        return np.reshape(solved, gradient.shape) * self._scale

    def draw(self, random: np.random.Generator) -> np.ndarray:
        return np.reshape([laplace.draw(random, 1) for laplace in self._planes], self._scale.shape) * self._scale


class ColourMetric(Metric):
    """A cube as one image for each mode of colour, since its prior ties the planes together."""

    def __init__(
        self,
        problem: Problem,
        data: Linearisation,
        root: np.ndarray,
        scale: np.ndarray,
        effective_parameters: float | None,
        colours: ColourModes,
    ) -> None:
        self._scale, self._mixing = scale, (colours.spectra * colours.sizes).astype(np.float32)
        sampling, plane = problem.sampling, problem.frequencies.plane
        own = sampling.forward(root**2)
        strong, gain = self._mixing[:, :_MOST_MODES], (2 * root * scale).reshape(len(root), -1)

        def jvp(change: np.ndarray) -> np.ndarray:
            cube = gain * (strong @ change.reshape(strong.shape[1], -1))
            moved = sampling.forward(cube.reshape(root.shape)) - own * cube.sum(axis=1)[plane]
            return real_product(data.jacobian, moved)

        def vjp(weights: np.ndarray) -> np.ndarray:
            pulls = adjoint_product(data.jacobian, weights)
            of_flux = np.bincount(plane, (pulls * own.conj()).real, len(root)).astype(np.float32)
            return (strong.T @ (gain * (sampling.adjoint(pulls).reshape(gain.shape) - of_flux[:, None]))).ravel()

        self._size = strong.shape[1] * gain.shape[1]
        self._laplace = Laplace(
            lambda changes: np.column_stack([jvp(change) for change in changes]),
            lambda weights: np.array([vjp(column) for column in weights.T]),
            self._size,
            data.covariance,
            min(_rank(effective_parameters or _FIRST_RANK, self._size, data.jacobian.shape[0]), self._size),
        ).in_single_precision()
        self.effective_parameters = self._laplace.effective_parameters

    def _from_modes(self, modes: np.ndarray) -> np.ndarray:
        return (self._mixing @ modes.reshape(len(self._mixing), -1)).reshape(self._scale.shape) * self._scale

    def solve(self, gradient: np.ndarray) -> np.ndarray:
        modes = (self._mixing.T @ (gradient * self._scale).reshape(len(gradient), -1)).ravel()
        modes[: self._size] = self._laplace.solve(modes[: self._size])
        return self._from_modes(modes)

    def draw(self, random: np.random.Generator) -> np.ndarray:
        modes = random.standard_normal(self._scale.size)
        modes[: self._size] = self._laplace.draw(random, 1)[0]
        return self._from_modes(modes)
