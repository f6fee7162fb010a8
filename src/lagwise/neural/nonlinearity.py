"""A quick test of whether a network could improve on a linear autoregression."""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np
from scipy.special import chdtrc

from lagwise.core.types import FloatArray
from lagwise.neural.checks import is_exact
from lagwise.neural.layout import Layout, checked_lags, listed
from lagwise.neural.problem import regress
from lagwise.neural.scaling import sample_of, scaling_of

# The size of the test. These are judgements: more terms dilute its power.
_MOST_ROWS = 10_000
_ROWS_PER_TERM = 6
_MOST_MIXED = 3  # regressors whose products are tested to the third degree
_MOST_PAIRED = 6
_MOST_ALONE = 12
_BOUND = 2  # standard deviations, within which tanh keeps a regressor, or a few extreme rows would take all the power

_RANK_TOLERANCE = 1e-10  # of the scores' variance, as a share of the errors', below which a direction is rounding


def nonlinearity_pvalue(y: FloatArray, lags: int | Sequence[int]) -> float:
    """The p-value of "the mean is linear in these lags", for y of shape (rows, outputs), in which NaN is missing.

    This is Teräsvirta's test, of products of the lags up to the third degree, in Wooldridge's form, which a changing
    variance does not fool. Pass the changes of a series that trends. With too few rows to tell, the result is 1.
    """
    y = np.asarray(y, float).reshape(len(y), -1)[-_MOST_ROWS:]
    y = y[:, np.fmax.reduce(y, axis=0, initial=-np.inf) > np.fmin.reduce(y, axis=0, initial=np.inf)]
    layout = Layout(listed(checked_lags("lags", lags, 1), 1), (), np.zeros(y.shape[1], bool), 0)
    if not len(layout.channels) or len(y) <= layout.depth:
        return 1.0
    x, targets, *_ = sample_of(y.T, layout, scaling_of(y.T, y), "logdet")
    room = (x.shape[1] - len(x)) // _ROWS_PER_TERM
    if room < 1:
        return 1.0
    errors = targets - regress(x, targets) @ x
    bounded = _BOUND * np.tanh(x[1:] / _BOUND)
    pvalues = []
    for output, error in enumerate(errors):
        if not is_exact(error):
            own_first = np.lexsort([layout.channels != output, layout.delays])  # within each lag
            pvalues += [_pvalue(x, error, terms[:room]) for terms in _term_sets(bounded[own_first])]
    return float(min(1.0, len(pvalues) * min(pvalues))) if pvalues else 1.0  # Bonferroni's bound


def _term_sets(bounded: FloatArray) -> list[FloatArray]:
    """All products of the nearest regressors; and, tested apart so as not to dilute those, simpler terms of more."""

    def products(count: int, degree: int) -> list[tuple[int, ...]]:
        return list(combinations_with_replacement(range(min(count, len(bounded))), degree))

    near = products(_MOST_MIXED, 2) + products(_MOST_MIXED, 3)
    alone = [(i,) * degree for i in range(min(_MOST_ALONE, len(bounded))) for degree in (2, 3)]
    far = [term for term in dict.fromkeys(alone + products(_MOST_PAIRED, 2)) if term not in near]
    return [np.array([bounded[list(term)].prod(axis=0) for term in terms]) for terms in (near, far) if terms]


def _pvalue(x: FloatArray, error: FloatArray, terms: FloatArray) -> float:
    scores = (terms - regress(x, terms) @ x) * error
    variances, directions = np.linalg.eigh(scores @ scores.T)
    kept = variances > _RANK_TOLERANCE * (error @ error)
    statistic = np.sum((scores.sum(axis=1) @ directions[:, kept]) ** 2 / variances[kept])
    return float(chdtrc(kept.sum(), statistic)) if kept.any() else 1.0
