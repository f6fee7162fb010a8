"""Undo the clock changes in local times that name no zone."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from lagwise.core.errors import log
from lagwise.core.time.step import SUMMER_TIME_ZONES
from lagwise.core.types import BoolArray
from lagwise.files.rows import Rows
from lagwise.files.time.ticks import DAY, HOUR, as_dates, weekday


def without_clock_changes(rows: Rows) -> Rows:
    """The rows on the clock of the latest one, if an hour is skipped or repeated just when some region's clocks change.

    The rows of each series must run from old to new, since only their order tells a repeated hour's two passes apart.
    """
    times = rows.times
    if not isinstance(times, pd.DatetimeIndex) or times.tz or len(rows) < 4 or "utc" in str(times.name).lower():
        return rows
    if not (times.asi8 % DAY).any():
        return rows
    order = rows.order()
    ticks = times.asi8[order]
    within = rows.take(order).continues()
    gaps = np.diff(ticks)
    if not (gaps[within] > 0).any() or (step := int(np.median(gaps[within & (gaps > 0)]))) > HOUR:
        return rows
    weekend = weekday(ticks[1:]) >= 5
    repeated = within & weekend & (gaps == 0)
    skipped = within & weekend & (gaps == step + HOUR)
    uneven = np.count_nonzero(within & (gaps != step))
    # Among many absent rows, one absent hour on the night of a change proves nothing.
    if not (repeated.any() or (skipped.any() and uneven <= max(0.002 * len(rows), 2 * skipped.sum()))):
        return rows
    first_pass = np.empty(len(rows), bool)
    first_pass[order] = np.concatenate([[True], ~(within & (gaps == 0))])
    best = _on_likeliest_clock(rows, step, first_pass)
    if best is not rows:
        log.info(
            "An hour is skipped or repeated when the clocks change, so all times are put on the clock of the last "
            "row, and those of the other season move by an hour."
        )
    return best


def _on_likeliest_clock(rows: Rows, step: int, first_pass: BoolArray) -> Rows:
    """The rows under the zone that spaces them most evenly, or as they are if none does better."""
    times = pd.DatetimeIndex(rows.times)
    blank = np.all([np.isnan(column) for column in rows.values.values()], axis=0)
    best = rows
    least = _unevenness(rows, step)
    # An interval that is labelled by its end keeps the clock of its start, so the change comes one step late.
    for lag, zone in product((0, step), SUMMER_TIME_ZONES):
        try:
            instants = as_dates(times.asi8 - lag).tz_localize(zone, ambiguous=first_pass, nonexistent="NaT")
        except (KeyError, ValueError, OverflowError, NotImplementedError):  # no zone data, or dates beyond it
            continue
        real = ~instants.isna()
        if not (real | blank).all():  # some files keep empty rows for the hour that never was
            continue
        latest = instants.asi8.argmax()
        steady = as_dates(instants.asi8[real] + (times.asi8[latest] - instants.asi8[latest]))
        moved = replace(rows.take(real), times=steady.rename(times.name))
        if (unevenness := _unevenness(moved, step)) < least:
            best = moved
            least = unevenness
            if not unevenness[0]:
                break
    return best


def _unevenness(rows: Rows, step: int) -> tuple[int, int]:
    """How many times are repeated, and how many gaps are not one step."""
    rows = rows.take(rows.order())
    gaps = rows.gaps()
    return int(np.count_nonzero(gaps == 0)), int(np.count_nonzero(gaps != step))
