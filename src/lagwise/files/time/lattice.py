"""Find the even steps on which sorted times lie: months, working days, or a fixed span, allowing for jitter."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.tseries import offsets
from pandas.tseries.frequencies import to_offset

from lagwise.core.errors import InputError, log
from lagwise.core.types import BoolArray, IntArray
from lagwise.files.messages import flag
from lagwise.files.rows import Rows, run_starts
from lagwise.files.time.days import DAY, HOUR, SECOND, STAMP, as_dates, weekday

_ROUND_STEPS = (
    *(count * unit for unit in (SECOND, 60 * SECOND) for count in (1, 2, 5, 10, 15, 20, 30)),
    *(count * HOUR for count in (1, 2, 3, 6, 12, 24)),
)
_UNITS = {"d": DAY, "h": HOUR, "min": 60 * SECOND, "s": SECOND, "ms": 1000, "µs": 1}
_JITTER = 0.35  # of a step, in the distance between two rows


class Lattice(NamedTuple):
    """Rows as whole numbers, of which those of one series are a multiple of `stride` apart."""

    places: IntArray
    stride: int
    labels: Callable[[IntArray], pd.Index]
    freq: Any = None


def find_lattice(rows: Rows) -> Lattice:
    """The lattice of rows that are sorted, and distinct within each series."""
    times, within = rows.times, rows.continues()
    if not isinstance(times, pd.DatetimeIndex):
        return _of_numbers(rows, within)
    ticks, gaps = times.asi8, rows.gaps()
    shortest = gaps.min(initial=2**62)
    if shortest >= 0.8 * DAY:
        ticks = times.tz_localize(None).asi8  # whole days follow the wall clock, whatever the zone
        times = times.tz_localize(None)
        if calendar := _of_months(ticks, within, gaps) or _of_half_months(ticks, gaps) or _of_working_days(ticks, gaps):
            return calendar
    places, stride = _of_fixed_steps(rows, ticks, within, DAY)
    step = to_offset(pd.Timedelta(stride, "us")) if stride % DAY or times.tz else offsets.Day(stride // DAY)
    if stride % (7 * DAY) == 0 and not times.tz:
        step = offsets.Week(stride // (7 * DAY), weekday=int(weekday(places)[0]))
    return Lattice(places, stride, lambda chosen: as_dates(chosen, times.tz), step)


def _of_numbers(rows: Rows, within: BoolArray) -> Lattice:
    values = rows.times.to_numpy()
    if values.dtype.kind == "i":
        return Lattice(*_of_fixed_steps(rows, values, within, 1), pd.Index)
    gaps = np.diff(values)[within]
    usual = max(np.median(gaps) if len(gaps) else 1.0, np.abs(values).max() * 1e-9, 1e-200)
    scale = 10.0 ** (5 - np.floor(np.log10(usual)))
    places, stride = _of_fixed_steps(rows, np.round(values * scale).astype(np.int64), within, 1)
    return Lattice(places, stride, lambda chosen: pd.Index(chosen / scale))


def _usual(gaps: IntArray) -> int:
    """The commonest gap, and the shortest of those."""
    if (gaps == gaps[0]).all():
        return int(gaps[0])
    sizes, counts = np.unique(gaps, return_counts=True)
    return int(sizes[counts.argmax()])


def _of_months(ticks: IntArray, within: BoolArray, gaps: IntArray) -> Lattice | None:
    if len(gaps) and gaps.min() < 24 * DAY:
        return None
    codes, ticks = pd.factorize(ticks)  # many series share a few dates
    # A midnight that was converted to UTC wanders by an hour, and falls on the evening before.
    late = 3 * HOUR if len(np.unique(ticks % DAY)) > 1 and (ticks % DAY > 0.85 * DAY).all() else 0
    days = ((ticks + late) // DAY).astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    since, until = (days - months).astype(np.int64), ((months + np.timedelta64(1, "M")) - days).astype(np.int64) - 1
    places = months.astype(np.int64)[codes]
    steps = np.diff(places)[within]
    exact = not since.any() or not until.any() or np.ptp(since) == 0
    by_weeks = len(gaps) > 0 and np.ptp(gaps) == 0
    if (steps == 0).any() or not (exact or (min(np.ptp(since), np.ptp(until)) <= 6 and not by_weeks)):
        return None
    if not len(steps) and since.any() and until.any():
        return None
    stride = int(np.gcd.reduce(steps)) or 1
    at_end = until.max() <= 6 and (np.ptp(since) > 0 or not until.any())
    day = int(since[0]) if np.ptp(since) == 0 and since[0] < 28 and not at_end else 0
    if until.any() if at_end else (since != day).any():
        log.info(f"The day of the month varies, so each date is moved to its month's {'end' if at_end else 'start'}.")

    def labels(chosen: IntArray) -> pd.Index:
        starts = (np.arange(chosen.min(), chosen.max() + 1) + at_end).astype("datetime64[M]").astype(STAMP)
        return as_dates(starts.view(np.int64)[chosen - chosen.min()] + (-1 if at_end else day) * DAY)

    return Lattice(
        places,
        stride,
        labels,
        pd.DateOffset(months=stride) if day else _month_rule(stride, int(places[0]) % 12 + 1, at_end),
    )


def _month_rule(months: int, first: int, at_end: bool) -> Any:
    if months % 12 == 0:
        return (offsets.YearEnd if at_end else offsets.YearBegin)(months // 12, month=first)
    if months == 3:
        month = (first - 1) % 3 + 1
        return offsets.QuarterEnd(startingMonth=month + 9) if at_end else offsets.QuarterBegin(startingMonth=month)
    return (offsets.MonthEnd if at_end else offsets.MonthBegin)(months)


def _of_half_months(ticks: IntArray, gaps: IntArray) -> Lattice | None:
    if not len(gaps) or not 13 * DAY <= gaps.min() <= 17 * DAY or np.ptp(gaps) == 0 or (ticks % DAY).any():
        return None
    times = as_dates(ticks)
    for rule, marks in (
        (offsets.SemiMonthBegin(), np.isin(times.day, (1, 15))),
        (offsets.SemiMonthBegin(day_of_month=16), np.isin(times.day, (1, 16))),
        (offsets.SemiMonthEnd(), (times.day == 15) | times.is_month_end),
    ):
        if marks.all():
            grid = pd.date_range(times.min(), times.max(), freq=rule, unit="us")
            return Lattice(grid.get_indexer(times), 1, grid.take, rule)
    return None


def _of_working_days(ticks: IntArray, gaps: IntArray) -> Lattice | None:
    days, of_day = np.divmod(ticks, DAY)
    in_week = weekday(ticks)
    if not len(gaps) or (in_week > 4).any() or np.ptp(of_day) or gaps.min() > 1.2 * DAY or gaps.max() < 2.5 * DAY:
        return None
    if np.ptp((days + 3) // 7) == 0:
        return None

    def labels(chosen: IntArray) -> pd.Index:
        return as_dates((chosen // 5 * 7 + chosen % 5 - 3) * DAY + of_day[0])

    log.info("No row falls on a weekend, so the step is one working day.")
    return Lattice((days + 3) // 7 * 5 + in_week, 1, labels, offsets.BusinessDay())


def _of_fixed_steps(rows: Rows, ticks: IntArray, within: BoolArray, lone: int) -> tuple[IntArray, int]:
    gaps = np.diff(ticks) if rows.ids is None else np.diff(ticks)[within]
    if not len(gaps):
        return ticks, lone
    usual = _usual(gaps)
    if usual and (gaps == usual).all():
        return ticks, usual
    # The step has to be common among the gaps, or one stray time would halve it and random days would pass for daily.
    divisor = int(np.gcd.reduce(gaps))
    common = 0.2 if gaps.mean() <= 2 * divisor else 0.5
    if gaps.min() > 0 and (np.mean(gaps == divisor) >= common or _is_some_series_step(rows, ticks, divisor)):
        return ticks, divisor
    return _without_jitter(rows, ticks, within)


def _is_some_series_step(rows: Rows, ticks: IntArray, step: int) -> bool:
    if rows.ids is None:
        return False
    hits = np.bincount(rows.ids[1:], (np.diff(ticks) == step) & rows.continues())
    return bool(((hits >= 2) & (2 * hits >= np.bincount(rows.ids))).any())


def _without_jitter(rows: Rows, ticks: IntArray, within: BoolArray) -> tuple[IntArray, int]:
    """The times moved onto a round step if they keep to one, and otherwise onto their mean step."""
    all_gaps = np.where(within, np.diff(ticks), 0)
    gaps = all_gaps[within]
    rough = max(float(np.quantile(gaps, 0.4, method="lower")), 1.0)
    single = np.abs(gaps - rough) <= 0.5 * rough
    mean = max(float(gaps[single].mean()), 1.0) if single.any() else rough
    dated = isinstance(rows.times, pd.DatetimeIndex)
    series = np.concatenate([[0], np.cumsum(~within)])
    worst = 0
    for step, is_round in [*((step, True) for step in _round_steps(mean, dated)), (round(mean), False)]:
        counts = np.round(all_gaps / step)
        errors = np.where(within, np.abs(all_gaps / step - counts) + (counts == 0), 0)
        worst = int(errors.argmax())
        # Small counts are exact, and a few rows fit some step by chance.
        if step < 10 or len(gaps) < 4 or errors[worst] > _JITTER or np.median(errors[within]) > _JITTER / 2:
            continue
        if not is_round:
            step = round(gaps.sum() / counts.sum())
        steps = np.concatenate([[0], np.cumsum(counts)]).astype(np.int64) * step
        origins = ticks - steps
        firsts = origins[run_starts(within)]
        means = firsts + np.round(np.bincount(series, origins - firsts[series]) / np.bincount(series)).astype(np.int64)
        if is_round and np.abs(origins - means[series]).max() > _JITTER * step:
            continue
        places = _rounded(means, step, np.abs(origins - means[series]).max(), dated)[series] + steps
        moved = np.abs(places - ticks).max()
        sizes = (
            f"{_span_text(step)}, by at most {_span_text(moved)}" if dated else f"by at most {moved / step:.0%} of one"
        )
        log.info(f"The times are not quite even, and are moved onto equal steps{' of' if dated else ','} {sizes}.")
        return places, step
    example = "'1h' or 'D'" if dated else "10"
    raise InputError(
        f"the times{rows.of_series(worst)} are too irregular to put on a grid: {rows.cite(worst)} is followed by "
        f"{rows.cite(worst + 1)}" + (f", where the usual step is {_span_text(rough)}" if dated else "") + ". "
        f"To average the rows within each step, pass one such as {example} as {flag('freq')}; "
        f"to take them as evenly spaced, pass {flag('time', 'none')}."
    )


def _round_steps(mean: float, dated: bool) -> list[int]:
    """Round steps near the mean, the roundest first."""
    units = list(reversed(_ROUND_STEPS)) if dated else []
    units += [10**power for power in range(5 if dated else 15, -1, -1)]
    steps = (round(mean / unit) * unit for unit in units)
    return list(dict.fromkeys(step for step in steps if abs(step - mean) <= 0.08 * mean))[:4]


def _rounded(origins: IntArray, step: int, jitter: float, dated: bool) -> IntArray:
    """Each origin at the roundest time within the reach of the jitter."""
    units = _ROUND_STEPS if dated else ()
    reach = max(2 * jitter, DAY / 8 if dated and step >= DAY else 0.02 * step)
    result = origins
    for unit in sorted(unit for unit in {*units, *(10**power for power in range(7)), min(step, DAY)} if unit <= step):
        nearest = (origins + unit // 2) // unit * unit
        result = np.where(np.abs(nearest - origins) <= reach, nearest, result)
    return result


def _span_text(ticks: float) -> str:
    unit = next((unit for unit, size in _UNITS.items() if ticks >= size), "µs")
    return f"{ticks / _UNITS[unit]:.4g} {unit}"
