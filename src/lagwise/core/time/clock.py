"""Rows as they stand on the local clock and calendar, so that 9:00 stays 9:00 when the clocks change."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from lagwise.core.time.index import as_times, continue_index
from lagwise.core.types import FloatArray, IntArray

SECONDS_A_DAY = 86_400
DAYS_A_YEAR = 365.25
SUNDAY = 6
_EPOCH_WEEKDAY = 3  # 1970-01-01 was a Thursday
_CLOCK_CHANGE = 3600  # seconds
_SHORTEST_MONTH = 28  # days


@dataclass(frozen=True, eq=False)
class Clock:
    """A row stands for the time from its start until one step later."""

    seconds: FloatArray  # each row's start on the wall clock, since 1970-01-01
    step: float  # the usual length of a row, in days

    def __len__(self) -> int:
        return len(self.seconds)

    def __getitem__(self, rows: slice | IntArray) -> "Clock":
        return Clock(self.seconds[rows], self.step)

    def shifted(self, days: float) -> "Clock":
        """The same rows so many days later."""
        return Clock(self.seconds + days * SECONDS_A_DAY, self.step)

    @cached_property
    def day(self) -> IntArray:
        """The date, in days since 1970-01-01."""
        return np.floor(self.seconds / SECONDS_A_DAY).astype(np.int64)

    @cached_property
    def end_day(self) -> IntArray:
        """The first date after the row."""
        if self.step < _SHORTEST_MONTH or self.step % 7 == 0:
            return self.day + max(round(self.step), 1)
        months = round(12 * self.step / DAYS_A_YEAR)
        return _days(self._months + np.timedelta64(months, "M")) + self.day_of_month - 1

    @property
    def weekday(self) -> IntArray:
        """From 0 for Monday to 6 for Sunday."""
        return (self.day + _EPOCH_WEEKDAY) % 7

    @property
    def month(self) -> IntArray:
        """From 1 to 12."""
        return self._months.astype(np.int64) % 12 + 1

    @property
    def day_of_month(self) -> IntArray:
        """From 1 to 31."""
        return self.day - _days(self._months) + 1

    @property
    def days_in_month(self) -> IntArray:
        return _days(self._months + np.timedelta64(1, "M")) - _days(self._months)

    def phase(self, cycle: str) -> FloatArray:
        """The share of its "day", "week", "month" or "year" that has passed at each row's start."""
        time_of_day = self.seconds / SECONDS_A_DAY - self.day
        if cycle == "day":
            return time_of_day
        if cycle == "week":
            return (self.weekday + time_of_day) / 7
        length = {"month": np.timedelta64(1, "M"), "year": np.timedelta64(1, "Y")}[cycle]
        current = self._months.astype({"month": "M8[M]", "year": "M8[Y]"}[cycle])
        first = _days(current)
        return np.asarray((self.day - first + time_of_day) / (_days(current + length) - first))

    @property
    def rows_gained(self) -> IntArray:
        """The rows that the clocks have gone forward since the first; zero if nights or weekends have no rows."""
        step = self.step * SECONDS_A_DAY
        gained = self.seconds - self.seconds[:1] - step * np.arange(len(self))
        if not 0 < step <= _CLOCK_CHANGE or np.abs(gained).max(initial=0) > _CLOCK_CHANGE + 1:
            return np.zeros(len(self), np.int64)
        return np.round(gained / step).astype(np.int64)

    @cached_property
    def _months(self) -> np.ndarray:
        return self.day.astype("M8[D]").astype("M8[M]")


def _days(dates: np.ndarray) -> IntArray:
    return dates.astype("M8[D]").astype(np.int64)


def wall_seconds(times: pd.DatetimeIndex | pd.PeriodIndex) -> FloatArray:
    """Seconds since 1970-01-01 on the local clock."""
    dates = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times.tz_localize(None)
    return np.asarray((dates.to_numpy() - np.datetime64(0, "s")) / np.timedelta64(1, "s"))


def clock_of(index: pd.Index, ahead: int = 0) -> Clock | None:
    """The rows of an index and so many after them, or None if it holds no dates.

    A month, quarter or year that is labelled by its last day starts on its first. Any other label is its row's start.
    """
    times = as_times(index)
    if not isinstance(times, pd.DatetimeIndex | pd.PeriodIndex):
        return None
    seconds = wall_seconds(times)
    if ahead or len(times) < 2:
        seconds = np.concatenate([seconds, wall_seconds(continue_index(times, max(ahead, 1)))])
    gaps = np.diff(seconds[: max(len(times), 2)])
    step = float(np.quantile(gaps, 0.5, method="lower")) / SECONDS_A_DAY
    clock = Clock(seconds[: len(times) + ahead], step)
    if step < _SHORTEST_MONTH or (clock.day_of_month < _SHORTEST_MONTH - 2).any():
        return clock if step < _SHORTEST_MONTH or np.ptp(clock.day_of_month) > 4 else _monthly(clock.seconds, step)
    starts = _days(clock._months - np.timedelta64(round(12 * step / DAYS_A_YEAR) - 1, "M"))
    return _monthly(starts.astype(np.float64) * SECONDS_A_DAY, step)


def _monthly(seconds: FloatArray, step: float) -> Clock:
    """Rows of whole months, whose step is then the same whichever months they are."""
    return Clock(seconds, round(12 * step / DAYS_A_YEAR) * DAYS_A_YEAR / 12)
