"""The seasonal period of a set of series."""

from lagwise.core.data import Data
from lagwise.core.numerics.arrays import interpolated
from lagwise.core.time.index import seasonal_periods
from lagwise.core.time.season import find_period, season_pvalue
from lagwise.core.types import FloatArray

_RECENT = 20_000
_MOST_OUTPUTS = 6


def period_of(data: Data) -> int:
    """The shortest cycle that the dates imply; without one, the season that most outputs show; else 1."""
    if from_dates := seasonal_periods(data.index):
        return from_dates[0]
    columns = data.y[:, :_MOST_OUTPUTS].real.T
    found = [period for column in columns if (period := find_period(column))]
    if not found:
        return 1
    period = max(found, key=found.count)
    # A week of hours is a cycle of days; the day is the season that the models take.
    if period % 7 == 0 and period >= 7 * 12 and any(find_period(column, [period // 7]) for column in columns):
        return period // 7
    return period


def longest_season(y: FloatArray, period: int) -> int:
    """A week, if `period` could be a day and the days differ by a weekly pattern; else `period`."""
    if period <= 12 or len(y) < 4 * 7 * period:
        return period
    days = interpolated(y)[-(min(len(y), max(_RECENT, 70 * period)) // period) * period :].reshape(-1, period)
    return 7 * period if season_pvalue((days - days.mean(axis=0)).ravel(), 7 * period) < 1e-3 else period
