"""v_k <- v_k p^T C_k p / E[p^T C_k p]

One step towards the restricted maximum likelihood of the variances v in C = sum v_k C_k. p = P r are the pulls of
the residuals, where P is the inverse covariance with the image marginalised, so that what the image absorbs is not
taken for small errors. Expectations come from simulated pulls. A family of parts is present only while a score
test finds it.
"""

from collections.abc import Callable

import numpy as np

from oirecon.core.dataset import DIFFERENTIAL_KINDS, KINDS
from oirecon.likelihood.noise.model import Noise
from oirecon.likelihood.noise.prior import GAINS, SHARED_BARS, TRACK_TRUST, high_variances
from oirecon.likelihood.noise.sharing import FREE, PARTS, ROW, SMOOTH, WHITE, Sharing, scaled_terms

_ENTER, _LEAVE = 3.5, 2.5  # deviations at which parts appear and vanish; they differ so that none flickers
_TESTABLE = 0.6  # share of the variance up to which a test made at the current variances holds for having none
_FEWEST_ROWS = 20  # instruments with fewer learn their variances together
_FISHER_DRAWS = 3  # the information only scales a test, so it can be rough
_TRUST = 5.0  # the error bars count as this many values that confirm them
_USUAL_TERMS = 1.5  # the usual share of a part counts as this many measured terms
_LEAST_SCALE = 0.1  # noise-free data must not claim infinite precision
# Errors that follow the bars along a row mark real data, which no grey model fits far better than their bars.
_LEAST_REAL_SCALE, _TELLING = 0.45, 0.2  # the least factor then, and the share of the variance from which it holds
_FAMILIES = np.array([GAINS, SHARED_BARS])
# Each family is tested as a whole, and by the member that no image can mimic.
_TESTS = np.array([np.eye(len(PARTS))[WHITE], *_FAMILIES, *np.eye(len(PARTS))[[ROW, SMOOTH]]])


def learned_tracks(noise: Noise, pull: np.ndarray, simulated: np.ndarray) -> np.ndarray:
    """Return better factors for the tracks, by the same step."""
    sharing, pulls, count = noise.sharing, np.column_stack([pull, simulated]), noise.tracks.shape[1]
    shared = (noise.term_variances * (sharing.part != FREE))[:, None] * noise.pulls_on_terms(pulls) ** 2
    parts = (noise.white_variance[:, None] * pulls**2, sharing.track), (shared, sharing.term_track)
    found = np.array([np.bincount(track, squares[:, 0], count)[:count] for squares, track in parts])
    effective_terms = np.array(
        [np.bincount(track, squares[:, 1:].mean(axis=1), count)[:count] for squares, track in parts]
    )
    group = np.zeros(count, int)
    group[sharing.track] = sharing.group

    def mean(values: np.ndarray) -> np.ndarray:
        return np.array([np.bincount(group, row)[group] for row in values]) / np.bincount(group)[group] + 1e-12

    # What all the tracks of one kind have in common belongs to its variances.
    factors = (TRACK_TRUST + noise.tracks * found * mean(effective_terms) / mean(found)) / (
        TRACK_TRUST + effective_terms
    )
    return factors * mean(1 / factors)


def learned_variances(
    noise: Noise, pull: np.ndarray, simulated: np.ndarray, precision: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """``simulated`` holds (values, draws) pulls of covariance P, and ``precision`` applies P."""
    sharing, few = noise.sharing, slice(1, 1 + _FISHER_DRAWS)
    loading = scaled_terms(noise.loading, np.sqrt(noise.term_factors))
    pool = _pools(sharing, len(noise.by_group))
    of_value, of_term = pool[sharing.group], pool[sharing.term_group]
    pulls = np.column_stack([pull, simulated])
    white = (noise.white_variance / noise.by_group[sharing.group, WHITE])[:, None] * pulls
    terms = noise.pulls_on_terms(pulls) * np.sqrt(noise.term_factors)[:, None]
    mixtures = np.pad(_TESTS, ((0, 0), (0, 1)))[:, sharing.part]  # of the terms, in each mixture that is tested
    images = (loading @ (mixtures.T[:, :, None] * terms[:, None, few]).reshape(len(terms), -1)).reshape(
        len(pull), len(mixtures), -1
    )
    images[:, 0] += white[:, few]
    weighted = precision(images.reshape(len(pull), -1)).reshape(images.shape)
    variances = noise.by_group.copy()
    for label in np.unique(of_value):
        here, own = of_value == label, of_term == label
        squares = np.array([(terms[own & (sharing.part == k)] ** 2).sum(axis=0) for k in range(len(PARTS))])
        squares[WHITE] += (white[here] * pulls[here]).sum(axis=0)
        squares[ROW] *= KINDS[label % len(KINDS)] not in DIFFERENTIAL_KINDS
        fisher = np.tensordot(images[here], weighted[here], ((0, 2), (0, 2))) / (2 * _FISHER_DRAWS)
        current = variances[sharing.group[here.argmax()]]
        variances[pool == label] = _step(current, (fisher + fisher.T) / 2, squares[:, 0], squares[:, 1:].mean(axis=1))
    return variances.reshape(noise.variances.shape)


def _pools(sharing: Sharing, groups: int) -> np.ndarray:
    """Return for each pair of an instrument and a kind the first pair that it learns together with."""
    rows = np.bincount(sharing.term_group[sharing.part == ROW], minlength=groups).reshape(-1, len(KINDS))
    pool, small = np.arange(groups).reshape(rows.shape), (rows > 0) & (rows < _FEWEST_ROWS)
    return np.where(small, pool[small.argmax(axis=0), np.arange(len(KINDS))], pool).ravel()


def _step(current: np.ndarray, fisher: np.ndarray, observed: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """``fisher`` is the information on the mixtures in _TESTS."""
    current = current * (expected > 0)
    effective_terms, found = current * expected, current**2 * observed  # how many terms, and the sum of their squares
    variances = np.divide(found, effective_terms, out=np.zeros(len(PARTS)), where=effective_terms > 0)
    variances[WHITE] = max(
        (found[WHITE] + _TRUST * min(current[WHITE], 1)) / (effective_terms[WHITE] + _TRUST), _LEAST_SCALE**2
    )
    # Score tests, with the white noise free to adjust.
    scores = _TESTS @ (observed - expected) / 2
    overlap = fisher[0] / (fisher[0, 0] + 1e-300)
    scores, information = scores - overlap * scores[0], fisher - np.outer(overlap, fisher[0])
    errors = 1 / np.sqrt(np.maximum(information.diagonal(), 1e-60))
    for number, family in enumerate(_FAMILIES, 1):
        members, tests = (family > 0) & (expected > 0), [number, number + len(_FAMILIES)]
        if not members.any():
            continue
        if not current[members].any():
            best = max(tests, key=lambda test: scores[test] * errors[test])
            enters = scores[best] * errors[best] > _ENTER and information[best, best] > 1e-3 * fisher[best, best]
            variances[members] = family[members] * scores[best] * errors[best] ** 2 / 2 if enters else 0
            continue
        total = current[members].sum() / family[members].sum()
        share = 2 * total * fisher[number, number] / (family @ expected)  # of the variance that its terms measure
        estimates = [total + scores[test] * errors[test] ** 2 for test in tests]
        significance = max(estimate / errors[test] for estimate, test in zip(estimates, tests, strict=True))
        if share < _TESTABLE and significance < _LEAVE * (1 - share):
            variances[members] = 0
        else:
            level = found[members].sum() / (effective_terms @ family)
            variances[members] = ((found + _USUAL_TERMS * level * family) / (effective_terms + _USUAL_TERMS))[members]
    # The prior on a size counts as 4 (size / high)^4 more terms, which are all zero.
    stiffness = 4 / (high_variances(variances) ** 2 * (effective_terms + _USUAL_TERMS))
    unit = 2 / np.sqrt(3 * stiffness + 1e-60)
    variances = unit * np.sinh(np.arcsinh(3 * variances / unit) / 3)  # the v for which v + stiffness v^3 is as wanted
    shared = variances[SMOOTH:].sum()
    variances[WHITE] = max(variances[WHITE], _LEAST_REAL_SCALE**2 * min(1, shared / (_TELLING * variances[WHITE])))
    return variances
