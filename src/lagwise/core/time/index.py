"""The step of a time index: finding it, continuing by it, and naming it."""

import datetime
import re
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.tseries import offsets
from pandas.tseries.frequencies import to_offset

from lagwise.core.errors import InputError

_DAY = pd.Timedelta(days=1)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T].*)?")
_PERIODS = ((re.compile(r"\d{4}-\d\d"), "M"), (re.compile(r"\d{4}-?Q[1-4]"), "Q"))
_OFFICE_RULES = (
    offsets.BusinessMonthEnd(),
    offsets.BusinessMonthBegin(),
    offsets.BusinessMonthEnd(3),
    offsets.BusinessMonthEnd(12),
    offsets.SemiMonthBegin(),
    offsets.SemiMonthEnd(),
    offsets.BusinessHour(),
)


class Step(NamedTuple):
    size: Any  # a pandas offset for dates, else a number or a Timedelta
    even: bool  # whether every row lies one step after the last


def as_times(index: pd.Index) -> pd.Index | None:
    """The index as numbers, dates or periods, or None if its labels say nothing of time.

    Text counts only in ISO form, which cannot be misread; `lagwise.read` takes the other forms.
    """
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex | pd.RangeIndex):
        return index
    if isinstance(index, pd.MultiIndex) or len(index) == 0:
        return None
    if index.dtype.kind in "iuf":
        return index
    first = index[0]
    try:
        if isinstance(first, datetime.date):
            return pd.DatetimeIndex(list(index), name=index.name)
        if isinstance(first, str):
            if _ISO_DATE.fullmatch(first):
                return pd.to_datetime(index, format="ISO8601")
            for pattern, frequency in _PERIODS:
                if pattern.fullmatch(first):
                    return pd.PeriodIndex(index, freq=frequency)
    except (ValueError, TypeError):
        return None
    return None


def check_order(times: pd.Index, name: str) -> None:
    if times.is_monotonic_increasing and times.is_unique:
        return
    if times.hasnans:
        raise InputError(f"{name}'s index has no label at row {np.argmax(times.isna())}. Drop that row, or label it.")
    if not times.is_unique:
        raise InputError(
            f"{name}'s index repeats {times[times.duplicated()][0]}. Keep one row for each time, "
            f"or pass {name}.reset_index(drop=True) if the labels are not times."
        )
    row = int(np.argmax(times[1:] < times[:-1])) + 1
    raise InputError(f"{name}'s index goes back from {times[row - 1]} to {times[row]}. Pass {name}.sort_index().")


def find_step(times: pd.Index) -> Step:
    """The usual distance between rising times, by the calendar where they follow one."""
    if isinstance(times, pd.RangeIndex):
        return Step(times.step, True)
    if isinstance(times, pd.DatetimeIndex):
        return _calendar_step(times)
    if isinstance(times, pd.PeriodIndex):
        count, even = _usual_gap(times.asi8)
        return Step(times.freq.base * int(count), even)
    if isinstance(times, pd.TimedeltaIndex):
        count, even = _usual_gap(times.asi8)
        return Step(pd.Timedelta(int(count), unit=times.unit), even)
    return Step(*_usual_gap(times.to_numpy()))


def _usual_gap(values: np.ndarray) -> Step:
    gaps = np.diff(values)
    if len(gaps) == 0:
        return Step(1, True)
    usual = np.partition(gaps, (len(gaps) - 1) // 2)[(len(gaps) - 1) // 2]
    if values.dtype.kind != "f":
        return Step(usual, bool((gaps == usual).all()))
    even = bool((np.abs(gaps - usual) <= 0.2 * usual).all())  # decimal times are often rounded
    return Step(gaps.mean() if even else usual, even)


def _calendar_step(times: pd.DatetimeIndex) -> Step:
    if times.freq is not None:
        return Step(times.freq, True)
    if len(times) < 2:
        return Step(offsets.Day(), True)
    step = _plain_step(times)
    if step.even and type(step.size) is not pd.DateOffset:
        return step
    for rule in _OFFICE_RULES:
        recent = times[-40:]
        if rule.is_on_offset(recent[0]) and all(a + rule == b for a, b in pairwise(recent)):
            return Step(rule, True)
    return step


def _plain_step(times: pd.DatetimeIndex) -> Step:
    elapsed, even = _usual_gap(times.asi8)
    usual = pd.Timedelta(int(elapsed), unit=times.unit)
    wall = times.tz_localize(None)
    if usual >= 28 * _DAY and (monthly := _monthly_step(wall, even)) is not None:
        return monthly
    if usual < _DAY or (wall.to_series().diff().iloc[1:] % _DAY != pd.Timedelta(0)).mean() > 0.5:
        return Step(to_offset(usual), even)
    dates = wall.to_numpy().astype("datetime64[D]")
    days, even = _usual_gap(dates.astype(np.int64))
    if days == 1 and not even and (wall.day_of_week < 5).all():
        return Step(offsets.BusinessDay(), bool((np.busday_count(dates[:-1], dates[1:]) == 1).all()))
    return Step(pd.DateOffset(days=int(days)) if times.tz else offsets.Day(int(days)), even)


def _monthly_step(wall: pd.DatetimeIndex, evenly_timed: bool) -> Step | None:
    months, even = _usual_gap((12 * wall.year + wall.month).to_numpy(np.int64))
    if months == 0:
        return None
    if wall.is_month_end.all():
        return Step(offsets.MonthEnd(int(months)), even)
    if (wall.day == 1).all():
        return Step(offsets.MonthBegin(int(months)), even)
    if wall.day.max() - wall.day.min() <= 4 and not (evenly_timed and wall.day.nunique() > 1):
        return Step(pd.DateOffset(months=int(months)), even)
    return None


def continue_index(index: pd.Index, count: int) -> pd.Index:
    """The next `count` labels. Labels that are not times go on as row positions."""
    times = as_times(index)
    if times is None:
        return pd.RangeIndex(len(index), len(index) + count)
    step, last, name = find_step(times).size, times[-1], times.name
    if isinstance(times, pd.RangeIndex):
        return pd.RangeIndex(last + step, last + step * (count + 1), step, name=name)
    try:
        if isinstance(times, pd.DatetimeIndex):
            return _later_dates(times, step, count)
        if isinstance(times, pd.PeriodIndex):
            return pd.PeriodIndex.from_ordinals(
                last.ordinal + step.n * np.arange(1, count + 1), freq=times.freq, name=name
            )
        return pd.Index(last + step * np.arange(1, count + 1), name=name)
    except (OverflowError, ValueError, NotImplementedError) as error:
        raise InputError(
            f"{count:,} steps after {last} is past the last date that pandas holds. Ask for fewer."
        ) from error


def _later_dates(times: pd.DatetimeIndex, step: Any, count: int) -> pd.DatetimeIndex:
    if times.tz is not None and (isinstance(step, offsets.Day) or not isinstance(step, offsets.Tick)):
        # Calendar steps follow the wall clock, on which the chosen hour may be skipped or repeated.
        wall = _later_dates(times[-3:].tz_localize(None), step, count)
        return wall.tz_localize(times.tz, ambiguous=np.ones(count, bool), nonexistent="shift_forward")
    last = times[-1]
    if type(step) is pd.DateOffset and "months" in step.kwds:
        # Stepping from the last label alone would keep the 28th for ever after a February.
        day = int(times[-3:].day.max())
        months = [last + pd.DateOffset(months=step.n * step.months * ahead, day=day) for ahead in range(1, count + 1)]
        return pd.DatetimeIndex(months, name=times.name).as_unit(times.unit)
    return pd.date_range(last + step, periods=count, freq=step, name=times.name, unit=times.unit)


def step_noun(index: pd.Index) -> str:
    """What one row is to a reader: "month", "hour" and so on, or else "row"."""
    times = as_times(index)
    if not isinstance(times, pd.DatetimeIndex | pd.PeriodIndex):
        return (
            "year" if str(index.name).lower() == "year" and times is not None and find_step(times).size == 1 else "row"
        )
    recent = times[-20:].to_timestamp() if isinstance(times, pd.PeriodIndex) else times[-20:]
    days = recent.to_series().diff().median() / _DAY
    lengths = {"second": 1 / 86400, "minute": 1 / 1440, "hour": 1 / 24, "day": 1, "week": 7}
    lengths |= {"month": 30.5, "quarter": 91.3, "year": 365.25}
    return next((noun for noun, length in lengths.items() if abs(days / length - 1) < 0.04), "row")


def time_text(index: pd.Index) -> list[str]:
    """Labels as people write them: dates without a time of day when none has one."""
    if index.dtype.kind == "f":
        return [f"{label:.12g}" for label in index]
    return [str(label) for label in (index if isinstance(index, pd.MultiIndex) else index.astype(str))]
