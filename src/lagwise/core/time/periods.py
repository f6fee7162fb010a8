"""The one place that proposes seasonal periods: from the dates where they imply any, and else from the values."""

from typing import NamedTuple

import pandas as pd
from pandas.tseries import offsets

from lagwise.core.data import Data
from lagwise.core.numerics.arrays import interpolated
from lagwise.core.time.index import as_times, find_step
from lagwise.core.time.season import find_period, season_pvalue
from lagwise.core.types import FloatArray

_DAY = pd.Timedelta(days=1)
# The rows and the columns that are searched for a season. They bound the cost, and are not tuned.
_RECENT = 20_000
_MOST_OUTPUTS = 6


class Periods(NamedTuple):
    lengths: tuple[int, ...]  # in rows: from dates the shortest first, from values the commonest first
    from_dates: bool


def propose_periods(data: Data, longest: int = 2000, latest: int = _RECENT) -> Periods:
    """The cycles that the dates imply. Without any, those of at most `longest` rows that the `latest` values show."""
    if dated := seasonal_periods(data.index):
        return Periods(dated, True)
    found = [find_period(column, longest=longest, latest=latest) for column in data.y[:, :_MOST_OUTPUTS].real.T]
    distinct = [period for period in dict.fromkeys(found) if period is not None]
    return Periods(tuple(sorted(distinct, key=found.count, reverse=True)), False)


def seasonal_periods(index: pd.Index) -> tuple[int, ...]:
    """The rows in each cycle that the dates suggest, the shortest first: (24, 168) for hours, (12,) for months."""
    times = as_times(index)
    if not isinstance(times, pd.DatetimeIndex | pd.PeriodIndex) or len(times) < 2:
        return ()
    step = find_step(times).size
    if isinstance(step, offsets.BusinessDay):
        return (5,) if step.n == 1 else ()
    if isinstance(times, pd.PeriodIndex):
        times = times[-50:].to_timestamp()
    days = (times[-50:].to_series().diff().median()) / _DAY
    if days < 0.9:
        per_day = 1 / days
        return (round(per_day), 7 * round(per_day)) if abs(per_day - round(per_day)) < 1e-6 else ()
    if days < 1.1:
        return (7,)
    per_year = round(365.25 / days)
    return (per_year,) if per_year in (2, 3, 4, 6, 12, 13, 24, 26, 52) else ()


def period_of(data: Data) -> int:
    """The one period for a model with one season, or 1 if there is none."""
    lengths, from_dates = propose_periods(data)
    period = lengths[0] if lengths else 1
    # A week of hours is a cycle of days; the day is the season that the models take.
    may_be_week = not from_dates and period % 7 == 0 and period >= 7 * 12
    if may_be_week and any(find_period(column, [period // 7]) for column in data.y[:, :_MOST_OUTPUTS].real.T):
        return period // 7
    return period


def longest_season(y: FloatArray, period: int) -> int:
    """A week, if `period` could be a day and the days differ by a weekly pattern; else `period`."""
    if period <= 12 or len(y) < 4 * 7 * period:
        return period
    days = interpolated(y)[-(min(len(y), max(_RECENT, 70 * period)) // period) * period :].reshape(-1, period)
    return 7 * period if season_pvalue((days - days.mean(axis=0)).ravel(), 7 * period) < 1e-3 else period
