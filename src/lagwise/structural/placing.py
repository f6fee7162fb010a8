"""Where other data lies among the rows that were fitted. The trend and any cycle off the calendar depend on that."""

import numpy as np
import pandas as pd

from lagwise.core.data import Data
from lagwise.core.numerics.arrays import interpolated
from lagwise.core.time.clock import wall_seconds
from lagwise.core.time.index import as_times
from lagwise.core.types import FloatArray

_OPENING = 6  # values that must match for one series to be a stretch of another


def offset_by_labels(ours: pd.Index, theirs: pd.Index) -> int | None:
    """The rows from our first to theirs, or None if the labels only count rows or say nothing of time."""
    if isinstance(theirs, pd.RangeIndex) and theirs.start == 0:
        return None
    known, start = _numbers(ours), _numbers(theirs[:1])
    if known is None or start is None or len(known) < 2 or (ours.dtype.kind in "iuf") != (theirs.dtype.kind in "iuf"):
        return None
    inside = np.interp(start[0], known, np.arange(len(known)))
    beyond = (start[0] - np.clip(start[0], known[0], known[-1])) / np.diff(known).mean()
    return round(inside + beyond)


def _numbers(index: pd.Index) -> FloatArray | None:
    times = as_times(index)
    if isinstance(times, pd.DatetimeIndex):
        return wall_seconds(times if times.tz is None else times.tz_convert("UTC"))
    if isinstance(times, pd.PeriodIndex):
        return wall_seconds(times)
    if isinstance(times, pd.TimedeltaIndex):
        return np.asarray(times.total_seconds(), float)
    return None if times is None else np.asarray(times, float)


def offset_by_values(ours: Data, theirs: Data) -> int | None:
    """The first row at which our values go on as theirs begin, if there is one."""
    opening = theirs.y[: min(_OPENING, len(ours)), 0]
    windows = np.lib.stride_tricks.sliding_window_view(ours.y[:, 0], len(opening))
    matches = np.flatnonzero(((windows == opening) | (np.isnan(windows) & np.isnan(opening))).all(axis=1))
    return int(matches[0]) if len(matches) else None


def offset_by_season(season: FloatArray, values: FloatArray) -> int:
    """The row of `season`, which is the longer, from which on it changes most as the values do."""
    if len(values) < 2 or np.isnan(values).all():
        return 0
    return int(np.correlate(np.diff(season), np.diff(interpolated(values))).argmax())
