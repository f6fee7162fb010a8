"""Number the sorted rows on the step that `core/time/step.py` infers, once a logger's jitter is taken out."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.tseries import offsets
from pandas.tseries.frequencies import to_offset

from lagwise.core.errors import InputError, log
from lagwise.core.time.step import find_calendar, fixed_rule
from lagwise.core.types import BoolArray, IntArray
from lagwise.files.messages import flag
from lagwise.files.rows import Rows, run_starts
from lagwise.files.time.ticks import DAY, HOUR, SECOND, STAMP, as_dates

_ROUND_STEPS = (
    *(count * unit for unit in (SECOND, 60 * SECOND) for count in (1, 2, 5, 10, 15, 20, 30)),
    *(count * HOUR for count in (1, 2, 3, 6, 12, 24)),
)
_UNITS = {"d": DAY, "h": HOUR, "min": 60 * SECOND, "s": SECOND, "ms": 1000, "µs": 1}
_JITTER = 0.35  # of a step, in the distance between two rows; at 0.5 any times would fit any step
_SHORTEST_DAY = 0.8 * DAY  # allows for a change of the clocks, and for a reading that was taken a few hours late


class Lattice(NamedTuple):
    """Rows as whole numbers, of which those of one series are a multiple of `stride` apart."""

    places: IntArray
    stride: int
    labels: Callable[[IntArray], pd.Index]
    freq: Any = None


def find_lattice(rows: Rows) -> Lattice:
    """The lattice of rows that are sorted, and distinct within each series."""
    times = rows.times
    within = rows.continues()
    if not isinstance(times, pd.DatetimeIndex):
        return _of_numbers(rows, within)
    if times.unit == "ns":
        places, stride = _of_fixed_steps(rows, times.asi8, within, 1)
        return Lattice(places, stride, lambda chosen: as_dates(chosen, times.tz, "ns"), offsets.Nano(stride))
    if (rows.gaps() >= _SHORTEST_DAY).all():
        times = times.tz_localize(None)  # whole days follow the wall clock, whatever the zone
        if calendar := _of_calendar(times.asi8, within):
            return calendar
    places, stride = _of_fixed_steps(rows, times.asi8, within, DAY)
    span = pd.Timedelta(stride, "us")
    rule = to_offset(span) if times.tz else fixed_rule(span, places.view(STAMP)[0])
    return Lattice(places, stride, lambda chosen: as_dates(chosen, times.tz), rule)


def _of_calendar(ticks: IntArray, within: BoolArray) -> Lattice | None:
    """Months, whose time of day is dropped, or half months or working days, which must keep theirs."""
    days, of_day = np.divmod(ticks, DAY)
    one_time_of_day = np.ptp(of_day) == 0
    # A midnight that was converted to UTC wanders by an hour, and falls on the evening before.
    if not one_time_of_day and (of_day >= DAY - 3 * HOUR).all():
        days = days + 1
    calendar = find_calendar(days.view("datetime64[D]"), within)
    if calendar is None:
        return None
    stride = int(np.gcd.reduce(np.diff(calendar.places)[within])) or 1
    rule = calendar.rule(stride)
    monthly = not isinstance(rule, offsets.BusinessDay | offsets.SemiMonthBegin | offsets.SemiMonthEnd)
    if not monthly and not one_time_of_day:
        return None
    if isinstance(rule, offsets.BusinessDay):
        log.info("No row falls on a weekend, so the step is one working day.")
    if not calendar.exact:
        edge = "end" if type(rule).__name__.endswith("End") else "start"
        log.info(f"The day of the month varies, so each date is moved to its month's {edge}.")

    def labels(chosen: IntArray) -> pd.Index:
        first = chosen.min()
        each_day = calendar.days(np.arange(first, chosen.max() + 1)).astype(STAMP).view(np.int64)
        return as_dates(each_day[chosen - first] + (0 if monthly else of_day[0]))

    return Lattice(calendar.places, stride, labels, rule)


def _of_numbers(rows: Rows, within: BoolArray) -> Lattice:
    values = rows.times.to_numpy()
    if values.dtype.kind == "i":
        return Lattice(*_of_fixed_steps(rows, values, within, 1), pd.Index)
    gaps = np.diff(values)[within]
    usual = max(np.median(gaps) if len(gaps) else 1.0, np.abs(values).max() * 1e-9, 1e-200)
    scale = 10.0 ** (5 - np.floor(np.log10(usual)))
    places, stride = _of_fixed_steps(rows, np.round(values * scale).astype(np.int64), within, 1)
    return Lattice(places, stride, lambda chosen: pd.Index(chosen / scale))


def _of_fixed_steps(rows: Rows, ticks: IntArray, within: BoolArray, lone: int) -> tuple[IntArray, int]:
    gaps = np.diff(ticks) if rows.ids is None else np.diff(ticks)[within]
    if not len(gaps):
        return ticks, lone
    if gaps[0] and (gaps == gaps[0]).all():
        return ticks, int(gaps[0])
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
    dated = isinstance(rows.times, pd.DatetimeIndex) and rows.times.unit == "us"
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
        f"To average the rows within each step, pass one such as {example} as {flag('freq')}, and to add them up, "
        f"also {flag('aggregate', 'sum')}; "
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
