"""The running summaries of one series, and what they say at an origin about a step ahead of it.

The spans were set by judgement, from a few rows to tens of seasons, and the prior depends on them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lagwise.core.types import Array, FloatArray, IntArray
from lagwise.quantile.design import Design, Known
from lagwise.quantile.filters import exponential_mean, filled, lagged, moving_mean, moving_order
from lagwise.quantile.units import Units


class Recent(NamedTuple):
    """The series up to an origin. A round is the short season, but at least four rows."""

    rows: Array  # so far
    last: Array
    previous: Array
    short_mean: Array
    level: Array  # the mean of the last round
    medium_mean: Array
    long_mean: Array
    short_median: Array
    low: Array
    median: Array
    high: Array
    short_slope: Array
    short_change: Array  # the mean absolute change from row to row
    short_deviation: Array  # the mean absolute deviation from the level
    short_zeros: Array  # the share of zeros
    short_missing: Array
    medium_slope: Array
    change: Array
    deviation: Array
    zeros: Array
    long_slope: Array
    level_change: Array  # the mean absolute change of the level over a round
    level_bend: Array  # and of that change
    level_deviation: Array  # from the long mean of a round before
    rises: Array  # the mean sign of the level's change
    skew: Array  # the mean sign of the deviation


class Phase(NamedTuple):
    """The rows at the target's place in earlier seasons. The first four are the seasonal profiles."""

    last: Array
    fast_mean: Array
    slow_mean: Array
    median: Array
    low: Array
    high: Array
    error_size: Array
    smooth: Array  # the fast mean, averaged with its neighbours
    seasons: Array  # that have been through that place


class Errors(NamedTuple):
    """How the seasonal profiles have missed the rows up to an origin."""

    last_shift: Array  # each profile's mean error over the last round
    fast_shift: Array
    slow_shift: Array
    median_shift: Array
    last_size: Array  # each profile's mean absolute error, after its shift
    fast_size: Array
    slow_size: Array
    median_size: Array
    fast_latest: Array
    slow_latest: Array
    fast_short: Array  # the mean of the last few errors
    slow_short: Array
    slow_long: Array
    robust_shift: Array
    recent_size: Array
    change: Array  # the mean absolute change of the error from row to row
    far_size: Array  # the mean absolute error after the shift of a round before
    raw_size: Array  # and after no shift


class Driver(NamedTuple):
    """A driver at the target, and its change from what it has been."""

    value: Array
    from_level: Array
    from_season: Array
    from_previous: Array
    short_change: Array  # of its mean over a few rows, from the origin to the target
    level_change: Array
    at_origin: Array


class Readings(NamedTuple):
    """The summaries for some pairs of an origin and a step. Every array has those pairs along its last axis."""

    steps: Array
    recent: Array  # the fields of Recent
    phases: Array  # for each season, those of Phase
    errors: Array  # for each season, those of Errors
    drivers: Array  # for each driver and then for their linear effect, those of Driver; empty without drivers
    calendar: Array
    floor: Array

    @classmethod
    def joined(cls, parts: Sequence["Readings"], order: IntArray) -> "Readings":
        return cls(*(np.concatenate(arrays, axis=-1).take(order, axis=-1) for arrays in zip(*parts, strict=True)))


def window_start(y: FloatArray, origin: int, design: Design) -> int:
    """The first row that a forecast from `origin` looks at. It has a value, and so has a later one if any can."""
    if origin <= design.memory and not np.isnan(y[0]):
        return 0
    valued = np.flatnonzero(~np.isnan(y[:origin]))
    return int(valued[max(min(int(np.searchsorted(valued, origin - design.memory)), len(valued) - 2), 0)])


class History:
    """The summaries at every row of a series that starts with a value.

    They are of the transformed series, less the linear effect of its drivers.
    """

    def __init__(self, y: FloatArray, known: Known, design: Design, units: Units, dtype: type = np.float64) -> None:
        self._design = design
        self._dtype = dtype
        self._floors: Array = np.where(np.logical_or.accumulate(y < 0), -np.inf, units.transform.floor).astype(dtype)
        self._calendar: Array = np.ascontiguousarray(known.calendar, dtype)
        drivers = units.standardised(known.drivers)
        effect = units.effect(known)
        self.transformed = units.transform.forward(y)
        values = filled(self.transformed - effect[: len(y)], design.period)
        self._mean = moving_mean(values, len(values))
        self._recent: Array = np.array(_recent(values, y, design.round), dtype)
        self._seasons = [self._season(values, period) for period in design.seasons]
        has_effect = len(units.slopes) or len(known.shape)
        self._drivers = self._driver_means(np.vstack([drivers, effect])) if has_effect else None

    def _season(self, values: FloatArray, period: int) -> tuple[Array, Array]:
        """The tables behind `Phase` and `Errors`."""
        rows = self._design.round
        low, median, high = moving_order(values, 7, [1, 3, 5], period)  # about the quartiles of seven seasons
        fast = exponential_mean(values, 4, period)
        slow = exponential_mean(values, 14, period)
        profiles = np.array([values, fast, slow, median])
        errors = values - lagged(profiles, period, self._mean)
        shifts = moving_mean(errors, rows)
        sizes = np.abs(errors - lagged(shifts, 1))
        error = errors[2]
        misses = np.abs([error - lagged(error, 1), error - lagged(shifts[2], rows), error])
        width = min(rows, 24) | 1
        by_origin = [
            shifts,
            exponential_mean(sizes, 10 * rows),
            errors[1:3],
            exponential_mean(errors[1:3], 4),
            exponential_mean(error, 4 * rows),
            moving_order(errors[3], width, [width // 2]),
            exponential_mean(sizes[1], max(rows, 6)),
            exponential_mean(misses, 10 * rows),
        ]
        smooth = moving_mean(fast, self._smoothing(period))
        by_phase = [profiles, low, high, exponential_mean(sizes[1], 10, period), smooth]
        return np.vstack(by_phase, dtype=self._dtype), np.vstack(by_origin, dtype=self._dtype)

    def _smoothing(self, period: int) -> int:
        """The rows that the smooth profile averages: a week in a year of days, and else a few."""
        short = self._design.period
        return short if period > 7 * short else min(max(3, period // 12) | 1, period)

    def _driver_means(self, drivers: FloatArray) -> Array:
        design = self._design
        means = exponential_mean(drivers, 4), exponential_mean(drivers, 2 * design.round)
        return np.array([drivers, *means, exponential_mean(drivers, 6, design.period)], self._dtype)

    def read(self, origins: IntArray, steps: IntArray) -> Readings:
        """`origins` count the rows that are known, from 1, and step 1 is the row after them."""
        last = origins - 1
        return Readings(
            steps.astype(self._dtype),
            self._recent.take(last, axis=1),
            np.array([self.phase(season, origins, steps) for season in range(len(self._seasons))]),
            np.array([table.take(last, axis=1) for _, table in self._seasons]),
            self._driver(last, steps),
            self._calendar.take(last + steps, axis=1),
            self._floors[last],
        )

    def phase(self, season: int, origins: IntArray, steps: IntArray) -> Array:
        """The fields of `Phase`. A place in the season that the series has not been through takes the mean so far."""
        table, _ = self._seasons[season]
        period = self._design.seasons[season]
        last = origins - 1
        rows = last - (-steps) % period
        phase: Array = np.vstack([table.take(rows, axis=1, mode="clip"), rows // period + 1], dtype=self._dtype)
        # The smooth profile is a trailing mean, so that of a later row is centred on the target.
        phase[-2] = table[-1].take(np.minimum(rows + self._smoothing(period) // 2, last), mode="clip")
        unseen = rows < 0
        if unseen.any():
            phase[:-1, unseen] = self._mean[last[unseen]]
            phase[Phase._fields.index("error_size"), unseen] = 0
        return phase

    def _driver(self, last: IntArray, steps: IntArray) -> Array:
        if self._drivers is None:
            return np.empty((0, len(Driver._fields), len(last)), self._dtype)
        values, _, _, seasonal = self._drivers
        value, short, level = self._drivers[:3].take(last + steps, axis=2)
        value_then, short_then, level_then = self._drivers[:3].take(last, axis=2)
        driver = Driver(
            value,
            from_level=value - level_then,
            from_season=value - seasonal.take(last - (-steps) % self._design.period, axis=1, mode="clip"),
            from_previous=value - values.take(last + steps - 1, axis=1),
            short_change=short - short_then,
            level_change=level - level_then,
            at_origin=value_then - level_then,
        )
        return np.stack(driver, axis=1)


def _recent(values: FloatArray, y: FloatArray, rows: int) -> Recent:
    """`rows` are those of a round."""
    previous = lagged(values, 1)
    level = moving_mean(values, rows)
    long_mean = exponential_mean(values, 16 * rows)
    deviation = values - lagged(level, 1)
    level_change = level - lagged(level, rows)
    motion = np.array([level - lagged(level, 1), np.abs(values - previous), np.abs(deviation), y == 0, np.isnan(y)])
    # The first round's mean takes in the season bit by bit, and that is no trend.
    motion[0, :rows] = 0
    wander = np.abs([level_change, level_change - lagged(level_change, rows), level - lagged(long_mean, rows)])
    habits = np.vstack([motion[0], wander, np.sign(level_change.round(9)), np.sign(deviation.round(9))])
    return Recent(
        np.arange(1, len(values) + 1),
        values,
        previous,
        exponential_mean(values, 4),
        level,
        exponential_mean(values, 4 * rows),
        long_mean,
        *moving_order(values, 5, [2]),
        *moving_order(values, 31, [3, 15, 27]),  # the outer deciles and the median
        *exponential_mean(motion, max(rows, 6)),
        *exponential_mean(motion[:4], 6 * rows),
        *exponential_mean(habits, 30 * rows),
    )
