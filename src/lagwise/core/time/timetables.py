"""Dates that a rule of business sets: the third Friday, the first working day of a quarter, opening hours.

Each function proposes pandas offsets from what the dates show, and returns one only if the dates follow it exactly.
"""

from collections.abc import Iterable, Iterator
from itertools import pairwise, product
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries import offsets

from lagwise.core.types import Array

MONDAY = np.datetime64("1969-12-29")
_HOUR = np.timedelta64(1, "h")
_CHECKED_ROWS = 40  # pandas adds these offsets a date at a time, so only the latest dates are checked
_LEAST_WEEKS = 3  # a weekday that is absent in fewer may be so by chance
_MONTHLY = (offsets.MonthBegin, offsets.MonthEnd, offsets.BusinessMonthBegin, offsets.BusinessMonthEnd)
_QUARTERLY = (offsets.QuarterBegin, offsets.QuarterEnd, offsets.BQuarterBegin, offsets.BQuarterEnd)
_YEARLY = (offsets.YearBegin, offsets.YearEnd, offsets.BYearBegin, offsets.BYearEnd)


def day_of_week(days: Any) -> Any:
    """From 0 for Monday to 6 for Sunday."""
    return (days - MONDAY).astype(np.int64) % 7


def month_rule(months: int, first: int, at_end: bool, working: bool = False) -> Any:
    """The offset of so many months from the month `first`, to the first or last day, or working day, of each."""
    kind = 2 * working + at_end
    if months % 12 == 0:
        return _YEARLY[kind](months // 12, month=first)
    if months == 3:
        month = (first - 1) % 3 + 1  # pandas' own names start from January, and end from December
        return _QUARTERLY[kind](startingMonth=month + 9 if at_end else month)
    return _MONTHLY[kind](months)


def monthly_timetable(days: Array, months: int) -> Any:
    """The offset of days that are so many months apart but wander within the month, or None."""
    last = pd.Timestamp(days[-1])
    rules = [
        month_rule(months, last.month, at_end=False, working=True),
        month_rule(months, last.month, at_end=True, working=True),
        offsets.LastWeekOfMonth(months, weekday=last.weekday()),
        offsets.WeekOfMonth(months, week=min((last.day - 1) // 7, 3), weekday=last.weekday()),
    ]
    return _followed(rules, days) or _followed(_by_whole_weeks(days), days)


def weekly_timetable(days: Array, of_day: Array) -> Any:
    """The offset of unevenly spaced times that keep to some days of the week, and perhaps some hours, or None."""
    if np.ptp(of_day.view(np.int64)):
        return _opening_hours(days, of_day)
    weekmask = _weekmask(days)
    if not np.is_busday(days, weekmask).all():
        return None
    working_days = np.unique(np.busday_count(days[:-1], days[1:], weekmask))
    if weekmask.count("1") > 1 and working_days.tolist() == [1]:
        return offsets.CustomBusinessDay(weekmask=weekmask)
    if weekmask == "1111100" and len(working_days) == 1:
        return offsets.BusinessDay(int(working_days[0]))
    return _followed(_by_whole_weeks(days), days)


def _weekmask(days: Array) -> str:
    """The days of the week that have rows, as NumPy writes them. Over a short span, Monday to Friday."""
    if days[-1] - days[0] < np.timedelta64(7 * _LEAST_WEEKS, "D"):
        return "1111100"
    return "".join("1" if count else "0" for count in np.bincount(day_of_week(days), minlength=7))


def _opening_hours(days: Array, of_day: Array) -> Any:
    opens = of_day.min()
    hours, minutes = np.divmod(of_day - opens, _HOUR)
    step = max(int(np.gcd.reduce(hours)), 1)
    hours_a_day = int(hours.max()) + step
    weekmask = _weekmask(days)
    if minutes.any() or hours_a_day >= 24 or opens % np.timedelta64(1, "m") or not np.is_busday(days, weekmask).all():
        return None
    if (np.diff(np.busday_count(days[0], days, weekmask) * hours_a_day + hours) != step).any():
        return None
    start = pd.Timestamp(days[0] + opens)
    times = {"start": start.time(), "end": (start + hours_a_day * _HOUR).time()}
    if weekmask == "1111100":
        return offsets.BusinessHour(step, **times)
    return offsets.CustomBusinessHour(step, weekmask=weekmask, **times)


def _by_whole_weeks(days: Array) -> Iterator[Any]:
    """Easter, and the years and quarters of retailers, which have 52 or 53 weeks."""
    weeks, rest = np.divmod(np.diff(days).astype(np.int64), 7)
    if rest.any() or weeks.min() < 13:
        return
    weekday = int(day_of_week(days[-1]))
    yield offsets.Easter()
    for variation, month in product(("last", "nearest"), range(1, 13)):
        year = {"weekday": weekday, "startingMonth": month, "variation": variation}
        if weeks.min() >= 52:
            yield offsets.FY5253(**year)
        elif weeks.max() <= 14:
            yield from (offsets.FY5253Quarter(qtr_with_extra_week=quarter, **year) for quarter in (4, 1, 2, 3))


def _followed(rules: Iterable[Any], days: Array) -> Any:
    """The first of the rules that leads from each of the latest days to the next, or None."""
    recent = [pd.Timestamp(day) for day in days[-_CHECKED_ROWS:]]
    for rule in rules:
        if rule.is_on_offset(recent[0]) and all(earlier + rule == later for earlier, later in pairwise(recent)):
            return rule
    return None
