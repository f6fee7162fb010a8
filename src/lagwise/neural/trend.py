"""Decide whether a series wanders off, so that a network should see its changes in place of its level."""

import numpy as np

from lagwise.core.numerics.arrays import interpolated, lag_matrix, valued_rows
from lagwise.core.numerics.linalg import qr_triangle
from lagwise.core.numerics.stationarity import level_moves
from lagwise.core.types import FloatArray

_DICKEY_FULLER_LIMIT = -2.86  # the 5% point of the test with a constant, in long samples
_COINTEGRATION_LIMIT = -3.4  # near Engle and Granger's 5% point for one input, which allows for spurious regression

# Schwert's rules for the lags of the tests: so many times (rows / 100)^¼.
_KPSS_LAGS = 4
_DICKEY_FULLER_LAGS = 12

# These are judgements.
_LEAST_SLOW_SHARE = 0.2  # a long cycle can pass both tests for a unit root, and still stay in its range
_LEAST_TREND_SHARE = 0.5
_FEWEST_ROWS = 10
_ROWS_PER_LAG = 6
_MOST_LAGS = 30

_RIDGE = 1e-7  # on a series of unit range, which keeps the regressions of an exact one regular


def _ridge_triangle(table: FloatArray) -> FloatArray:
    return qr_triangle(np.vstack([table, _RIDGE * np.eye(table.shape[1])]))


def _schwert_lags(rows: int, factor: int) -> int:
    return int(factor * (rows / 100) ** 0.25)


def dickey_fuller(y: FloatArray, exog: FloatArray, most_lags: int) -> float:
    """The augmented Dickey-Fuller t-ratio, about a level that may move with the inputs, at the lags that BIC picks."""
    steps = np.diff(y)[:, None]
    rows = len(steps) - most_lags
    first = 2 + exog.shape[1]
    lagged = lag_matrix(steps, range(1, most_lags + 1), most_lags)
    table = np.hstack([y[most_lags:-1, None], np.ones((rows, 1)), exog[most_lags + 1 :], lagged, steps[most_lags:]])
    triangle = _ridge_triangle(table)
    sizes = np.arange(first, table.shape[1])
    squares = np.cumsum(triangle[::-1, -1] ** 2)[::-1][sizes]
    best = np.argmin(rows * np.log(squares) + np.log(rows) * sizes)
    size = sizes[best]
    level_row = np.linalg.inv(triangle[:size, :size])[0]
    coefficient = level_row @ triangle[:size, -1]
    variance = squares[best] / (rows - size) * (level_row @ level_row)
    return float(coefficient / np.sqrt(variance))


def trend_share(y: FloatArray, exog: FloatArray) -> float:
    """The share of the variance that a straight line in time explains, of what the inputs leave."""
    table = np.column_stack([np.ones(len(y)), exog, np.linspace(-1, 1, len(y)), y])
    triangle = _ridge_triangle(table)
    explained, left = triangle[-2:, -1] ** 2
    return float(explained / (explained + left))


def slow_share(y: FloatArray) -> float:
    """The share of a centred series' variance that lies between the means of its quarters."""
    means = y[len(y) % 4 :].reshape(4, -1).sum(axis=1) / (len(y) // 4)
    return float(means @ means / 4 / (y @ y / len(y)))


def is_trending(y: FloatArray, exog: FloatArray) -> bool:
    """Whether the level moves much and surely, and either a line explains most of y or it may have a unit root."""
    y = np.ascontiguousarray(y)
    if np.isnan(y).any():
        rows = valued_rows(y[:, None])  # missing values at the ends would pass for a steady level
        if not rows:
            return False
        y = interpolated(y[rows])
        exog = exog[rows]
    if len(y) < _FEWEST_ROWS + 2 * exog.shape[1] or (spread := y.max() - y.min()) == 0:
        return False
    y = (y - y.mean()) / spread
    if slow_share(y) < _LEAST_SLOW_SHARE or not level_moves(y, _schwert_lags(len(y), _KPSS_LAGS)):
        return False
    exog = exog[:, np.ptp(exog, axis=0) > 0]
    exog = (exog - exog.mean(axis=0)) / np.ptp(exog, axis=0)
    lags = min(_schwert_lags(len(y), _DICKEY_FULLER_LAGS) + 1, len(y) // _ROWS_PER_LAG, _MOST_LAGS)
    limit = _COINTEGRATION_LIMIT if exog.size else _DICKEY_FULLER_LIMIT
    return trend_share(y, exog) > _LEAST_TREND_SHARE or dickey_fuller(y, exog, lags) > limit
