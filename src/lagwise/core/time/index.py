"""A time index: checking it, continuing it by its step, and putting it into words."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from lagwise.core.errors import InputError
from lagwise.core.time.step import dated_step, is_elapsed_time
from lagwise.core.time.step import find_step as find_step

_DAY = pd.Timedelta(days=1)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T].*)?")
_PERIODS = ((re.compile(r"\d{4}-\d\d"), "M"), (re.compile(r"\d{4}-?Q[1-4]"), "Q"))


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


def continue_index(index: pd.Index, count: int) -> pd.Index:
    """The next `count` labels. Labels that are not times go on as row positions."""
    times = as_times(index)
    if times is None:
        return pd.RangeIndex(len(index), len(index) + count)
    last = times[-1]
    try:
        if isinstance(times, pd.DatetimeIndex):
            step, local = dated_step(times)
            later = _later_dates(local, step.size, count)
            return later if local is times else pd.DatetimeIndex(later.tz_convert(times.tz), freq=None)
        size = find_step(times).size
        if isinstance(times, pd.RangeIndex):
            return pd.RangeIndex(last + size, last + size * (count + 1), size, name=times.name)
        if isinstance(times, pd.PeriodIndex):
            ordinals = last.ordinal + size.n * np.arange(1, count + 1)
            return pd.PeriodIndex.from_ordinals(ordinals, freq=times.freq, name=times.name)
        if times.dtype.kind in "iu":
            return _later_integers(times, int(size), count)
        later = pd.Index(last + size * np.arange(1, count + 1), name=times.name)
        return later.as_unit(times.unit) if isinstance(times, pd.TimedeltaIndex) else later
    except (OverflowError, ValueError, NotImplementedError) as error:
        raise InputError(
            f"{count:,} steps after {last} is past the last date that pandas holds. Ask for fewer."
        ) from error


def _later_integers(times: pd.Index, step: int, count: int) -> pd.Index:
    """In the index's own type, or in 64 bits if they outgrow it."""
    own = times[:0].to_numpy().dtype
    last = int(times[-1])
    end = last + step * count
    dtype = own if end <= np.iinfo(own).max else np.dtype(np.int64)
    if end > np.iinfo(dtype).max:
        raise OverflowError
    wide = np.uint64 if dtype == np.uint64 else np.int64
    later = wide(last) + wide(step) * np.arange(1, count + 1, dtype=wide)
    return pd.Index(later, times.dtype if dtype == own else dtype, name=times.name)


def _later_dates(times: pd.DatetimeIndex, step: Any, count: int) -> pd.DatetimeIndex:
    if times.tz is not None and not is_elapsed_time(step):
        # Calendar steps follow the wall clock, on which the chosen hour may be skipped or repeated.
        wall = _later_dates(times[-3:].tz_localize(None), step, count)
        return wall.tz_localize(times.tz, ambiguous=np.ones(count, bool), nonexistent="shift_forward")
    last = times[-1]
    if type(step) is pd.DateOffset and set(step.kwds) == {"months"}:
        # Stepping from the last label alone would keep the 28th for ever after a February.
        day = int(times[-3:].day.max())
        months = [last + pd.DateOffset(months=step.n * step.months * ahead, day=day) for ahead in range(1, count + 1)]
        return pd.DatetimeIndex(months, name=times.name).as_unit(times.unit)
    return pd.date_range(last + step, periods=count, freq=step, name=times.name, unit=times.unit)


def step_noun(index: pd.Index) -> str:
    """What one row is to a reader: "month", "hour" and so on, or else "row"."""
    times = as_times(index)
    if not isinstance(times, pd.DatetimeIndex | pd.PeriodIndex):
        counts_years = times is not None and str(index.name).lower() == "year" and find_step(times).size == 1
        return "year" if counts_years else "row"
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
