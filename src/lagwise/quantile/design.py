"""What all the series of a network share: the horizon, the seasons, and the columns that are known in advance."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lagwise.core.data import Data
from lagwise.core.errors import InputError
from lagwise.core.storage.schema import saved
from lagwise.core.time.calendar import Harmonics, Holidays, Weekdays
from lagwise.core.time.clock import DAYS_A_YEAR, Clock, clock_of
from lagwise.core.time.events import Events
from lagwise.core.time.periods import propose_periods
from lagwise.core.types import FloatArray

_SERIES_ASKED = 12  # for their periods, where the dates give none
_DEFAULT_HORIZONS = (12, 48)  # two seasons, but within these
_HARMONICS = {"day": 3, "month": 2, "year": 2}
_CYCLES = {"day", "week", "month", "year"}


class Known(NamedTuple):
    """The columns that are known in advance, for the rows of a series and those ahead."""

    drivers: FloatArray  # the inputs, the holidays and the events
    calendar: FloatArray


@saved("quantile.Design", "horizon periods cycles place events inputs")
@dataclass(frozen=True)
class Design:
    horizon: int
    periods: tuple[int, ...]  # in rows: none, one, or a short and a long one
    cycles: tuple[str, ...]  # of the calendar
    place: str | None  # of the public holidays
    events: Events | None
    inputs: tuple[str, ...]

    def __post_init__(self) -> None:
        if self.horizon < 1 or min(self.periods, default=2) < 2 or not set(self.cycles) <= _CYCLES:
            raise ValueError("the horizon or the seasons are impossible")

    @property
    def period(self) -> int:
        return self.periods[0] if self.periods else 1

    @cached_property
    def driver_names(self) -> tuple[str, ...]:
        return (*self.inputs, *(("holidays",) * 3 if self.place else ()), *(self.events.names if self.events else ()))

    def known(self, data: Data, future: FloatArray) -> Known:
        """For the rows of `data`, and then for those whose inputs are `future`."""
        inputs = np.concatenate([data.exog, future])
        if not (self.cycles or self.place or self.events):
            return Known(inputs, inputs[:, :0])
        clock = clock_of(data.index, len(future))
        if clock is None:
            raise InputError("The model follows the calendar, but y has no dates. Pass a series with a DatetimeIndex.")
        drivers = [inputs]
        if self.place:
            reach = max(round(clock.step), 1)
            drivers += [Holidays(self.place).columns(clock.shifted(days)) for days in (0, reach, -reach)]
        if self.events:
            drivers.append(self.events.columns(clock))
        terms = [Weekdays() if cycle == "week" else Harmonics(cycle, _HARMONICS[cycle]) for cycle in self.cycles]
        return Known(np.hstack(drivers), np.hstack([inputs[:, :0], *(term.columns(clock) for term in terms)]))


def choose_design(sample: Sequence[Data], horizon: int | None, place: str | None, events: Events | None) -> Design:
    by_length = sorted(sample, key=len, reverse=True)
    longest = by_length[0]
    clock = clock_of(longest.index)
    periods = _periods(by_length, clock)
    if horizon is None:
        horizon = int(np.clip(2 * (periods[0] if periods else 1), *_DEFAULT_HORIZONS))
    if clock is not None and clock.step > 7:
        place = None  # a month holds the same holidays in nearly every year, so its season accounts for them
    return Design(horizon, periods, _cycles(clock), place, events, longest.exog_names)


def _periods(by_length: Sequence[Data], clock: Clock | None) -> tuple[int, ...]:
    """The seasons that the longest series goes through, with a part of a second round."""
    lengths, from_dates = propose_periods(by_length[0])
    if not from_dates:
        asked = by_length[:_SERIES_ASKED]
        votes = Counter(period for data in asked for period in propose_periods(data).lengths)
        lengths = tuple(period for period, count in votes.most_common(1) if 3 * count >= len(asked))
        if lengths and lengths[0] % 7 == 0 and lengths[0] > 7:
            lengths = (lengths[0] // 7, lengths[0]) if lengths[0] >= 7 * 12 else (7, lengths[0])
    elif clock is not None and clock.step == 1:
        lengths = (lengths[0], 52 * lengths[0])
    return tuple(period for period in lengths if 1 < period <= len(by_length[0]) / 1.25)


def _cycles(clock: Clock | None) -> tuple[str, ...]:
    """The cycles that are longer than a row, and that the rows go through often enough to be learnt."""
    if clock is None:
        return ()
    days = len(clock) * clock.step
    wanted = {
        "day": clock.step < 1 and days >= 3,
        "week": clock.step <= 1 and days >= 21,
        "month": clock.step == 1 and days >= DAYS_A_YEAR,
        "year": clock.step < DAYS_A_YEAR / 2 and days >= 1.9 * DAYS_A_YEAR,
    }
    return tuple(cycle for cycle, is_wanted in wanted.items() if is_wanted)
