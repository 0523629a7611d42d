"""R = diag(share) + U U^T

The correlations that a file states, as white noise and shared terms, one block of tied values at a time. That is exact
for a small block, and for a long one in which each value is tied to few others. A large dense one keeps its strongest
patterns, and the rest of its variance counts as white.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy import sparse

from oirecon.core.dataset import Dataset

_LEAST_SHARE = 1e-4  # rounded correlations can be slightly impossible
_MOST_EXACT, _PATTERNS = 256, 48  # values in a dense block that is split exactly, and the terms of a larger one
_MOST_NEIGHBOURS = 64  # on each side, up to which a block is split as a band
_PASSES = 4  # of the subspace iteration that finds the patterns
_BISECTIONS = 16  # find the least eigenvalue of a band to about _LEAST_SHARE
_NOTICEABLE = 0.02  # change of a correlation


def _blocks(data: Dataset) -> Iterator[tuple[np.ndarray, sparse.csr_array]]:
    """Yield the positions of each group of tied values, and their correlations without the diagonal."""
    positions = data.column("correlated")
    listed = np.flatnonzero(positions >= 0)
    if data.correlation is None or not len(listed):
        return
    from scipy.sparse.csgraph import connected_components

    labels = connected_components(data.correlation[positions[listed]][:, positions[listed]], directed=False)[1]
    tied = np.flatnonzero(np.bincount(labels)[labels] > 1)
    listed = listed[tied[np.argsort(labels[tied], kind="stable")]]
    matrix = data.correlation[positions[listed]][:, positions[listed]].sorted_indices()
    for first, last in pairwise([0, *np.cumsum(np.unique(labels[tied], return_counts=True)[1])]):
        yield listed[first:last], matrix[first:last, first:last]


def split_correlation(data: Dataset) -> tuple[np.ndarray, sparse.csr_array]:
    """Return the share and U."""
    share, values, factors = np.ones(len(data)), [], []
    for positions, block in _blocks(data):
        share[positions], factor = _split_block(block)
        values.append(positions)
        factors.append(sparse.coo_array(factor))
    if not factors:
        return share, sparse.csr_array((len(data), 0))
    factor = sparse.block_diag(factors, format="coo")
    entries = factor.data, (np.concatenate(values)[factor.row], factor.col)
    return share, sparse.csr_array(entries, (len(data), factor.shape[1]))


def note_approximations(data: Dataset) -> Iterator[str]:
    """Yield a note if the correlations that are used differ from those that the files state."""
    worst = 0.0
    for _, block in _blocks(data):
        factor = _split_block(block)[1]
        some = np.unique(np.linspace(0, block.shape[0] - 1, min(block.shape[0], _MOST_EXACT)).astype(int))
        change = sparse.csr_array(factor[some] @ factor.T).toarray() - block[some].toarray()
        change[np.arange(len(some)), some] = 0
        worst = max(worst, float(np.abs(change).max()))
    if worst > _NOTICEABLE:
        yield (
            f"changed the correlations of OI_CORR by up to {worst:.2f}: either no errors can have them all at once, "
            f"or they tie too many values to one another, and their {_PATTERNS} strongest patterns stand for them"
        )


def _split_block(block: sparse.csr_array) -> tuple[np.ndarray, np.ndarray | sparse.csr_array]:
    size = block.shape[0]
    if size <= _MOST_EXACT:
        return _split_into_patterns(block, np.eye(size))
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    order = reverse_cuthill_mckee(block, symmetric_mode=True)
    lower = sparse.tril(block[order][:, order], format="coo")
    if (lower.row - lower.col).max() > _MOST_NEIGHBOURS:
        return _split_into_patterns(block, _strongest(block))
    share, factor = _split_band(lower)
    return np.full(size, share), factor[np.argsort(order)]


def _split_into_patterns(block: sparse.csr_array, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, vectors = np.linalg.eigh(basis.T @ (block @ basis + basis))
    others = len(basis) - len(values)
    white = max((len(basis) - values.sum()) / others if others else values[0], _LEAST_SHARE)
    excess = values - white > 1e-9
    terms = basis @ vectors[:, excess] * np.sqrt(values[excess] - white)
    return np.maximum(1 - (terms**2).sum(axis=1), _LEAST_SHARE), terms


def _split_band(lower: sparse.coo_array) -> tuple[float, sparse.csr_array]:
    """U is the Cholesky factor of the band, with the least diagonal that lets it have one."""
    from scipy.linalg import LinAlgError, cholesky_banded

    bands = np.zeros(((lower.row - lower.col).max() + 1, lower.shape[0]))
    bands[lower.row - lower.col, lower.col] = lower.data

    def factor(diagonal: float) -> np.ndarray:
        return cholesky_banded(np.vstack([np.full(bands.shape[1], diagonal), bands[1:]]), lower=True)

    too_little, enough = 0.0, 2.01 * np.abs(bands).max(axis=1).sum()
    for _ in range(_BISECTIONS):
        middle = (too_little + enough) / 2
        try:
            factor(middle)
            enough = middle
        except LinAlgError:
            too_little = middle
    shrinking = min((1 - _LEAST_SHARE) / enough, 1)  # makes impossible correlations possible
    terms = sparse.dia_array((factor(enough) * shrinking**0.5, -np.arange(len(bands))), lower.shape)
    return 1 - shrinking * enough, terms.tocsr()


def _strongest(block: sparse.csr_array) -> np.ndarray:
    basis = np.random.default_rng(0).standard_normal((block.shape[0], _PATTERNS))
    for _ in range(_PASSES):
        basis = np.linalg.qr(block @ basis + basis)[0]
    return basis
