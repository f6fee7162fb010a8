"""Notice feedback: inputs that follow the outputs' past, by Granger's test.

In a closed loop, an input at time t already holds the noise in the output at time t. A model that lets that input act
at once then estimates the inverse of the controller. With a delay of at least one step and a good noise model, the
prediction-error method still finds the plant (Ljung, System Identification, on closed-loop data).
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from lagwise.core.numerics.arrays import interpolated, lag_matrix
from lagwise.core.numerics.linalg import qr_triangle
from lagwise.core.types import Array, BoolArray

# These three bound the cost of the test, and are not tuned.
_MOST_ROWS = 5000
_MOST_LAGS = 30
_MOST_REGRESSORS = 100
_ROWS_PER_REGRESSOR = 6  # by the rule of thumb that a regression needs five to ten
_CLEAR_BIC_GAIN = 10  # "very strong" evidence, on Kass and Raftery's scale
# Of the variance that an input's own past leaves. Set between what simulated and real closed loops showed (5% to 81%)
# and what a shared daily cycle did in electricity prices and loads (up to 2%).
_LEAST_SHARE = 0.03
_DETERMINISTIC = 1e-16  # an input whose own past leaves this share of its variance follows nothing else


def fed_back_inputs(y: Array, exog: Array, breaks: Sequence[int] = (), *, faint: bool = False) -> BoolArray:
    """For each input, whether the outputs' past predicts it beyond what the inputs' past does.

    `breaks` are the rows at which a further experiment begins. An input with only two values is taken for an
    indicator of the calendar or of a plan, and is not tested. With `faint`, any gain in BIC counts as feedback.
    """
    first = max(len(y) - _MOST_ROWS, 0)
    y = y[first:]
    exog = exog[first:]
    records = list(pairwise([0, *(row - first for row in breaks if row > first), len(y)]))
    outputs = y.shape[1]
    inputs = exog.shape[1]
    complete_rows = int(np.sum(~np.isnan(y).any(axis=1)))
    room = min(_MOST_REGRESSORS, complete_rows // _ROWS_PER_REGRESSOR)
    lags = min(_MOST_LAGS, room // (outputs + inputs), len(y) // len(records) // 4)
    tested = np.array([len(np.unique(column)) > 2 for column in exog.T], bool)
    if not lags or not tested.any():
        return np.zeros(inputs, bool)

    y = interpolated(y)
    y = y - y.mean(axis=0)
    exog = exog - exog.mean(axis=0)
    rows = np.concatenate([np.arange(start + lags, stop) for start, stop in records])
    pasts = [lag_matrix(series, range(1, lags + 1), lags)[rows - lags] for series in (exog, y)]
    triangle = qr_triangle(np.ones((len(rows), 1)), *pasts, exog[rows])
    unexplained = np.cumsum(np.abs(triangle[::-1, -inputs:]) ** 2, axis=0)[::-1]
    own_width = 1 + lags * inputs
    squares = unexplained[own_width + outputs * np.arange(lags + 1)] + _DETERMINISTIC * unexplained[0] + 1e-300

    degrees = len(rows) - own_width
    bic_gains = degrees * np.log(squares[0] / squares) - np.log(degrees) * outputs * np.arange(lags + 1)[:, None]
    best_lags = bic_gains.argmax(axis=0)
    shares = 1 - squares[best_lags, np.arange(inputs)] / squares[0]
    if faint:
        return np.asarray(tested & (best_lags > 0))
    clear = tested & (bic_gains.max(axis=0) > _CLEAR_BIC_GAIN) & (shares > _LEAST_SHARE)
    # Once one loop is known to be closed, any gain in BIC is evidence enough of another.
    return np.asarray(tested & (best_lags > 0) & clear.any())
