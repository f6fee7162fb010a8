"""Decide whether a series wanders off, so that a network should see its changes in place of its level."""

import numpy as np

from lagwise.core.numerics.arrays import interpolated, lag_matrix, valued_rows
from lagwise.core.numerics.linalg import qr_triangle
from lagwise.core.numerics.stationarity import level_moves
from lagwise.core.types import FloatArray

_DICKEY_FULLER_LIMIT = -2.86  # the 5% point of the test with a constant, in long samples
_COINTEGRATION_LIMIT = -3.4  # near Engle and Granger's 5% point for one input, as inputs that wander can mimic a pull
_LEAST_SLOW_SHARE = 0.2  # a long cycle can pass both tests for a unit root, and still stay in its range
_FEWEST_ROWS = 10


def dickey_fuller(y: FloatArray, exog: FloatArray, most_lags: int) -> float:
    """The augmented Dickey-Fuller t-ratio, about a level that may move with the inputs, at the lags that BIC picks."""
    steps = np.diff(y)[:, None]
    rows = len(steps) - most_lags
    first = 2 + exog.shape[1]
    lagged = lag_matrix(steps, range(1, most_lags + 1), most_lags)
    table = np.hstack([y[most_lags:-1, None], np.ones((rows, 1)), exog[most_lags + 1 :], lagged, steps[most_lags:]])
    triangle = qr_triangle(np.vstack([table, 1e-7 * np.eye(table.shape[1])]))  # which settles an exact series
    sizes = np.arange(first, table.shape[1])
    squares = np.cumsum(triangle[::-1, -1] ** 2)[::-1][sizes]
    best = np.argmin(rows * np.log(squares) + np.log(rows) * sizes)
    size = sizes[best]
    pull = np.linalg.inv(triangle[:size, :size])[0]
    return float(pull @ triangle[:size, -1] / np.sqrt(squares[best] / (rows - size) * (pull @ pull)))


def trend_share(y: FloatArray, exog: FloatArray) -> float:
    """The share of the variance that a straight line in time explains, of what the inputs leave."""
    table = np.column_stack([np.ones(len(y)), exog, np.linspace(-1, 1, len(y)), y])
    triangle = qr_triangle(np.vstack([table, 1e-7 * np.eye(table.shape[1])]))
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
        y, exog = interpolated(y[rows]), exog[rows]
    if len(y) < _FEWEST_ROWS + 2 * exog.shape[1] or (spread := y.max() - y.min()) == 0:
        return False
    y = (y - y.mean()) / spread
    if slow_share(y) < _LEAST_SLOW_SHARE or not level_moves(y, int(4 * (len(y) / 100) ** 0.25)):
        return False
    exog = exog[:, np.ptp(exog, axis=0) > 0]
    exog = (exog - exog.mean(axis=0)) / np.ptp(exog, axis=0)
    lags = min(int(12 * (len(y) / 100) ** 0.25) + 1, len(y) // 6, 30)  # Schwert's rule, bounded
    limit = _COINTEGRATION_LIMIT if exog.size else _DICKEY_FULLER_LIMIT
    return trend_share(y, exog) > 0.5 or dickey_fuller(y, exog, lags) > limit
