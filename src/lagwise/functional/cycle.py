"""Find the cycle that the curves themselves follow, such as the week among days."""

from math import ceil

import numpy as np
from scipy.special import fdtrc

from lagwise.core.numerics.floats import TINY
from lagwise.core.time.season import fisher_combination
from lagwise.core.types import FloatArray, IntArray
from lagwise.functional.algebra import principal_components

# These are judgements. A cycle that the dates do not suggest is one of many tried, so it needs far more evidence.
_DATED_LEVEL = 0.01
_UNDATED_LEVEL = 1e-6
UNDATED = (2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 24)
_COMPONENTS = 4
_LATEST = 400  # curves, which are evidence enough
_LEAST_GAIN = 0.02  # of the squared error
_MOST_POINTS = 200  # a finer curve is thinned
_FEWEST_UNDATED_CURVES = 12
_FEWEST_UNDATED_CYCLES = 3
_FEWEST_DATED_CYCLES = 2

_PLAIN_PARAMETERS = 3  # of the regression without a cycle: two lags and a mean
_ROUNDING = 1e-12  # a sum of squares, of scores that are near 1


def find_cycle(curves: FloatArray, numbers: IntArray, dated: int | None) -> int:
    """The length of the cycle, or 1. `dated` is the length that the dates suggest, which needs less evidence."""
    curves = curves[-_LATEST:]
    numbers = numbers[-_LATEST:]
    curves = curves[:, :: ceil(curves.shape[1] / _MOST_POINTS)]
    centred = curves - curves.mean(axis=0)
    scores = principal_components(centred / (np.abs(centred).max() or 1)).first(_COMPONENTS).scores
    if not scores.size:
        return 1
    limits: dict[int, float] = {}
    if len(curves) >= _FEWEST_UNDATED_CURVES:
        limits = {cycle: _UNDATED_LEVEL for cycle in UNDATED if _FEWEST_UNDATED_CYCLES * cycle <= len(curves)}
    if dated and _FEWEST_DATED_CYCLES * dated + _PLAIN_PARAMETERS <= len(curves):
        limits[dated] = _DATED_LEVEL
    margins = {
        cycle: _neg_log_pvalue(scores, numbers % cycle, cycle) + np.log(limit) for cycle, limit in limits.items()
    }
    best = max(margins, key=margins.__getitem__, default=1)
    return best if margins.get(best, 0) > 0 else 1


def _neg_log_pvalue(scores: FloatArray, positions: IntArray, cycle: int) -> float:
    """−ln p of the F-tests that a mean for each position adds nothing to two own lags; 0 if it adds too little.

    The lags keep a trend or a quasi-cycle, such as the sun's, from passing for a cycle.
    """
    lagged = np.stack([scores[1:-1].T, scores[:-2].T, scores[2:].T], axis=2)
    indicators = np.eye(cycle)[positions[2:]]
    means = indicators.T @ lagged / np.maximum(indicators.sum(axis=0), 1)[:, None]
    plain = _unexplained(lagged - lagged.mean(axis=1, keepdims=True))
    cyclic = _unexplained(lagged - indicators @ means)
    count = len(indicators)
    left = count - cycle - 2  # degrees of freedom
    if left < 2 or cyclic.sum() / left**2 > (1 - _LEAST_GAIN) * plain.sum() / (count - _PLAIN_PARAMETERS) ** 2:
        return 0.0
    ratios = np.maximum(plain - cyclic, 0) / (cycle - 1) / (cyclic / left)
    return fisher_combination(-np.log(np.maximum(fdtrc(cycle - 1, left, ratios), TINY)))


def _unexplained(columns: FloatArray) -> FloatArray:
    """For each score, the sum of squares of the last column that the others leave, kept above rounding."""
    return np.asarray(np.linalg.qr(columns, mode="r"))[:, -1, -1] ** 2 + _ROUNDING
