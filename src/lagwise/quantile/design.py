"""What all the series of a network share: the horizon, the seasons, and the columns that are known in advance."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from lagwise.core.data import Data
from lagwise.core.errors import InputError
from lagwise.core.storage.schema import Fields, saved
from lagwise.core.time.calendar import Harmonics, Holidays, TurnOfMonth, TurnOfYear, Weekdays
from lagwise.core.time.clock import DAYS_A_YEAR, SUNDAY, Clock, clock_of
from lagwise.core.time.events import Events
from lagwise.core.time.periods import propose_periods
from lagwise.core.types import BoolArray, FloatArray, IntArray

_SERIES_ASKED = 12  # for their periods, where the dates give none
_DEFAULT_HORIZONS = (12, 48)  # two seasons, but within these
_HARMONICS = {"day": 3, "month": 2, "year": 2}  # among the features; the network makes finer shapes from them
_LONGEST_CACHED = 25_000  # rows; the memory and a long horizon
_LEAST_MEMORY = 20_000  # rows; over a year of half hours, and a bound on the time
_PRIOR_REACH = 48  # steps; the prior has seen so many of every kind of series


class Known(NamedTuple):
    """The columns that are known in advance, each of shape (columns, rows), for a series' rows and those ahead."""

    drivers: FloatArray  # the inputs, holidays and events, which both the regression and the network see
    terms: tuple[FloatArray, ...]  # of the calendar, for the regression alone; each is shrunk as one group
    calendar: FloatArray  # for the network alone
    shape: FloatArray  # the panel's season, as one column or none

    def rows(self, start: int | None = None, stop: int | None = None) -> "Known":
        terms = tuple(term[:, start:stop] for term in self.terms)
        return Known(self.drivers[:, start:stop], terms, self.calendar[:, start:stop], self.shape[:, start:stop])


def _without_slopes(fields: Fields) -> Fields:
    return fields | {"slopes": ()}


@saved(
    "quantile.Design", "horizon periods step cycles place holiday_names events inputs shape slopes", [_without_slopes]
)
@dataclass(frozen=True)
class Design:
    horizon: int
    periods: tuple[int, ...]  # in rows: none, one, or a short and a long one
    step: float | None  # a row's length in days, if the series have dates
    cycles: tuple[str, ...]  # of the calendar
    place: str | None  # of the public holidays
    holiday_names: tuple[str, ...]  # those with an effect of their own
    events: Events | None
    inputs: tuple[str, ...]
    shape: tuple[float, ...] = ()  # of the short season over a panel, by `places`
    slopes: tuple[float, ...] = ()  # each driver's usual effect over a panel, where it is a flag

    def __post_init__(self) -> None:
        if self.horizon < 1 or min(self.periods, default=2) < 2 or not set(self.cycles) <= {"week", *_HARMONICS}:
            raise ValueError("the horizon or the seasons are impossible")
        if len(self.shape) not in (0, self.period):
            raise ValueError("the shape does not match the season")
        if len(self.slopes) not in (0, len(self.driver_groups)):
            raise ValueError("the slopes do not match the drivers")

    @property
    def seasons(self) -> tuple[int, ...]:
        """A series without a season is summarised as if it had one of a single row."""
        return self.periods or (1,)

    @property
    def period(self) -> int:
        return self.seasons[0]

    @property
    def round(self) -> int:
        """The rows over which the level is measured."""
        return max(self.period, 4)

    @property
    def reach(self) -> int:
        """The furthest step that the network can tell from the one before."""
        return max(self.horizon, _PRIOR_REACH)

    @property
    def memory(self) -> int:
        """The rows before an origin that are looked at."""
        return max(_LEAST_MEMORY, 4 * self.seasons[-1])

    @property
    def driver_groups(self) -> tuple[str, ...]:
        """What each driver stands for. The holidays have three: the day itself, its eve, and the day after."""
        holidays = ("holidays",) * 3 if self.place else ()
        events = self.events.names if self.events else ()
        return (*(f"input {name}" for name in self.inputs), *holidays, *(f"event {name}" for name in events))

    def places(self, clock: Clock) -> IntArray:
        """Each row's place in the short season, by its date, so that it is the same in every series."""
        if self.step == 1:
            return clock.weekday % self.period
        phase = clock.phase("day" if clock.step < 1 else "year")
        return np.asarray((phase * self.period + 0.25).astype(np.int64) % self.period)

    def known(self, data: Data, future: FloatArray | None = None) -> Known:
        """For the rows of `data`, and then for those whose inputs are `future`."""
        inputs = (data.exog if future is None else np.concatenate([data.exog, future])).T
        if not (self.cycles or self.place or self.events):
            return self.known_at(None, inputs)
        ahead = inputs.shape[1] - len(data)
        is_small = inputs.shape[1] <= _LONGEST_CACHED
        clock = _cached_clock(_SameIndex(data.index), ahead) if is_small else clock_of(data.index, ahead)
        if clock is None:
            raise InputError("The model follows the calendar, but y has no dates. Pass a series with a DatetimeIndex.")
        return self.known_at(clock, inputs)

    def known_at(self, clock: Clock | None, inputs: FloatArray) -> Known:
        if clock is None:
            return Known(inputs, (), inputs[:0], inputs[:0])
        # The series of a panel mostly have the same dates.
        is_small = len(clock) <= _LONGEST_CACHED
        dated = (_cached_columns if is_small else _dated_columns)(self, clock.seconds.tobytes())
        return dated._replace(drivers=np.vstack([inputs, dated.drivers]))


@dataclass(frozen=True, eq=False)
class _SameIndex:
    """A key that is equal only for the very same index, which the series of a panel with the same dates share."""

    index: pd.Index

    def __hash__(self) -> int:
        return id(self.index)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _SameIndex) and other.index is self.index


@lru_cache(maxsize=4)
def _cached_clock(key: _SameIndex, ahead: int) -> Clock | None:
    return clock_of(key.index, ahead)


def _dated_columns(design: Design, seconds: bytes) -> Known:
    clock = Clock(np.frombuffer(seconds), design.step or 1.0)
    nothing = np.empty((len(clock), 0))
    drivers = [nothing]
    terms = []
    is_holiday = np.zeros(len(clock), bool)
    if design.place:
        holidays = Holidays(design.place, design.holiday_names).columns(clock)
        reach = max(round(clock.step), 1)
        drivers += [holidays[:, :1], *(Holidays(design.place).columns(clock.shifted(days)) for days in (reach, -reach))]
        terms += [holidays[:, 1:]] if design.holiday_names else []
        is_holiday = holidays[:, 0] > 0
    if design.events:
        drivers.append(design.events.columns(clock))
    if {"day", "week"} <= set(design.cycles):
        terms += _days_off(clock, is_holiday)
    if "month" in design.cycles:
        terms += [TurnOfMonth().columns(clock), TurnOfYear().columns(clock)]
    if {"month", "year"} <= set(design.cycles):
        terms += np.hsplit(Harmonics("year", 8).columns(clock), [4])
    calendar = [Weekdays() if cycle == "week" else Harmonics(cycle, _HARMONICS[cycle]) for cycle in design.cycles]
    return Known(
        np.hstack(drivers).T,
        tuple(term.T for term in terms),
        np.hstack([nothing, *(term.columns(clock) for term in calendar)]).T,
        np.take(design.shape, design.places(clock))[None] if design.shape else nothing.T,
    )


_cached_columns = lru_cache(maxsize=4)(_dated_columns)


def _days_off(clock: Clock, is_holiday: BoolArray) -> list[FloatArray]:
    """How a day off departs from the daily shape, and Saturdays from that. Weekends then teach what a holiday does."""
    shape = np.column_stack([np.ones(len(clock)), Harmonics("day", 5).columns(clock)])
    is_saturday = clock.weekday == SUNDAY - 1
    is_off = is_saturday | (clock.weekday == SUNDAY) | is_holiday
    return [shape * is_off[:, None], shape[:, :7] * is_saturday[:, None]]


def choose_design(sample: Sequence[Data], horizon: int | None, place: str | None, events: Events | None) -> Design:
    by_length = sorted(sample, key=len, reverse=True)
    longest = by_length[0]
    clock = clock_of(longest.index)
    periods = _periods(by_length, clock)
    if horizon is None:
        horizon = int(np.clip(2 * (periods[0] if periods else 1), *_DEFAULT_HORIZONS))
    return design_on(clock, periods, horizon, place, events, longest.exog_names)


def design_on(
    clock: Clock | None,
    periods: tuple[int, ...],
    horizon: int,
    place: str | None,
    events: Events | None,
    inputs: tuple[str, ...],
) -> Design:
    if clock is None:
        return Design(horizon, periods, None, (), None, (), None, inputs)
    if clock.step > 7:
        place = None  # a month holds the same holidays in nearly every year, so its season accounts for them
    names = Holidays.seen(place, clock).names if place and clock.step == 1 else ()
    return Design(horizon, periods, clock.step, _cycles(clock), place, names, events, inputs)


def _periods(by_length: Sequence[Data], clock: Clock | None) -> tuple[int, ...]:
    """The seasons that the longest series goes through, with a part of a second round."""
    lengths, from_dates = propose_periods(by_length[0])
    if not from_dates:
        asked = by_length[:_SERIES_ASKED]
        votes = Counter(period for data in asked for period in propose_periods(data).lengths)
        lengths = tuple(period for period, count in votes.most_common(1) if 3 * count >= len(asked))
        if lengths and lengths[0] % 7 == 0 and lengths[0] >= 7 * 12:  # a week of hours is a cycle of days
            lengths = (lengths[0] // 7, lengths[0])
    elif clock is not None and clock.step == 1:
        lengths = (lengths[0], 52 * lengths[0])
    return tuple(period for period in lengths[:2] if 1 < period <= len(by_length[0]) / 1.25)


def _cycles(clock: Clock) -> tuple[str, ...]:
    """The cycles that are longer than a row, and that the rows go through often enough to be learnt."""
    days = len(clock) * clock.step
    wanted = {
        "day": clock.step < 1 and days >= 3,
        "week": clock.step <= 1 and days >= 14,
        "month": clock.step == 1 and days >= DAYS_A_YEAR,
        "year": clock.step < DAYS_A_YEAR / 2 and days >= 1.9 * DAYS_A_YEAR,
    }
    return tuple(cycle for cycle, is_wanted in wanted.items() if is_wanted)
