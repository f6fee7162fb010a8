"""The regression's columns. A block is the product of a few factors, and a factor is a kind with its arguments.

A saved model holds its blocks, so what a kind means must never change. Which blocks a series gets is in `terms.py`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from lagwise.core.storage.schema import saved
from lagwise.core.time.calendar import Holidays, TurnOfMonth, TurnOfYear, days_within, fourier
from lagwise.core.time.clock import SECONDS_A_DAY, SUNDAY, Clock
from lagwise.core.time.events import Events
from lagwise.core.time.holidays import holidays_between
from lagwise.core.types import FloatArray, IntArray
from lagwise.structural.process import exponential_average

Factor: TypeAlias = tuple[Any, ...]  # the name of a kind, and then its arguments

Contrasts: TypeAlias = tuple[tuple[float, ...], ...]  # each has a value for each weekday
DayRules: TypeAlias = tuple[float, float, float, float]
"""The two times of day between which one day fades into the next; the share of a Sunday that a holiday is; and, where
Christmas is one, the share of a holiday that each day from then to the new year is."""

_CHRISTMAS = 19716  # that of 2023, in days since 1970
_OWN_COMPONENTS = ("trend", "day", "week", "month", "year", "holidays", "remainder")


class Names(NamedTuple):
    """Of the components of users' events and inputs."""

    events: tuple[str, ...]
    inputs: tuple[str, ...]


def component_names(events: Events | None, inputs: tuple[str, ...]) -> Names:
    """Each keeps its name, unless that is taken: an input called "week" becomes "input week"."""
    names: list[str] = []
    own = events.names if events else ()
    for kind, given in (("event", own), ("input", inputs)):
        for name in given:
            while name in _OWN_COMPONENTS or name in names or name.startswith("cycle "):
                name = f"{kind} {name}"
            names.append(name)
    return Names(tuple(names[: len(own)]), tuple(names[len(own) :]))


@dataclass(frozen=True, eq=False)
class Rows:
    """All that is known beforehand of some rows."""

    position: FloatArray  # rows since the first one fitted
    clock: Clock | None
    exog: FloatArray
    place: str | None
    events: Events | None
    _factors: dict[Factor, FloatArray] = field(default_factory=dict, init=False)
    _waves: dict[str | float, list[FloatArray]] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.position)

    @property
    def dates(self) -> Clock:
        assert self.clock is not None
        return self.clock

    @cached_property
    def holiday(self) -> FloatArray:
        """1 on public holidays."""
        return np.minimum(self.factor(("holidays", 0))[0], 1)

    def without_holidays(self) -> "Rows":
        return replace(self, place=None)

    def phase(self, cycle: str | float) -> FloatArray:
        """The share that has passed of a cycle of the calendar, of the twelve "months", or of so many rows."""
        if cycle == "months":
            return (self.dates.month - 1) / 12
        return self.dates.phase(cycle) if isinstance(cycle, str) else self.position / cycle % 1

    def waves(self, cycle: str | float, count: int) -> list[FloatArray]:
        """The cosines and sines of a cycle's first harmonics, each from the one before by the sum of angles."""
        if cycle not in self._waves:
            angle = 2 * np.pi * self.phase(cycle)
            self._waves[cycle] = [np.cos(angle), np.sin(angle)]
        waves = self._waves[cycle]
        while len(waves) < 2 * count:
            waves += [waves[-2] * waves[0] - waves[-1] * waves[1], waves[-1] * waves[0] + waves[-2] * waves[1]]
        return waves[: 2 * count]

    def factor(self, factor: Factor) -> FloatArray:
        """Of shape (columns, rows)."""
        if factor not in self._factors:
            self._factors[factor] = np.ascontiguousarray(np.atleast_2d(_KINDS[factor[0]](self, *factor[1:])), float)
        return self._factors[factor]


@saved("structural.Block", "component factors deviation learnt")
@dataclass(frozen=True)
class Block:
    """Columns that share a prior."""

    component: str
    factors: tuple[Factor, ...]
    deviation: float  # of each coefficient beforehand, where the transformed series has variance 1
    learnt: bool = True  # whether the data then decides that

    def __post_init__(self) -> None:
        if not self.factors or any(factor[0] not in _KINDS for factor in self.factors):
            raise ValueError("a block has an unknown factor")

    def width(self, rows: Rows) -> int:
        width = 1
        for factor in self.factors:
            width *= len(rows.factor(factor))
        return width

    def columns(self, rows: Rows) -> FloatArray:
        product = rows.factor(self.factors[0])
        for factor in self.factors[1:]:
            product = (product[:, None] * rows.factor(factor)).reshape(-1, len(rows))
        return product


def design_matrix(blocks: Sequence[Block], rows: Rows) -> FloatArray:
    """Of shape (columns, rows)."""
    ends = np.cumsum([block.width(rows) for block in blocks])
    matrix = np.empty((ends[-1], len(rows)))
    for block, end in zip(blocks, ends, strict=True):
        matrix[end - block.width(rows) : end] = block.columns(rows)
    return matrix


def block_numbers(blocks: Sequence[Block], rows: Rows) -> IntArray:
    """The block of each column."""
    return np.repeat(np.arange(len(blocks)), [block.width(rows) for block in blocks])


def _constant(rows: Rows) -> FloatArray:
    return np.ones(len(rows))


def _line(rows: Rows, length: int) -> FloatArray:
    return rows.position / length - 0.5


def _harmonics(rows: Rows, cycle: str | float, first: int, last: int) -> FloatArray:
    return np.array(rows.waves(cycle, last)[2 * first - 2 :])


def _time_of(rows: Rows, cycle: str) -> FloatArray:
    """Seconds since the start of the "day" or "week"."""
    return np.round(rows.dates.phase(cycle) * SECONDS_A_DAY * (7 if cycle == "week" else 1))


def _weekdays(rows: Rows, contrasts: Contrasts) -> FloatArray:
    return np.array(contrasts)[:, rows.dates.weekday]


def _as_sundays(rows: Rows, rules: DayRules) -> list[tuple[IntArray, FloatArray, IntArray]]:
    """For today and for the night of yesterday: the rows that are partly a Sunday, how far, and the days until one."""
    night_begins, night_ends, as_sunday, year_end = rules
    today = np.clip((rows.phase("day") - night_begins) / (night_ends - night_begins), 0, 1)
    if rows.place is None:
        return []
    found = []
    for ahead, share in ((0, today), (-1, 1 - today)):
        off = rows.factor(("holidays", ahead))[0]
        if holidays_between(rows.place, _CHRISTMAS, _CHRISTMAS):
            off = np.maximum(off, year_end * rows.factor(("year end", ahead))[0])
        which = np.flatnonzero(share * off)
        found.append((which, as_sunday * (share * off)[which], SUNDAY - (rows.dates.weekday[which] + ahead) % 7))
    return found


def _day_types(rows: Rows, contrasts: Contrasts, rules: DayRules) -> FloatArray:
    """Weekdays for rows within the day, on which one day fades into the next."""
    table = np.array(contrasts)
    weekday = rows.dates.weekday
    today = np.clip((rows.phase("day") - rules[0]) / (rules[1] - rules[0]), 0, 1)
    columns = today * table[:, weekday] + (1 - today) * table[:, weekday - 1]
    for which, share, days in _as_sundays(rows, rules):
        columns[:, which] += share * (table[:, [SUNDAY]] - table[:, SUNDAY - days])
    return np.asarray(columns)


def _week_harmonics(rows: Rows, first: int, last: int, rules: DayRules) -> FloatArray:
    """Without those that are harmonics of the day."""
    wanted = np.repeat(np.arange(first, last + 1) % 7 > 0, 2)
    columns = _harmonics(rows, "week", first, last)[wanted]
    ordinary = columns.copy()
    for which, share, days in _as_sundays(rows, rules):
        sunday = fourier(rows.phase("week")[which] + days / 7, last).T[2 * first - 2 :][wanted]
        columns[:, which] += share * (sunday - ordinary[:, which])
    return columns


def _year_end(rows: Rows, ahead: float) -> FloatArray:
    return np.asarray(TurnOfYear(8, 2).columns(rows.dates.shifted(ahead)).sum(axis=1))


def _trading_days(rows: Rows) -> FloatArray:
    """How many more of each weekday than a seventh of its days a row has."""
    clock = rows.dates
    days = clock.end_day - clock.day
    spare = (np.arange(7)[:, None] - clock.weekday) % 7 < days % 7
    return spare - days % 7 / 7


def _turn_of_month(rows: Rows, last: int, first: int) -> FloatArray:
    return TurnOfMonth(last, first).columns(rows.dates).T


def _turn_of_year(rows: Rows, last: int, first: int, width: int) -> FloatArray:
    """Bumps that reach `width` days to each side, one for each day; of width 1 they are indicators."""
    days = np.arange(last + first)
    bumps = np.maximum(1 - np.abs(days[::width, None] - days) / width, 0)
    return bumps @ TurnOfYear(last, first).columns(rows.dates).T


def _dates(rows: Rows, dates: tuple[tuple[int, int], ...]) -> FloatArray:
    """Whether a row covers each (month, day)."""
    clock = rows.dates
    first, last = np.array([clock.day.min(), clock.end_day.max()]).astype("M8[D]").astype("M8[Y]")
    januaries = 12 * np.arange(first.astype(np.int64), last.astype(np.int64) + 1)  # in months since 1970
    starts = [
        (januaries + month - 1).astype("M8[M]").astype("M8[D]").astype(np.int64) + day - 1 for month, day in dates
    ]
    return np.array([days_within(clock, days) for days in starts])


def _holidays(rows: Rows, ahead: float, *names: str) -> FloatArray:
    """Whether the time so many days ahead is a holiday: any, or else each of these."""
    if rows.place is None:
        return np.zeros((max(len(names), 1), len(rows)))
    return Holidays(rows.place, names).columns(rows.dates.shifted(ahead)).T[bool(names) :]


def _no_holiday(rows: Rows) -> FloatArray:
    return 1 - rows.holiday


def _bridge_days(rows: Rows) -> FloatArray:
    """A Monday before a holiday, or a Friday after one."""
    weekday = rows.dates.weekday
    bridge = (weekday == 0) * rows.factor(("holidays", 1)) + (weekday == 4) * rows.factor(("holidays", -1))
    return bridge * (1 - rows.holiday)


def _event(rows: Rows, number: int) -> FloatArray:
    return np.zeros(len(rows)) if rows.events is None else rows.events.columns(rows.dates)[:, number]


def _input(rows: Rows, number: int, centre: float, unit: float, low: float, high: float) -> FloatArray:
    return np.clip((rows.exog[:, number] - centre) / unit, low, high)


def _hinges(rows: Rows, source: Factor, knots: tuple[float, ...]) -> FloatArray:
    """Each opens away from zero, so that an input at its centre adds nothing."""
    at = np.array(knots)[:, None]
    return np.maximum(np.where(at < 0, -1, 1) * (rows.factor(source) - at), 0)


def _recent(rows: Rows, source: Factor, memory: float) -> FloatArray:
    """An exponential average of the rows before, whose mean age is `memory` rows."""
    values = rows.factor(source)[0]
    return exponential_average(values, memory, values[0])[:-1]


_KINDS: dict[str, Callable[..., FloatArray]] = {
    "constant": _constant,
    "line": _line,
    "harmonics": _harmonics,
    "time of": _time_of,
    "weekdays": _weekdays,
    "trading days": _trading_days,
    "turn of month": _turn_of_month,
    "turn of year": _turn_of_year,
    "day types": _day_types,
    "week harmonics": _week_harmonics,
    "year end": _year_end,
    "dates": _dates,
    "holidays": _holidays,
    "no holiday": _no_holiday,
    "bridge days": _bridge_days,
    "event": _event,
    "input": _input,
    "hinges": _hinges,
    "recent": _recent,
}
