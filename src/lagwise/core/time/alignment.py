"""Where one series begins within another, so that `apply` keeps a season's phase and a filter's state."""

import numpy as np
import pandas as pd

from lagwise.core.time.index import as_times, find_step
from lagwise.core.types import FloatArray

_OPENING_CHANGES = 8  # a series is known again by its rows up to this change of value; zeros alone would match many


def find_opening(fitted: FloatArray, y: FloatArray, by_dates: int | None) -> int | None:
    """The row of `fitted` at which y begins, if it begins with a stretch of it.

    `by_dates` is that row as the dates give it, if they do.
    """
    seen = np.flatnonzero(~np.isnan(y))
    changes = seen[1:][np.diff(y[seen]) != 0]
    opening = y[: changes[_OPENING_CHANGES - 1] + 1] if len(changes) >= _OPENING_CHANGES else y
    row = by_dates or 0
    if 0 <= row < len(fitted):
        shared = min(len(opening), len(fitted) - row)
        if np.array_equal(fitted[row : row + shared], opening[:shared], equal_nan=True):
            return row
    if by_dates is not None or len(changes) < 2:
        return None
    rows = np.arange(len(fitted) - len(opening) + 1)
    for offset in seen[seen < len(opening)][:1000]:
        rows = rows[fitted[rows + offset] == opening[offset]]
    return int(rows[0]) if len(rows) else None


def steps_between(fitted: pd.Index, fitted_row: int, other: pd.Index, other_row: int) -> int | None:
    """The steps from a row of the fitted index to a row of another, if both hold dates on one grid."""
    ours = as_times(fitted)
    theirs = as_times(other)
    if ours is None or theirs is None or not isinstance(ours, pd.DatetimeIndex | pd.PeriodIndex):
        return None
    if type(ours) is not type(theirs):
        return None
    start = ours[fitted_row]
    time = theirs[other_row]
    if isinstance(ours, pd.PeriodIndex):
        if ours.freq != theirs.freq:
            return None
        steps, rest = divmod(time.ordinal - start.ordinal, find_step(ours).size.n)
        return None if rest else int(steps)
    if (ours.tz is None) != (theirs.tz is None):
        return None
    if time == start:
        return 0
    if (row := ours.searchsorted(time)) < len(ours) and ours[row] == time:
        return int(row) - fitted_row
    step, even = find_step(ours)
    if not even:
        return None
    if isinstance(step, pd.offsets.Tick) and not isinstance(step, pd.offsets.Day):
        steps, rest = divmod(time - start, pd.Timedelta(step))
        return None if rest else int(steps)
    time = time if ours.tz is None else time.tz_convert(ours.tz)
    earlier, later = sorted([start, time])
    grid = pd.date_range(earlier, later, freq=step)
    if not len(grid) or grid[0] != earlier or grid[-1] != later:
        return None
    return len(grid) - 1 if time > start else 1 - len(grid)
