"""Level shifts and outliers in plain sentences. What is said of a shift's sequel is checked against the series."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from lagwise.core.errors import plural
from lagwise.core.text import cell_text
from lagwise.core.time.index import time_text
from lagwise.core.types import FloatArray

_MOST_SHIFTS = 3  # that get a sentence each
_MOST_DATES = 5  # in one sentence

# What became of a shift is judged on moving averages, as shares of its size. These are matters of wording.
_PRECISION = 8  # the averages are long enough for their standard error to be this many times below the shift
_STAYED = 0.5, 1.6  # the band in which every later average must lie
_UNDONE = 0.2  # with no more than this left, the level is back
_PARTLY_UNDONE = 0.5


def describe_outliers(outliers: pd.DataFrame) -> Iterator[str]:
    points = outliers[outliers["kind"] != "level shift"]
    if not len(points):
        return
    strength = points["score"].abs().to_numpy()
    dates = time_text(points.index[_strongest(strength, _MOST_DATES)])
    which = "at" if len(dates) == len(points) else "the largest at"
    listed = " and ".join(filter(None, [", ".join(dates[:-1]), dates[-1]]))
    how_far = f"{'up to ' if len(points) > 1 else ''}{strength.max():,.1f} standard errors from what was expected"
    yield f"{plural(len(points), 'outlier')} stood out, {which} {listed} ({how_far})."


def describe_shifts(shifts: pd.DataFrame, y: FloatArray, index: pd.Index, period: int) -> Iterator[str]:
    """`shifts` has the columns `row`, `size` and `score`, and `step`: the size on the scale of `y`.

    `y` has no missing values, and neither additive outliers nor the inputs' effects.
    """
    chosen = shifts.iloc[_strongest(shifts["score"].abs().to_numpy(), _MOST_SHIFTS)]
    for row, size, score, step in zip(chosen["row"], chosen["size"], chosen["score"], chosen["step"], strict=True):
        way = "up" if size > 0 else "down"
        shift = f"The level shifted {way} by {cell_text(abs(size), 3)} at {time_text(index[[row]])[0]}"
        yield f"{shift} ({abs(score):,.1f} standard errors){_sequel(y, row, step, period, index)}."
    if len(shifts) > len(chosen):
        yield f"The series has {plural(len(shifts) - len(chosen), 'fainter level shift')} besides."


def _strongest(strength: FloatArray, most: int) -> list[int]:
    """Their places, in the order of time."""
    return sorted(np.argsort(-strength, kind="stable")[:most].tolist())


def _sequel(y: FloatArray, row: int, step: float, period: int, index: pd.Index) -> str:
    """What the level did afterwards, or nothing where the series does not plainly show it."""
    if row < period:
        return ""
    noise = np.median(np.abs(y[period:] - y[:-period])) * 1.05  # 1.4826 / √2, from differences to a deviation
    window = max(math.ceil((_PRECISION * noise / step) ** 2), 1)
    later = len(y) - row
    if later < 3:
        return ", too recently to tell whether it will last"
    window = min(window, later)

    # Each later row is compared with the same point of the season before the shift.
    cycles = min(math.ceil(window / period), row // period)
    before = y[row - cycles * period : row].reshape(cycles, period).mean(axis=0)
    sums = np.concatenate([[0.0], np.cumsum((y[row:] - np.resize(before, later)) / step)])
    left = (sums[window:] - sums[:-window]) / window
    if _STAYED[0] <= left.min() and left.max() <= _STAYED[1]:
        return " and stayed there"
    now = left[-min(period, len(left)) :].mean()
    if left[0] < _STAYED[0] or now >= _PARTLY_UNDONE:
        return ""
    if now > _UNDONE:
        return ", but most of that has since been undone"
    # Back for good: the row by which the sum of what was left, beyond `_UNDONE`, has stopped growing.
    back = int(np.cumsum(left - _UNDONE).argmax()) + window
    return f", but was back at its earlier level by about {time_text(index[[min(row + back, len(y) - 1)]])[0]}"
