"""Find where each row falls on a step that the user gives."""

import re
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries import offsets
from pandas.tseries.frequencies import to_offset

from lagwise.core.errors import DataWarning, InputError, warn
from lagwise.core.types import Array, IntArray
from lagwise.files import limits
from lagwise.files.messages import flag
from lagwise.files.rows import Rows
from lagwise.files.time.lattice import Lattice
from lagwise.files.time.ticks import DAY, as_dates

_WORDS = {
    "hourly": "h",
    "daily": "D",
    "weekly": "W",
    "monthly": "MS",
    "quarterly": "QS",
    "yearly": "YS",
    "annual": "YS",
}
_ALIASES = {"H": "h", "T": "min", "S": "s", "d": "D", "w": "W", "b": "B", "M": "MS", "Q": "QS", "Y": "YS", "A": "YS"}


def spans_days(freq: Any) -> bool:
    """Whether a step for dates is given, and is a day or longer."""
    rule = None if freq is None else _rule(freq)
    return rule is not None and (not isinstance(rule, offsets.Tick) or rule.nanos >= 1000 * DAY)


def given_lattice(rows: Rows, freq: Any, additive: bool) -> Lattice:
    """The step in which each row falls. Several rows may share one. `additive` says that they are to be added up."""
    times = rows.times
    if not isinstance(times, pd.DatetimeIndex):
        return _given_number(times.to_numpy(), freq)
    rule = _rule(freq)
    times = times.as_unit("us")
    if isinstance(rule, offsets.Day) or not isinstance(rule, offsets.Tick):
        times = times.tz_localize(None)
    if isinstance(rule, offsets.Day | offsets.Tick):
        step = rule.nanos // 1000
        ahead = times[:1].tz_localize(None).asi8[0] - times.asi8[0]
        origin = (times.asi8.min() + ahead) // DAY * DAY - ahead
        steps = (times.asi8 - origin) // step if additive else _binned((times.asi8 - origin) / step, rows)
        places = origin + steps * step
        if additive and step > DAY and step % DAY == 0:
            _warn_of_unfinished_step(
                times.tz_localize(None).normalize(), pd.Timestamp(places.max() + step - DAY, unit="us")
            )
        return Lattice(places, step, lambda chosen: as_dates(chosen, times.tz), rule)
    days = times.normalize()
    closing = isinstance(rule, offsets.Week) or type(rule).__name__.endswith("End")
    try:
        first = rule.rollforward(days.min()) if closing else rule.rollback(days.min())
        grid = pd.date_range(first, rule.rollforward(days.max()) + rule, freq=rule, unit="us")
    except (ValueError, OverflowError, NotImplementedError):
        raise InputError(f"{flag('freq')} is {freq!r}, whose steps pass the last date that pandas holds.") from None
    places = grid.searchsorted(days) if closing else grid.searchsorted(days, side="right") - 1
    if additive:
        last = places.max()
        _warn_of_unfinished_step(days, grid[last] if closing else grid[last + 1] - pd.Timedelta(days=1))
    return Lattice(places, 1, grid.take, rule)


def _warn_of_unfinished_step(days: pd.DatetimeIndex, end: pd.Timestamp) -> None:
    """The sum of half a month looks like a collapse. The rows stop early if they have never paused for so long."""
    distinct = days.unique().sort_values()
    if len(distinct) > 1 and end - distinct[-1] >= (distinct[1:] - distinct[:-1]).max():
        warn(
            DataWarning,
            f"The last step runs to {end.date()}, but the rows stop on {distinct[-1].date()}, so its total may be "
            "too low. Delete the rows of that step if it is unfinished.",
        )


def _binned(steps: Array, rows: Rows) -> IntArray:
    """The step that holds each time; or the nearest, for a logger that aims at the steps and is sometimes early."""
    nearest = np.round(steps)
    shared = np.count_nonzero((np.diff(nearest) == 0) & rows.continues())
    on_time = np.mean(np.abs(steps - nearest) < 0.1) > 0.9 and shared < 0.1 * len(rows)
    return (nearest if on_time else np.floor(steps + 1e-9)).astype(np.int64)


def _rule(freq: Any) -> Any:
    try:
        if isinstance(freq, str):
            text = _WORDS.get(freq.lower(), freq)
            freq_text = re.sub(r"(?<![A-Za-z-])[A-Za-z]$", lambda letter: _ALIASES.get(letter[0], letter[0]), text)
            rule = to_offset(freq_text)
        else:
            rule = to_offset(freq)
        short = isinstance(rule, offsets.BusinessHour) or (isinstance(rule, offsets.Tick) and rule.nanos % 1000)
        if rule.n > 0 and not short:
            return rule
    except (ValueError, TypeError, OverflowError):
        pass
    raise InputError(
        f"{flag('freq')} is {freq!r:.60}. Pass a step such as '15min', 'h', 'D', 'B', 'W', 'MS', 'QS' or 'YS'."
    )


def _given_number(values: Array, freq: Any) -> Lattice:
    try:
        step = float(freq)
    except (TypeError, ValueError):
        step = np.nan
    if not 1e-200 < step < 1e15:
        raise InputError(
            f"{flag('freq')} is {freq!r:.60}, but the times are numbers, not dates. Pass a number above 0."
        )
    if np.abs(values).max() / step > 1e15 or np.ptp(values) / step > limits.MAX_ROWS:
        raise InputError(
            f"{flag('freq')} is {freq!r}, which makes more than {limits.MAX_ROWS:,} rows. Pass a longer step."
        )
    places = np.floor(values / step + 1e-9).astype(np.int64)
    return Lattice(places, 1, lambda chosen: pd.Index(chosen * int(step) if step % 1 == 0 else chosen * step))
