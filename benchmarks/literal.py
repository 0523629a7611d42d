"""Algorithms 1 and 2 of the paper, written out as printed: the reference for the tests and the timings."""

from itertools import permutations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator


def measurements(data):
    """Return the (M, 3, 2) legs and the complex values y, with the unit flux as the last row."""
    v2, amplitude, phase = data["v2"], data["t3amp"], data["t3phi"]
    powers = np.concatenate([v2.uv, -v2.uv, 0 * v2.uv], axis=1)
    legs = np.concatenate([powers, phase.uv, np.zeros((1, 3, 2))])
    return legs, np.concatenate([v2.value, amplitude.value * np.exp(1j * phase.value), [1]])


def symmetrised(legs, y):
    """Return the frequencies of the 6M rows of each of the three operators, and the 6M values."""
    orders = list(permutations(range(3)))
    return [np.concatenate([legs[:, order[p]] for order in orders]) for p in range(3)], np.tile(y, 6) / 6**0.5


def dense_operator(uv, grid):
    phase = uv[:, 0, None, None] * grid.east + uv[:, 1, None, None] * grid.north[:, None]
    return np.exp(-2j * np.pi * phase).reshape(len(uv), -1) / 6 ** (1 / 6)


def fft_operator(uv, grid):
    """Return T = L S F with a fast F: the same map as the dense matrix, for frequencies on the grid."""
    n = grid.rows
    i, j = (np.rint(f * n).astype(int) for f in grid.cycles_per_pixel(uv))
    entries = (-1.0) ** (i + j) / 6 ** (1 / 6), (np.arange(len(uv)), i % n * n + j % n)
    selection = sparse.csr_array(entries, shape=(len(uv), n * n), dtype=complex)
    adjoint = selection.T.tocsr()
    return LinearOperator(
        selection.shape,
        lambda x: selection @ np.fft.fft2(x.reshape(n, n)).ravel(),
        lambda r: np.fft.ifft2((adjoint @ r).reshape(n, n), norm="forward").ravel(),
        dtype=complex,
    )


def power_method(normal, size):
    vector, norm = np.random.default_rng(0).standard_normal(size), 0.0
    for _ in range(200):
        vector, previous = normal(vector / np.linalg.norm(vector)), norm
        norm = np.linalg.norm(vector)
        if norm - previous < 1e-4 * norm:
            break
    return norm


def algorithm_1(operators, y, start, t_max, prox=lambda z, step: np.maximum(z, 0), spectral_norm=power_method):
    """Yield (u1, u2, u3) and the data term after each outer iteration."""
    first, second, third = map(aslinearoperator, operators)
    u = [start.ravel()] * 3
    while True:
        for p in range(3):
            fixed = first.matvec(u[p - 1]) * second.matvec(u[p - 2])

            def gradient(x, target=y, fixed=fixed):
                return third.rmatvec(fixed.conj() * (fixed * third.matvec(x) - target)).real

            step = 1.9 / spectral_norm(lambda x, gradient=gradient: gradient(x, 0), start.size)
            for _ in range(t_max):
                u[p] = prox(u[p] - step * gradient(u[p]), step)
        residual = y - first.matvec(u[0]) * second.matvec(u[1]) * third.matvec(u[2])
        yield tuple(u), 0.5 * np.linalg.norm(residual) ** 2


def algorithm_2(z, threshold, analysis, iterations):
    """Return the prox of positivity plus threshold * |analysis @ u|_1."""
    gamma = 1 / np.linalg.norm(analysis, 2) ** 2
    dual = np.zeros(len(analysis))
    for _ in range(iterations):
        s = dual + gamma * analysis @ np.maximum(z - analysis.T @ dual, 0)
        dual = s - gamma * np.sign(s) * np.maximum(np.abs(s / gamma) - threshold / gamma, 0)
    return np.maximum(z - analysis.T @ dual, 0)
