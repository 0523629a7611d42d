"""Finding where an image belongs, when the phases fix its position."""

import numpy as np

from oirecon.core.frequencies import product_of_legs
from oirecon.likelihood.triples import Triples
from oirecon.operators.fourier.nufft import NufftSampling
from oirecon.regularised.problem import Problem


def best_shift(problem: Problem, image: np.ndarray) -> tuple[int, int]:
    """Return the rows and columns by which to roll a grey image so that it fits best.

    Descent cannot carry an object across the field, so a random start often ends with the right shape in the
    wrong place. A shift turns each triple product by the sum of its legs, so one transform tries every shift.
    """
    frequencies, grid = problem.frequencies, problem.grid
    triples = Triples.of(problem.data, frequencies)
    model = product_of_legs(problem.sampling.forward(image), triples.index, triples.sign)
    sums = (frequencies.uv[triples.index] * triples.sign[..., None]).sum(axis=1)
    agreement = triples.across * triples.amplitude * np.exp(1j * triples.phase) * model.conj()
    score = NufftSampling(grid, sums, np.zeros(len(sums), int), 1, 1e-4).adjoint(agreement)[0]
    row, column = np.unravel_index(score.argmax(), grid.shape)
    return int(row) - grid.rows // 2, int(column) - grid.columns // 2
