"""R = diag(share) + U U^T

The correlations that a file states, as white noise and shared terms, one block of tied values at a time. That is exact
for a small block. A large one keeps its strongest patterns, and the rest of its variance counts as white.
"""

from itertools import pairwise

import numpy as np
from scipy import sparse

from oirecon.core.dataset import Dataset

_LEAST_SHARE = 1e-4  # rounded correlations can be slightly impossible
_MOST_EXACT, _PATTERNS = 256, 48  # values in a block that is split exactly, and the terms of a larger one
_PASSES = 4  # of the subspace iteration that finds those


def split_correlation(data: Dataset) -> tuple[np.ndarray, sparse.csr_array]:
    """Return the share and U."""
    share, places = np.ones(len(data)), data.column("correlated")
    listed = np.flatnonzero(places >= 0)
    if data.correlation is None or not len(listed):
        return share, sparse.csr_array((len(data), 0))
    from scipy.sparse.csgraph import connected_components

    labels = connected_components(data.correlation[places[listed]][:, places[listed]], directed=False)[1]
    tied = np.flatnonzero(np.bincount(labels)[labels] > 1)
    listed = listed[tied[np.argsort(labels[tied], kind="stable")]]
    matrix, blocks = data.correlation[places[listed]][:, places[listed]], [np.zeros((0, 0))]
    for first, last in pairwise([0, *np.cumsum(np.unique(labels[tied], return_counts=True)[1])]):
        share[listed[first:last]], block = _split_block(matrix[first:last, first:last])
        blocks.append(block)
    factor = sparse.block_diag([sparse.coo_array(block) for block in blocks], format="coo")
    return share, sparse.csr_array((factor.data, (listed[factor.row], factor.col)), (len(data), factor.shape[1]))


def _split_block(block: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    size = block.shape[0]
    basis = np.eye(size) if size <= _MOST_EXACT else _strongest(block)
    values, vectors = np.linalg.eigh(basis.T @ (block @ basis + basis))
    least = max(values[0], _LEAST_SHARE)
    excess = values - least > 1e-9
    terms = basis @ vectors[:, excess] * np.sqrt(values[excess] - least)
    return np.maximum(1 - (terms**2).sum(axis=1), _LEAST_SHARE), terms


def _strongest(block: sparse.csr_array) -> np.ndarray:
    basis = np.random.default_rng(0).standard_normal((block.shape[0], _PATTERNS))
    for _ in range(_PASSES):
        basis = np.linalg.qr(block @ basis + basis)[0]
    return basis
