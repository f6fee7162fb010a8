"""Where each row of the data lies: in which curve, at which point, and at which position of the curves' cycle."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.tseries import offsets

from lagwise.core.numerics.arrays import carried_forward
from lagwise.core.storage.schema import saved
from lagwise.core.time.index import as_times, find_step
from lagwise.core.types import Array, FloatArray, IntArray

_SECOND = 10**9  # nanoseconds
_DAY = 86_400 * _SECOND
_MONDAY = np.datetime64("1970-01-05")
_MONTHS = {
    offsets.MonthBegin: 1,
    offsets.MonthEnd: 1,
    offsets.BusinessMonthBegin: 1,
    offsets.BusinessMonthEnd: 1,
    offsets.QuarterBegin: 3,
    offsets.QuarterEnd: 3,
    offsets.BQuarterBegin: 3,
    offsets.BQuarterEnd: 3,
    offsets.BYearBegin: 12,
    offsets.BYearEnd: 12,
    offsets.YearBegin: 12,
    offsets.YearEnd: 12,
}


class Clock(NamedTuple):
    unit: str  # "nanoseconds" of the wall clock, "weekdays", "months", "labels" or "rows"
    step: int

    @property
    def seasons(self) -> tuple[int, ...]:
        """The steps in a day, a week or a year, where they are whole."""
        lengths = {"nanoseconds": (_DAY, 7 * _DAY), "weekdays": (5,), "months": (12,)}.get(self.unit, ())
        return tuple(length // self.step for length in lengths if length % self.step == 0)


def read_clock(index: pd.Index) -> Clock:
    """The clock that the labels keep, even if some rows are absent."""
    times = as_times(index)
    if times is None or (len(times) < 2 and not isinstance(times, pd.RangeIndex)):
        return Clock("rows", 1)
    if times.dtype.kind in "iu":
        return Clock("labels", int(find_step(times).size))
    if not isinstance(times, pd.DatetimeIndex | pd.PeriodIndex):
        return Clock("rows", 1)
    step = find_step(times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times).size
    if type(step) is offsets.BusinessDay:
        return Clock("weekdays", step.n)
    if type(step) in _MONTHS:
        return Clock("months", _MONTHS[type(step)] * step.n)
    if isinstance(step, offsets.Tick | offsets.Day):
        return Clock("nanoseconds", step.nanos)
    if type(step) is offsets.Week:
        return Clock("nanoseconds", 7 * _DAY * step.n)
    if type(step) is pd.DateOffset and set(step.kwds) in ({"days"}, {"months"}):
        days, months = (step.n * step.kwds.get(name, 0) for name in ("days", "months"))
        return Clock("months", months) if months else Clock("nanoseconds", days * _DAY)
    return Clock("rows", 1)


def ticks(index: pd.Index, clock: Clock, wall: bool) -> IntArray | None:
    """The steps to each label from a Monday's midnight or a January; None if the labels do not keep this clock."""
    times = as_times(index)
    if clock.unit == "labels":
        return times.to_numpy(np.int64) // clock.step if times is not None and times.dtype.kind in "iu" else None
    if isinstance(times, pd.PeriodIndex):
        times = times.to_timestamp()
    if clock.unit == "rows" or not isinstance(times, pd.DatetimeIndex):
        return None
    if times.tz is not None:
        times = times.tz_localize(None) if wall or clock.unit != "nanoseconds" else times.tz_convert(None)
    stamps = times.to_numpy()
    if clock.unit == "months":
        return stamps.astype("datetime64[M]").astype(np.int64) // clock.step
    if clock.unit == "weekdays":
        return np.busday_count(_MONDAY, stamps.astype("datetime64[D]")) // clock.step
    whole_seconds = clock.step % _SECOND == 0  # nanoseconds would overflow on dates centuries away
    step = np.timedelta64(clock.step // _SECOND, "s") if whole_seconds else np.timedelta64(clock.step, "ns")
    return (stamps - _MONDAY) // step


class Layout(NamedTuple):
    """The rows of some data, laid out as curves."""

    cells: IntArray | None  # of each row of a long series, counted from the start of its first curve
    numbers: IntArray  # of each curve, counted from the first that the model was fitted to
    points: int

    def curves(self, y: FloatArray) -> FloatArray:
        """An hour that the clock skips is missing. Of an hour that it repeats, the first pass is kept."""
        if self.cells is None:
            return y
        flat = np.full(len(self.numbers) * self.points, np.nan)
        fresh = self.first_passes[: len(y)]
        flat[self.cells[: len(y)][fresh]] = y[fresh, 0]
        return flat.reshape(-1, self.points)

    def inputs(self, exog: FloatArray) -> FloatArray:
        """A long series' inputs as a table's: a curve for each, side by side. Empty cells repeat a neighbour."""
        if self.cells is None:
            return exog
        flat = np.full((len(self.numbers) * self.points, exog.shape[1]), np.nan)
        if flat.size:
            flat[: self.cells[0]] = exog[0]
            flat[self.cells[self.first_passes]] = exog[self.first_passes]
            flat = carried_forward(flat)
        return flat.reshape(len(self.numbers), self.points, -1).mT.reshape(len(self.numbers), -1)

    def rows(self, curves: Array, first_row: int = 0) -> Array:
        """Back from (..., the last curves, points) to the data's shape, from this row on."""
        if self.cells is None:
            return curves[..., curves.shape[-2] - len(self.numbers) + first_row :, :]
        absent = (len(self.numbers) - curves.shape[-2]) * self.points
        flat = curves.reshape(*curves.shape[:-2], curves.shape[-2] * self.points)
        return flat[..., self.cells[first_row:] - absent, None]

    def head(self, rows: int) -> "Layout":
        """The layout of the first so many rows."""
        if self.cells is None:
            return self._replace(numbers=self.numbers[:rows])
        cells = self.cells[:rows]
        return Layout(cells, self.numbers[: cells.max() // self.points + 1], self.points)

    def cells_before(self, row: int) -> int:
        """How many cells the rows before this one reach over."""
        return row * self.points if self.cells is None else int(self.cells[:row].max()) + 1

    def first_cell_from(self, row: int) -> int:
        """The earliest cell of this row and the later ones. It lies among those before if the clock goes back."""
        return row * self.points if self.cells is None else int(self.cells[row:].min())

    @property
    def first_passes(self) -> Array:
        assert self.cells is not None
        return np.append(True, self.cells[1:] > np.maximum.accumulate(self.cells)[:-1])


@saved("functional.Calendar", "unit step start lead")
@dataclass(frozen=True)
class Calendar:
    """Ties curves to time labels, so that other stretches of the series are cut at the same places."""

    unit: str
    step: int
    start: int  # the tick at which the first curve starts
    lead: int  # the points of that curve before the first row

    def __post_init__(self) -> None:
        if not (all(type(value) is int for value in (self.step, self.start, self.lead)) and self.step > 0):
            raise ValueError("the calendar is not in whole steps")

    @classmethod
    def of(cls, index: pd.Index, period: int | None) -> "Calendar":
        """Curves start at midnight, on Monday or in January if the period is that season, else at the first row."""
        clock = read_clock(index)
        counts = ticks(index, clock, _by_wall(clock, period))
        if counts is None or not _in_step(counts, index, clock, period):
            return cls("rows", 1, 0, 0)
        lead = int(counts[0]) % period if period in clock.seasons else 0
        return cls(*clock, int(counts[0]) - lead, lead)

    def suggested_cycle(self, period: int | None) -> int | None:
        """The curves in the next longer season of the calendar: 7 for days, 12 for months."""
        points = period or 1
        seasons = Clock(self.unit, self.step).seasons
        return next((steps // points for steps in seasons if steps > points and steps % points == 0), None)

    def keeps_step(self, index: pd.Index, period: int | None) -> bool:
        """Whether the rows are consecutive, so that every first part of them is laid out as it is in the whole."""
        clock = Clock(self.unit, self.step)
        counts = ticks(index, clock, _by_wall(clock, period))
        if counts is None:
            return True
        return bool((np.diff(counts) == 1).all()) if period is None else _in_step(counts, index, clock, period)

    def lay_out(self, index: pd.Index, period: int | None, points: int, future: pd.Index | None = None) -> Layout:
        """Labels that do not keep the clock are taken to start where the fitted data did.

        Uneven ones are taken as consecutive steps up to the last, so that the forecast starts at the right point.
        """
        clock = Clock(self.unit, self.step)
        ahead = 0 if future is None else len(future)
        counts = ticks(index, clock, _by_wall(clock, period))
        if counts is None:
            counts = np.arange(len(index) + ahead) + self.lead
        else:
            if not _in_step(counts, index, clock, period):
                counts = counts[-1] - np.arange(len(index))[::-1]
            later = counts[-1] + 1 + np.arange(ahead)
            if future is not None and period and getattr(future, "tz", None) and _by_wall(clock, period):
                later = np.asarray(ticks(future, clock, wall=True))
            counts = np.append(counts, later) - self.start
        if period is None:
            return Layout(None, counts, points)
        first = counts.min() // period
        return Layout(counts - first * period, np.arange(first, counts.max() // period + 1), period)


def in_another_zone(index: pd.Index, fitted: pd.Index) -> bool:
    """Whether the two would show different times on the wall for the same instants."""
    if not (isinstance(index, pd.DatetimeIndex) and isinstance(fitted, pd.DatetimeIndex) and index.tz and fitted.tz):
        return False
    return index.tz != fitted.tz and not index.tz_localize(None).equals(index.tz_convert(fitted.tz).tz_localize(None))


def _by_wall(clock: Clock, period: int | None) -> bool:
    """Whether curves are whole days, which follow the wall clock through daylight saving."""
    return clock.unit == "nanoseconds" and clock.step * (period or 1) % _DAY == 0


def _in_step(counts: IntArray, index: pd.Index, clock: Clock, period: int | None) -> bool:
    """Whether the rows are consecutive steps. Days may be absent from a table: the rest keep their weekdays."""
    if period is None and clock.unit != "labels":
        return bool((np.diff(counts) > 0).all())
    if (np.diff(counts) == 1).all():
        return True
    elapsed = ticks(index, clock, wall=False)
    return elapsed is not None and bool((np.diff(elapsed) == 1).all())
