"""Calendar terms. Each gives its columns for any rows, past or future, on the local clock."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lagwise.core.errors import InputError
from lagwise.core.time.clock import Clock, clock_of
from lagwise.core.time.holidays import holidays_between
from lagwise.core.types import BoolArray, FloatArray, IntArray

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


class Term(ABC):
    @abstractmethod
    def columns(self, clock: Clock) -> FloatArray:
        """Of shape (rows, columns). The columns are the same whatever the rows."""


def fourier(phase: FloatArray, count: int) -> FloatArray:
    """The cosine and the sine of the first harmonic, then those of the second, and so on."""
    turn = np.exp(2j * np.pi * phase)
    return np.cumprod(np.broadcast_to(turn[:, None], (len(phase), count)), axis=1).view(float)


def indicators(codes: IntArray, count: int) -> FloatArray:
    """A column for each code from 0. A row with any other code has none set."""
    return np.asarray(codes[:, None] == np.arange(count), float)


def days_within(clock: Clock, days: IntArray) -> FloatArray:
    """How many of these distinct, rising dates each row covers. That is 0 or 1 for rows of a day or less."""
    return (np.searchsorted(days, clock.end_day) - np.searchsorted(days, clock.day)).astype(float)


@dataclass(frozen=True)
class Harmonics(Term):
    """A smooth season, whose period need not be a whole number of rows."""

    cycle: str  # "day", "week", "month" or "year"
    count: int

    def columns(self, clock: Clock) -> FloatArray:
        return fourier(clock.phase(self.cycle), self.count)


@dataclass(frozen=True)
class Weekdays(Term):
    def columns(self, clock: Clock) -> FloatArray:
        return indicators(clock.weekday, 7)


@dataclass(frozen=True)
class TurnOfMonth(Term):
    """An indicator for each of a month's last days, and then for each of its first."""

    last: int = 3
    first: int = 3

    def columns(self, clock: Clock) -> FloatArray:
        day = clock.day_of_month
        from_end = day - clock.days_in_month - 1
        return indicators(self.last + np.where(from_end >= -self.last, from_end, day - 1), self.last + self.first)


@dataclass(frozen=True)
class TurnOfYear(Term):
    """An indicator for each of December's last days, and then for each of January's first."""

    last: int = 12
    first: int = 6

    def columns(self, clock: Clock) -> FloatArray:
        day = clock.day_of_month
        month = clock.month
        codes = np.select([month == 12, month == 1], [self.last + day - 32, self.last + day - 1], -1)
        return indicators(codes, self.last + self.first)


@dataclass(frozen=True)
class Holidays(Term):
    """The public holidays in each row: a column for all of them, and then one for each of `names`."""

    place: str  # as `checked_place` gives it
    names: tuple[str, ...] = ()

    @classmethod
    def seen(cls, place: str, clock: Clock) -> "Holidays":
        """With a column for each holiday that these rows cover."""
        return cls(place, tuple(dict.fromkeys(name for _, name in cls(place)._covered(clock))))

    def columns(self, clock: Clock) -> FloatArray:
        if not len(clock):
            return np.empty((0, 1 + len(self.names)))
        first = int(clock.day.min())
        positions = {name: 1 + position for position, name in enumerate(self.names)}
        by_day = np.zeros((int(clock.end_day.max()) - first + 1, 1 + len(self.names)))
        for day, name in self._covered(clock):
            by_day[day - first + 1, 0] = by_day[day - first + 1, positions.get(name, 0)] = 1
        if clock.step <= 1:
            return by_day[clock.day - first + 1]
        so_far = np.cumsum(by_day, axis=0)
        return so_far[clock.end_day - first] - so_far[clock.day - first]

    def marks(self, clock: Clock) -> BoolArray:
        """Whether each row covers a holiday. For the eves of holidays, pass `clock.shifted(1)`."""
        return Holidays(self.place).columns(clock)[:, 0] > 0

    def _covered(self, clock: Clock) -> list[tuple[int, str]]:
        return holidays_between(self.place, int(clock.day.min()), int(clock.end_day.max()) - 1) if len(clock) else []


def require_dates(index: pd.Index, **options: object) -> None:
    """Refuse the options that are set, such as `holidays` and `events`, if the index holds no dates."""
    given = [name for name, value in options.items() if value is not None]
    if given and clock_of(index[-3:]) is None:
        raise InputError(
            f"{' and '.join(given).capitalize()} need dates, but y has none. Pass a series with a DatetimeIndex, as "
            f"lagwise.read gives, or leave {' and '.join(given)} out."
        )
