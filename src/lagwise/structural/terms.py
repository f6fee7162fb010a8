"""The blocks of columns that a series gets. The regression shrinks those that it has no use for.

The deviations are where the priors start, and the data then decides. The terms were chosen on real series.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations, pairwise

import numpy as np

from lagwise.core.time.calendar import Holidays
from lagwise.core.time.clock import Clock
from lagwise.core.types import BoolArray, FloatArray
from lagwise.structural.design import Block, Factor, Names, Rows
from lagwise.structural.seasons import MOST_HARMONICS, Season

_BANDS = (2, 4, 8, 12, 18, 24, 36, MOST_HARMONICS)  # the last harmonic of each band that shares a prior
_WEEK_BANDS = (0, 7, 14, 28, 42)  # the same for the week, down to waves of four hours
_AS_SUNDAY = 0.8  # within the day, a holiday starts out as so much of a Sunday
_NIGHT = (3 / 24, 6 / 24)  # the small hours belong to the day before, which fades into the next between these times
_YEAR_END_OFF = 0.5  # and the days from 24 December to 2 January start out as so much of a holiday
_YEAR_HARMONICS = 18  # on days; finer detail is left to holidays and single dates
_HINGE_QUANTILES = (0.05, 0.2, 0.4, 0.6, 0.8, 0.95)  # the fifths, and the extremes, where an effect often bends
_ROWS_FOR_BENDS = 60  # ten for each hinge
_DAYS_FOR_INTERACTIONS = 365  # in fewer, two inputs such as load and wind have met in too few ways
_MOST_INTERACTING = 5  # which make ten pairs
_MOST_RICH_INPUTS = 12  # with more, each gets a line only


def _contrast(*days: int) -> tuple[float, ...]:
    return tuple((day in days) - len(days) / 7 for day in range(7))


_EACH_DAY = tuple(_contrast(day) for day in range(7))
_WEEKEND = (_contrast(5, 6),)
_SATURDAY_OR_SUNDAY = ((0.0, 0.0, 0.0, 0.0, 0.0, 0.5, -0.5),)  # the one against the other
_FRIDAY = (_contrast(4),)


def blocks_for(
    rows: Rows, seen: BoolArray, seasons: Sequence[Season], dates: tuple[tuple[int, int], ...], names: Names
) -> list[Block]:
    """`dates` stand out every year. An event or an input that never changes in the rows `seen` gets no block."""
    blocks = [Block("trend", (("constant",),), 10.0, learnt=False), Block("trend", (("line", len(rows)),), 1.0)]
    for season in seasons:
        blocks += _season(season, seasons, rows)
    if dates:
        blocks.append(Block("year", (("dates", dates),), 2.0))
    if rows.place is not None:
        blocks += _holidays(rows.place, rows)
    for number, name in enumerate(names.events):
        if rows.factor(("event", number))[0, seen].any():
            blocks += _event(name, number, rows)
    for number, name in enumerate(names.inputs):
        if np.ptp(values := rows.exog[seen, number]) > 0:
            blocks += _input(name, number, values, seasons, len(names.inputs))
    return blocks + _interactions(blocks, rows)


def _bands(component: str, cycle: str | float, count: int, deviation: float, *others: Factor) -> Iterator[Block]:
    first = 1
    for last in _BANDS:
        if first <= count:
            yield Block(component, (*others, ("harmonics", cycle, first, min(last, count))), deviation / first)
        first = last + 1


def _season(season: Season, seasons: Sequence[Season], rows: Rows) -> list[Block]:
    most = int(season.period / 2)
    if not season.on_calendar:
        return list(_bands(season.name, season.period, min(most, len(rows) // 6), 1.0))
    rows_a_day = next((int(other.period) for other in seasons if other.name == "day"), 0)
    if season.name == "day":
        return list(_bands("day", "day", round(0.5 / rows.dates.step), 1.0))
    if season.name == "week":
        return list(_week(round(0.5 / rows.dates.step) if rows_a_day else 0))
    if season.name == "month":
        return list(_month(most, rows.dates))
    return list(_year(most, rows_a_day, {other.name for other in seasons}, rows.dates))


def _week(daily: int) -> Iterator[Block]:
    """With `daily` harmonics of the day, the days also differ in shape: weekends sharply, and any day smoothly."""
    if not daily:
        yield Block("week", (("weekdays", _WEEKEND),), 1.0)
        yield Block("week", (("weekdays", _EACH_DAY),), 0.5)
        return
    rules = (*_NIGHT, _AS_SUNDAY, _YEAR_END_OFF)
    weekend: Factor = ("day types", _WEEKEND, rules)
    yield Block("week", (weekend,), 1.0)
    yield from _bands("week", "day", min(daily, 18), 0.5, weekend)
    for contrast in (_SATURDAY_OR_SUNDAY, _FRIDAY):
        yield from _bands("week", "day", min(daily, 8), 0.2, ("day types", contrast, rules))
    for first, last in pairwise(_WEEK_BANDS):
        if first < 7 * daily:
            yield Block("week", (("week harmonics", first + 1, min(last, 7 * daily), rules),), 2 / last)


def _month(most: int, clock: Clock) -> Iterator[Block]:
    yield from _bands("month", "month", min(most, 4), 0.1)
    if clock.step <= 1:
        yield Block("month", (("turn of month", 3, 28),), 0.5)


def _year(most: int, rows_a_day: int, names: set[str], clock: Clock) -> Iterator[Block]:
    if clock.step > 28:
        yield from _bands("year", "months", most, 1.0)
        yield Block("year", (("trading days",),), 0.02)
        return
    yield from _bands("year", "year", min(most, 26 if clock.step > 1 else _YEAR_HARMONICS), 0.3)
    if clock.step <= 1:
        yield Block("year", (("turn of year", 14, 8, 4),), 0.5)
        yield Block("year", (("turn of year", 10, 4, 1), ("no holiday",)), 0.5)  # a holiday has its own column
    if rows_a_day:
        yield from _bands("day", "day", min(rows_a_day // 2, 8), 0.1, ("harmonics", "year", 1, 2))
    elif "week" in names:
        yield Block("week", (("weekdays", _WEEKEND), ("harmonics", "year", 1, 2)), 0.1)
        yield Block("year", (("weekdays", _WEEKEND), ("turn of year", 14, 8, 7)), 0.3)


def _holidays(place: str, rows: Rows) -> Iterator[Block]:
    clock = rows.dates
    names = Holidays.seen(place, clock).names
    if clock.step > 7:
        if moving := _moving_holidays(place, names, clock):
            yield Block("holidays", (("holidays", 0, *moving),), 0.1)
        return
    every: Factor = ("holidays", 0)
    reach = max(round(clock.step), 1)
    yield Block("holidays", (every,), 1.0 if clock.step >= 1 else 0.2, learnt=False)
    if not names:
        return
    yield Block("holidays", (("holidays", 0, *names),), 0.5)
    for ahead in (reach, -reach):
        yield Block("holidays", (("holidays", ahead),), 0.2)
        yield Block("holidays", (("holidays", ahead, *names),), 0.2)
    if clock.step < 1:
        yield from _bands("holidays", "day", min(round(0.5 / clock.step), 4), 0.1, every)
        yield from _bands("holidays", "day", min(round(0.5 / clock.step), 2), 0.1, ("holidays", 1))
    if clock.step == 1:
        yield Block("holidays", (every, ("weekdays", _WEEKEND)), 0.5)
        yield Block("holidays", (every, ("weekdays", _EACH_DAY)), 0.2)
        yield Block("holidays", (("holidays", 1), ("weekdays", _WEEKEND)), 0.2)
        yield Block("holidays", (("bridge days",),), 0.2)
        for ahead in (2, 3, -2):
            yield Block("holidays", (("holidays", ahead),), 0.1)
        yield Block("holidays", (("holidays", 2, *names),), 0.1)


def _moving_holidays(place: str, names: tuple[str, ...], clock: Clock) -> list[str]:
    """Those that fall in different months, as Easter does. The others cannot be told from the yearly season."""
    counts = Holidays(place, names).columns(clock).T[1:]
    return [name for name, count in zip(names, counts, strict=True) if len(np.unique(clock.month[count > 0])) > 1]


def _event(name: str, number: int, rows: Rows) -> Iterator[Block]:
    event: Factor = ("event", number)
    yield Block(name, (event,), 3.0, learnt=False)
    if rows.dates.step < 1 / 4:
        yield from _bands(name, "day", 2, 0.1, event)


def _interactions(blocks: Sequence[Block], rows: Rows) -> list[Block]:
    """The product of each pair of inputs, which counts toward the later one."""
    lines = [block for block in blocks if block.factors[0][0] == "input" and len(block.factors) == 1]
    days = len(rows) * (1 if rows.clock is None else min(rows.clock.step, 1))
    if len(lines) > _MOST_INTERACTING or days < _DAYS_FOR_INTERACTIONS:
        return []
    pairs = combinations(lines, 2)
    return [Block(second.component, (*first.factors, *second.factors), 0.05) for first, second in pairs]


def is_flag(values: FloatArray) -> bool:
    return bool(((values == values.min()) | (values == values.max())).all())


def _input(name: str, number: int, values: FloatArray, seasons: Sequence[Season], count: int) -> Iterator[Block]:
    """A line for one of `count` inputs; and its bends, its after-effects, and how it varies with the seasons."""
    flag = is_flag(values)
    centre = float(values.min() if flag else np.median(values))
    unit = float(np.ptp(values) if flag else values.std())
    standard = (values - centre) / unit
    line: Factor = ("input", number, centre, unit, -np.inf, np.inf)
    yield Block(name, (line,), 3.0 if flag else 1.0, learnt=False)
    if len(values) < _ROWS_FOR_BENDS or count > _MOST_RICH_INPUTS:
        return
    seen: Factor = ("input", number, centre, unit, float(standard.min()) - 0.5, float(standard.max()) + 0.5)
    periods = {season.name: season.period for season in seasons}
    knots = np.unique(np.quantile(standard, _HINGE_QUANTILES).round(9))
    knots = knots[(knots > standard.min() + 1e-6) & (knots < standard.max() - 1e-6)]
    bent = not flag and len(knots) > 0
    if bent:
        yield Block(name, (("hinges", seen, tuple(knots.tolist())),), 0.2)
    memories = (1.0, max(periods["day"] / 8, 2.0), periods["day"]) if "day" in periods else (1.0, 4.0)
    for memory in memories:
        yield Block(name, (("recent", seen, memory),), 0.1)
    if "day" in periods:
        yield from _bands(name, "day", min(int(periods["day"] / 2), 4), 0.1, seen)
        if bent:
            yield Block(name, (("hinges", ("recent", seen, memories[1]), tuple(knots.tolist())),), 0.1)
            yield Block(name, (("hinges", seen, (-0.5, 0.5)), ("harmonics", "day", 1, 2)), 0.05)
    if "week" in periods:
        yield Block(name, (seen, ("weekdays", _WEEKEND if "day" in periods else _EACH_DAY)), 0.1)
    if "year" in periods:
        yield Block(name, (seen, ("harmonics", "year", 1, 1)), 0.05)
