"""The one place that infers the step of time, for an index that is passed in and for the rows of a file alike.

`find_calendar` and `fixed_rule` know the steps that data commonly keep, even where rows are absent. The reader puts a
file's rows on them. An index is taken as it stands, so `find_step` also follows the rarer timetables of `timetables`.
"""

import datetime
from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.tseries import offsets
from pandas.tseries.frequencies import to_offset

from lagwise.core.time.timetables import MONDAY, day_of_week, month_rule, monthly_timetable, weekly_timetable
from lagwise.core.types import Array, BoolArray, IntArray

_DAY = pd.Timedelta(days=1)
_DRIFT = 6  # the days by which a monthly date may wander: a fixed weekday of the month wanders as far
_SHORTEST_MONTH = 24  # days between monthly dates: February, less a long weekend
_ROUNDING = 0.2  # of a step, in decimal times that were rounded when they were written
_CHECKED_ROWS = 48  # of a stated frequency: more than a week of business hours

SUMMER_TIME_ZONES = (
    *("Europe/Berlin", "America/New_York", "Europe/London", "Europe/Helsinki", "Australia/Sydney", "Pacific/Auckland"),
    *("America/Mexico_City", "America/Sao_Paulo", "America/Santiago"),
)
"""One zone for each common set of rules: the others of a region change at the same time on the wall clock."""
_WESTERN_ZONES = ("America/Chicago", "America/Denver", "America/Los_Angeles")  # New York's rules, at other midnights


class Step(NamedTuple):
    size: Any  # a pandas offset for dates, else a number or a Timedelta
    even: bool  # whether every row lies one step after the last


class Calendar(NamedTuple):
    """Days as whole numbers that count months, half months or working days."""

    places: IntArray
    days: Callable[[IntArray], Array]  # the day of each place, as datetime64[D]
    rule: Callable[[int], Any]  # the pandas offset for a step of so many places
    exact: bool = True  # false if some day is only near that of its place


def find_calendar(days: Array, within: BoolArray) -> Calendar | None:
    """The calendar that rising days keep, or None if a fixed span serves as well.

    The days may be those of several series. `within` says of each but the first whether it continues the one before.
    """
    gaps = np.diff(days).astype(np.int64)[within]
    if not len(gaps) or gaps.min() >= _SHORTEST_MONTH:
        return _months(days, within, gaps)
    if np.ptp(gaps) == 0:
        return None
    return _half_months(days) if gaps.min() > 1 else _working_days(days, gaps)


def fixed_rule(span: pd.Timedelta, first: np.datetime64) -> Any:
    """The pandas offset for steps of a fixed span on the wall clock, from the time `first`."""
    days, rest = divmod(span, _DAY)
    if rest:
        return to_offset(span)
    if days % 7:
        return offsets.Day(days)
    return offsets.Week(days // 7, weekday=int(day_of_week(first.astype("datetime64[D]"))))


def _months(days: Array, within: BoolArray, gaps: IntArray) -> Calendar | None:
    codes, distinct = pd.factorize(days.view(np.int64))  # many series share a few dates
    months = distinct.view("datetime64[D]").astype("datetime64[M]").view(np.int64)
    since_start = distinct - _first_days(months).view(np.int64)
    until_end = _first_days(months + 1).view(np.int64) - 1 - distinct
    places = months[codes]
    if (np.diff(places)[within] == 0).any():
        return None
    fixed_day = np.ptp(since_start) == 0 and len(gaps) > 0
    if since_start.any() and until_end.any() and not fixed_day:
        wanders_little = min(np.ptp(since_start), np.ptp(until_end)) <= _DRIFT
        if not len(gaps) or np.ptp(gaps) == 0 or not wanders_little:
            return None

    first_month = int(places[0]) % 12 + 1
    if not until_end.any() or (until_end.max() <= _DRIFT and not fixed_day):
        return Calendar(
            places,
            lambda chosen: _first_days(chosen + 1) - np.timedelta64(1, "D"),
            lambda count: month_rule(count, first_month, at_end=True),
            exact=not until_end.any(),
        )
    if fixed_day and 0 < since_start[0] < 28:
        shift = np.timedelta64(int(since_start[0]), "D")
        return Calendar(places, lambda chosen: _first_days(chosen) + shift, lambda count: pd.DateOffset(months=count))
    return Calendar(
        places, _first_days, lambda count: month_rule(count, first_month, at_end=False), exact=not since_start.any()
    )


def _first_days(months: IntArray) -> Array:
    return months.astype("datetime64[M]").astype("datetime64[D]")


def _half_months(days: Array) -> Calendar | None:
    dates = pd.DatetimeIndex(np.unique(days))
    at_end = dates.is_month_end.any()
    middles = dates.day[~(dates.is_month_end if at_end else dates.is_month_start)].unique()
    likely = range(2, 28) if len(dates) > 6 else range(14, 17)  # a few dates fit an odd day by chance
    if len(middles) != 1 or middles[0] not in likely:
        return None
    kind = offsets.SemiMonthEnd if at_end else offsets.SemiMonthBegin
    middle = int(middles[0])
    grid = pd.date_range(dates.min(), dates.max(), freq=kind(day_of_month=middle), unit="s")
    grid_days = grid.to_numpy().astype("datetime64[D]")
    return Calendar(grid_days.searchsorted(days), grid_days.take, lambda count: kind(count, day_of_month=middle))


def _working_days(days: Array, gaps: IntArray) -> Calendar | None:
    weeks, weekdays = np.divmod((days - MONDAY).astype(np.int64), 7)
    if gaps.min() > 1 or gaps.max() < 3 or weekdays.max() > 4 or np.ptp(weeks) == 0:
        return None
    return Calendar(
        5 * weeks + weekdays,
        lambda chosen: MONDAY + (chosen // 5 * 7 + chosen % 5).astype("timedelta64[D]"),
        offsets.BusinessDay,
    )


def find_step(times: pd.Index) -> Step:
    """The usual distance between rising times, by the calendar where they follow one."""
    if isinstance(times, pd.RangeIndex):
        return Step(times.step, True)
    if isinstance(times, pd.DatetimeIndex):
        return dated_step(times)[0]
    if isinstance(times, pd.PeriodIndex):
        count, even = _usual_gap(times.asi8)
        return Step(times.freq.base * int(count), even)
    if isinstance(times, pd.TimedeltaIndex):
        count, even = _usual_gap(times.asi8)
        return Step(pd.Timedelta(int(count), unit=times.unit), even)
    values = times.to_numpy()
    return _usual_gap(values.astype(np.int64) if values.dtype.itemsize < 8 and values.dtype.kind != "f" else values)


def dated_step(times: pd.DatetimeIndex) -> tuple[Step, pd.DatetimeIndex]:
    """The step, and the times on the clock that it follows: local midnights that were converted to UTC keep theirs."""
    if _keeps_its_frequency(times):
        return Step(times.freq, True), times
    step = _inferred_step(times)
    if step.even and is_elapsed_time(step.size):
        return step, times
    local = _as_midnights(times)
    if local is not None and (local_step := _inferred_step(local)).even:
        # Without a change of the clocks to prove the zone, it must at least explain the dates better.
        proven = not isinstance(local.tz, datetime.timezone)
        if proven or not step.even or (type(step.size) is pd.DateOffset and type(local_step.size) is not pd.DateOffset):
            return local_step, local
    return step, times


def _usual_gap(values: Array) -> Step:
    gaps = np.diff(values)
    if len(gaps) == 0:
        return Step(1, True)
    middle = (len(gaps) - 1) // 2
    usual = np.partition(gaps, middle)[middle]
    if values.dtype.kind != "f":
        return Step(usual, bool((gaps == usual).all()))
    even = bool((np.abs(gaps - usual) <= _ROUNDING * usual).all())
    return Step(gaps.mean() if even else usual, even)


def _wall_clock(times: pd.DatetimeIndex) -> tuple[Array, Array]:
    """The day and the time of day of each row."""
    wall = (times if times.tz is None else times.tz_localize(None)).to_numpy()
    days = wall.astype("datetime64[D]")
    return days, wall - days


def is_elapsed_time(rule: Any) -> bool:
    """Whether an offset ignores the wall clock. pandas 3 no longer counts a day among those that do."""
    return isinstance(rule, offsets.Tick) and not isinstance(rule, offsets.Day)


def _keeps_its_frequency(times: pd.DatetimeIndex) -> bool:
    """Whether the dates follow the frequency that they state. Before pandas 3 it outlives a change of zone."""
    rule = times.freq
    if rule is None or is_elapsed_time(rule):
        return rule is not None
    if not isinstance(rule, offsets.BusinessHour) and len(times) and np.ptp(_wall_clock(times)[1].view(np.int64)):
        return False
    rows = _CHECKED_ROWS if isinstance(rule, offsets.BusinessHour) else 8  # a week of days, and one more
    recent = list(times[-rows:].tz_localize(None))
    return all(earlier + rule == later for earlier, later in pairwise(recent))


def _inferred_step(times: pd.DatetimeIndex) -> Step:
    if len(times) < 2:
        return Step(offsets.Day(), True)
    count, even = _usual_gap(times.asi8)
    span = pd.Timedelta(int(count), unit=times.unit)
    if even and span < _DAY:
        return Step(to_offset(span), True)
    days, of_day = _wall_clock(times)
    by_days = span >= 0.9 * _DAY and (np.diff(days.view(np.int64)) > 0).all()  # a day has 23 hours once a year
    step = Step(to_offset(span), even)
    if by_days and (calendar := find_calendar(days, np.ones(len(days) - 1, bool))) is not None:
        count, even = _usual_gap(calendar.places)
        if calendar.exact:
            step = Step(calendar.rule(int(count)), even)
        else:
            timetable = monthly_timetable(days, int(count)) if even else None
            return Step(timetable or pd.DateOffset(months=int(count)), even)
    elif by_days and np.mean(of_day[1:] == of_day[:-1]) >= 0.5:
        count, even = _usual_gap(days.view(np.int64))
        rule = pd.DateOffset(days=int(count)) if times.tz else fixed_rule(int(count) * _DAY, days[0])
        step = Step(rule, even)
    if step.even or (timetable := weekly_timetable(days, of_day)) is None:
        return step
    return Step(timetable, True)


def _as_midnights(times: pd.DatetimeIndex) -> pd.DatetimeIndex | None:
    """The times in another zone, in which all are midnight. Times without a zone count as UTC."""
    clock_times = pd.unique(_wall_clock(times)[1].view(np.int64))
    if len(clock_times) > 2 or not clock_times.any():
        return None
    instants = times.tz_localize("UTC") if times.tz is None else times.tz_convert("UTC")
    zones: list[Any] = []
    if len(clock_times) == 2:
        zones += [*SUMMER_TIME_ZONES, *_WESTERN_ZONES]
    if times.tz is not None:
        since_midnight = instants[-1] - instants[-1].normalize()
        zones.append(datetime.timezone(_DAY - since_midnight if since_midnight > _DAY / 2 else -since_midnight))
    for zone in zones:
        with suppress(KeyError):  # the machine has no data on this zone
            if (local := instants.tz_convert(zone)).is_normalized:
                return local
    return None
