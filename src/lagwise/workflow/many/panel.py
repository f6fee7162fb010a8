"""Many series end to end in a few arrays, from which each is cut at next to no cost."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lagwise.core.convert import LARGEST, convert
from lagwise.core.data import Data
from lagwise.core.errors import InputError, UnevenTimeWarning, plural, warn
from lagwise.core.inputs import Categories, filled_inputs
from lagwise.core.labels import Labels
from lagwise.core.time.index import continue_index, find_step, time_text
from lagwise.core.time.step import Step
from lagwise.core.types import Array, BoolArray, IntArray

_STEPS_AVERAGED = 60  # whole weeks of working days, and whole years of months


def shared_calendar(times: pd.Index) -> tuple[pd.Index, bool]:
    """The distinct, rising times of all series, and whether they are evenly spaced.

    If they are, the step is found once, here, and every slice of the calendar carries it.
    """
    step = find_step(times)
    if not step.even or len(times) < 2 or times.dtype.kind == "f":
        return times, False
    if isinstance(times, pd.DatetimeIndex):
        with suppress(ValueError):  # pandas cannot state every step that we can follow, such as "on the 30th"
            times = pd.DatetimeIndex(times, freq=step.size)
    return times, True


def _step_name(step: Step) -> str:
    """Its mean length, so that weeks are alike whatever their weekday, and months whatever their day."""
    if isinstance(step.size, pd.offsets.BaseOffset):
        with suppress(OverflowError, ValueError):  # steps of many years run past pandas' last date
            first = pd.Timestamp("1700-01-01") + step.size
            return f"{(first + _STEPS_AVERAGED * step.size - first) / pd.Timedelta(days=_STEPS_AVERAGED):.2g} days"
    return f"{step.size:.2g}" if isinstance(step.size, float) else str(step.size)  # decimal times are often rounded


@dataclass(frozen=True, eq=False)
class Panel:
    """Series i has the rows `starts[i]` to `starts[i + 1]`. Those from `ends[i]` on hold only its future inputs."""

    ids: pd.Index
    starts: IntArray
    ends: IntArray
    y: Array  # (rows, 1)
    exog: Array  # (rows, inputs)
    exog_columns: tuple[Any, ...]
    categories: Categories  # of the inputs that came as text
    ticks: IntArray  # each row's place in `calendar`
    calendar: pd.Index
    even: bool  # whether `calendar` is evenly spaced

    def __len__(self) -> int:
        return len(self.ends)

    @property
    def lengths(self) -> IntArray:
        return self.ends - self.starts[:-1]

    def any_in_past(self, flags: BoolArray) -> BoolArray:
        """For each series, whether any of its past rows is flagged."""
        so_far = np.concatenate([[0], np.cumsum(flags)])
        return so_far[self.ends] > so_far[self.starts[:-1]]

    def take(self, series: IntArray) -> "Panel":
        """Some of the series, with their positions for ids and nothing of the others, so that they travel light."""
        sizes = self.starts[series + 1] - self.starts[series]
        starts = np.concatenate([[0], np.cumsum(sizes)])
        shifts = self.starts[series] - starts[:-1]
        rows = np.arange(starts[-1]) + np.repeat(shifts, sizes)
        ticks = self.ticks[rows]
        calendar = self.calendar
        if not self.even:
            used, ticks = np.unique(ticks, return_inverse=True)
            calendar = calendar[used]
        ids = pd.Index(series)
        ends = self.ends[series] - shifts
        rowwise = {"y": self.y[rows], "exog": self.exog[rows], "ticks": ticks}
        return replace(self, ids=ids, starts=starts, ends=ends, calendar=calendar, **rowwise)

    def on(self, calendar: pd.Index | None) -> "Panel":
        """As a part of a larger panel, whose evenly spaced calendar this is. None says that it has no such calendar."""
        if calendar is None:
            return replace(self, even=False)
        return replace(self, ticks=calendar.get_indexer(self.calendar)[self.ticks], calendar=calendar, even=True)

    def data(self, series: int) -> Data:
        """One series' past, checked as `Model.fit` would check it, with the missing values of its inputs filled."""
        rows = slice(self.starts[series], self.ends[series])
        if rows.start == rows.stop:
            raise InputError("y has only missing values. Pass a series with values.")
        labels = self._once("labels", series, lambda: Labels("pandas", True, self._times(series), ("y",)))
        y = self.y[rows].copy()
        exog = self.exog[rows].copy()
        if self.has_bad_values[series]:
            convert(pd.Series(y[:, 0], labels.index), "y")
            convert(pd.DataFrame(exog, labels.index, list(self.exog_columns)), "exog")
        if not self._is_even(series):
            warn(
                UnevenTimeWarning,
                "ds is not evenly spaced, and the rows are taken as consecutive steps. "
                "If rows are absent, put them in, with NaN for y.",
            )
        return Data(y, filled_inputs(exog, self._exog_names), labels, self.exog_columns, self.categories)

    def step(self, series: int) -> str:
        """A name for the distance between one series' rows. Series with the same name can be pooled."""
        if self._on_calendar[series]:
            return self._calendar_step
        return str(self._once("name", series, lambda: _step_name(self._own_step(series))))

    def future_inputs(self, series: int, h: int, needed: int, reason: str) -> Array:
        """The first `needed` rows of inputs after one series' past."""
        if not (needed and self.exog_columns):
            return np.empty((needed, len(self.exog_columns)))
        first = self.ends[series]
        last = self.starts[series + 1]
        if last - first < needed:
            raise InputError(
                f"The inputs have {plural(int(last - first), 'future row')}, but a {h}-step forecast{reason} "
                f"needs {needed}. Pass {plural(needed, 'row')}."
            )
        inputs = self.exog[first : first + needed].copy()
        ticks = self.ticks[first : first + needed]
        follows = self._on_calendar[series] and ticks[-1] - self.ticks[first - 1] == needed
        if not follows and self._is_even(series):
            self._require_next_times(series, self.calendar[ticks])
        if not (np.abs(inputs) < LARGEST).all():
            convert(pd.DataFrame(inputs, self.calendar[ticks], list(self.exog_columns)), "exog")
            return filled_inputs(inputs, self._exog_names, self.exog[self.starts[series] : first])
        return inputs

    def check_continues(self, series: int, h: int) -> None:
        """Raise now, as the fault of this series alone, what `next_times` would raise for all."""
        if not self._extended(h)[1][series]:
            self._own_next_times(series, h)

    def next_times(self, series: IntArray, h: int) -> pd.Index:
        """The `h` times that follow each of these series, end to end."""
        calendar, covered = self._extended(h)
        places = self.ticks[self.ends[series] - 1, None] + np.arange(1, h + 1)
        apart = ~covered[series]
        places[apart] = len(calendar) + np.arange(apart.sum() * h).reshape(-1, h)
        return calendar.append([self._own_next_times(one, h) for one in series[apart]])[places.ravel()]

    def _extended(self, h: int) -> tuple[pd.Index, BoolArray]:
        """The calendar with `h` more times, and for each series whether its own next `h` are found there."""
        if h not in self._known:
            calendar = self.calendar
            if self.even:
                with suppress(InputError):  # the dates run out, which concerns only the series that end last
                    calendar = calendar.append(continue_index(calendar, h))
            self._known[h] = calendar, self._on_calendar & (self.ticks[self.ends - 1] + h < len(calendar))
        return self._known[h]

    @cached_property
    def _on_calendar(self) -> BoolArray:
        """Whether each series is an unbroken stretch of an evenly spaced calendar."""
        return self.even & (self.ticks[self.ends - 1] - self.ticks[self.starts[:-1]] == self.lengths - 1)

    @cached_property
    def has_bad_values(self) -> BoolArray:
        return self.any_in_past((np.abs(self.y[:, 0]) >= LARGEST) | (np.abs(self.exog) >= LARGEST).any(axis=1))

    @cached_property
    def _exog_names(self) -> tuple[str, ...]:
        return tuple(map(str, self.exog_columns))

    @cached_property
    def _calendar_step(self) -> str:
        return _step_name(find_step(self.calendar))

    @cached_property
    def _known(self) -> dict[Any, Any]:
        return {}

    def _once(self, question: Any, series: int, answer: Callable[[], Any]) -> Any:
        """Series with the same times share what is worked out from those times."""
        key = question, self.ticks[self.starts[series] : self.ends[series]].tobytes()
        if key not in self._known:
            self._known[key] = answer()
        return self._known[key]

    def _times(self, series: int) -> pd.Index:
        ticks = self.ticks[self.starts[series] : self.ends[series]]
        return self.calendar[ticks[0] : ticks[-1] + 1] if self._on_calendar[series] else self._loose[ticks]

    @cached_property
    def _loose(self) -> pd.Index:
        """The calendar without its step, which pandas would otherwise pass on to a series that has its own."""
        return pd.DatetimeIndex(self.calendar, freq=None) if self.calendar.dtype.kind == "M" else self.calendar

    def _is_even(self, series: int) -> bool:
        return bool(self._on_calendar[series] or self._own_step(series).even)

    def _own_step(self, series: int) -> Step:
        step: Step = self._once("step", series, lambda: find_step(self._times(series)))
        return step

    def _own_next_times(self, series: int, h: int) -> pd.Index:
        return self._once(h, series, lambda: continue_index(self._times(series), h))

    def _require_next_times(self, series: int, given: pd.Index) -> None:
        wanted = self.next_times(np.array([series]), len(given))
        if given.dtype.kind == "f":  # decimal times are often rounded
            wrong = np.abs(given - wanted) > find_step(self._times(series)).size / 2
        else:
            wrong = given != wanted
        if wrong.any():
            theirs, ours = (time_text(times[wrong])[0] for times in (given, wanted))
            raise InputError(
                f"The future inputs have a row for {theirs} where the forecast needs {ours}. Pass a row for each step."
            )
