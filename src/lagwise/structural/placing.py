"""Where other data lies among the rows that were fitted. The trend and any cycle off the calendar depend on that."""

import numpy as np
import pandas as pd

from lagwise.core.data import Data
from lagwise.core.numerics.arrays import interpolated
from lagwise.core.time.clock import wall_seconds
from lagwise.core.time.index import as_times
from lagwise.core.types import FloatArray

_OPENING = 6  # different values that must match for one series to be a stretch of another
_LONGEST_MATCH = 1000  # rows, which bounds the work on a series that repeats itself exactly


def offset_by_labels(ours: pd.Index, theirs: pd.Index) -> int | None:
    """The rows from our first to theirs, or None if the labels only count rows or say nothing of time."""
    if isinstance(theirs, pd.RangeIndex) and theirs.start == 0:
        return None
    known = _numbers(ours)
    start = _numbers(theirs[:1])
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
    """The rows from our first to theirs, if one series begins with values that the other holds."""
    if (later := _start_within(ours.y[:, 0], theirs.y[:, 0])) is not None:
        return later
    earlier = _start_within(theirs.y[:, 0], ours.y[:, 0])
    return None if earlier is None else -earlier


def _start_within(whole: FloatArray, part: FloatArray) -> int | None:
    """The first row from which `whole` goes on as `part` does for longest, unless that could be chance.

    A run of one value, such as the zeros of a night, matches in many places and is no evidence.
    """
    starts = np.arange(max(len(whole) - _OPENING, 0) + 1)
    matched = 0
    for value in part[:_LONGEST_MATCH]:
        inside = starts[starts + matched < len(whole)]
        found = whole[inside + matched]
        agreeing = inside[(found == value) | (np.isnan(found) & np.isnan(value))]
        if not len(agreeing):
            break
        starts = agreeing
        matched += 1
        if len(starts) == 1 and _is_telling(part[:matched]):
            break
    is_whole_overlap = matched == min(len(part), len(whole) - starts[0], _LONGEST_MATCH)
    return int(starts[0]) if is_whole_overlap or _is_telling(part[:matched]) else None


def _is_telling(values: FloatArray) -> bool:
    return len(np.unique(values)) >= _OPENING


def offset_by_season(season: FloatArray, values: FloatArray) -> int:
    """The row of `season`, which is the longer, from which on it changes most as the values do."""
    if len(values) < 2 or np.isnan(values).all():
        return 0
    return int(np.correlate(np.diff(season), np.diff(interpolated(values))).argmax())
