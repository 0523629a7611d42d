"""Choosing which values to draw when there are too many."""

import numpy as np

_WORST = 0.1  # share of the drawn values that goes to the largest residuals
_FAVOURED = 0.6  # and the most that goes to those of special interest


def values_to_draw(residuals: np.ndarray, most: int, favoured: np.ndarray | None = None) -> np.ndarray:
    """Return rising positions: the worst residuals, then ``favoured`` values, then a fixed random choice."""
    if len(residuals) <= most:
        return np.arange(len(residuals))
    rank = np.random.default_rng(0).random(len(residuals))
    if favoured is not None:
        rank[np.flatnonzero(favoured)[np.argsort(rank[favoured])[: int(_FAVOURED * most)]]] = -1
    worst = max(int(_WORST * most), 1)
    rank[np.argpartition(-np.abs(residuals), worst)[:worst]] = -2
    return np.sort(np.argpartition(rank, most)[:most])
