"""Calendar arithmetic on arrays. A tick is a microsecond, counted from the start of 1970."""

from typing import Any

import numpy as np
import pandas as pd

from lagwise.core.types import Array, IntArray

STAMP = "datetime64[us]"
SECOND = 10**6  # a tick is a microsecond
HOUR = 3600 * SECOND
DAY = 24 * HOUR


def as_dates(ticks: IntArray, zone: Any = None, unit: str = "us") -> pd.DatetimeIndex:
    times = pd.DatetimeIndex(ticks.view(f"datetime64[{unit}]"))
    return times if zone is None else times.tz_localize("UTC").tz_convert(zone)


def in_ticks(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """The times in microseconds, unless their nanoseconds are more than a logger's jitter or the end of a period."""
    if times.unit == "ns" and times.nanosecond.any():
        gaps = np.diff(np.unique(times.dropna().asi8)) / 1000
        if len(gaps) and (np.median(gaps) < SECOND / 1000 or (gaps.max() < DAY and np.ptp(gaps) == 0)):
            return times
    return times if times.unit == "us" else times.as_unit("us")


def is_finer_than_ticks(times: pd.Index) -> bool:
    return isinstance(times, pd.DatetimeIndex) and times.unit == "ns"


def weekday(ticks: IntArray) -> IntArray:
    """From 0 for Monday to 6 for Sunday."""
    return (ticks // DAY + 3) % 7


def civil(year: Any, month: Any = 1, day: Any = 1) -> Array:
    """Days from their fields, with NaT for one that is not on the calendar."""
    year, month, day = np.broadcast_arrays(year, month, day)
    valid = (year >= 1) & (year <= 9999) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    valid &= (year % 1 == 0) & (month % 1 == 0) & (day % 1 == 0)
    months = np.where(valid, 12 * (year - 1970) + month - 1, 0).astype(np.int64).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + np.where(valid, day - 1, 0).astype("timedelta64[D]")
    return np.where(valid & (days.astype("datetime64[M]") == months), days, np.datetime64("NaT", "D")).astype(STAMP)


def iso_weeks(year: Array, week: Array) -> Array:
    """The Monday of each ISO week, with NaT for a week that its year lacks."""
    fourth = civil(year, 1, 4).astype("datetime64[D]")
    valid = (week >= 1) & (week <= 53) & (week % 1 == 0)
    offset = 7 * np.where(valid, week - 1, 0).astype(np.int64) - (fourth.astype(np.int64) + 3) % 7
    monday = fourth + offset.astype("timedelta64[D]")
    valid &= (monday + np.timedelta64(3, "D")).astype("datetime64[Y]") == fourth.astype("datetime64[Y]")
    return np.where(valid, monday, np.datetime64("NaT", "D")).astype(STAMP)


def with_century(years: Array) -> Array:
    """Years of two digits as one unbroken run that ends between 1950 and 2049."""
    short = (years >= 0) & (years < 100)
    if not short.any():
        return years
    seen = np.unique(years[short])
    gaps = np.diff(seen, append=seen[0] + 100)
    last = seen[gaps.argmax()] if len(seen) < 100 else years[short][-1]
    end = last + (2000 if last < 50 else 1900)
    return np.where(short, end - (end - years) % 100, years)
