"""Read the time of each row from its column, or put it together from several."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lagwise.core.errors import InputError, listing, log
from lagwise.core.types import Array
from lagwise.files.cells import Markers, either_number
from lagwise.files.messages import flag, quoted, span
from lagwise.files.names import fold, role
from lagwise.files.options import NUMBER_FORMATS, Options
from lagwise.files.structure.values import Numbers
from lagwise.files.table import Table, is_empty, is_text
from lagwise.files.time import dates, numbered
from lagwise.files.time.resample import spans_days
from lagwise.files.time.serials import from_numbers
from lagwise.files.time.stamps import read_stamps
from lagwise.files.time.ticks import DAY, SECOND, as_dates, civil, in_ticks, iso_weeks, with_century
from lagwise.files.time.timecolumn import SECONDS, TimeColumns

_PART = re.compile(r"(?:[a-z]{1,8} ?)?(\d{1,3})(?:\.0*)?")


def read_time(table: Table, time: TimeColumns, options: Options) -> pd.Index:
    """The time of each row; NaT where the row is to be skipped."""
    parts = time.parts
    how = ""
    first = time.names[0]
    if "year" in parts:
        times = pd.DatetimeIndex(_from_parts(table, parts))
    elif first == parts.get("clock"):
        times = _without_dates(table, first)
        how = "as times of day from 1970-01-01"
    elif table[first].dtype.kind == "M":
        times = in_ticks(table[first])
    elif options.date_format in NUMBER_FORMATS or ("number" in parts and not options.date_format):
        values = Numbers(table, replace(options, missing=Markers())).column(first)
        if values is None or values.dtype.kind == "c" or np.isnan(values).any():
            raise InputError(f"the column {quoted(first)} does not hold times. Pass another as {flag('time')}.")
        times, how = from_numbers(values, role(first), options.date_format)
    else:
        cells = _filled_down(_as_written(table[first], options.date_format or ""))
        if "clock" in parts and (options.date_format is None or re.search("%[HI]", options.date_format)):
            days = cells if options.date_format else _each(cells, lambda cell: dates.split(cell)[0])
            clocks = _each(table[parts["clock"]], lambda cell: dates.split(cell)[1] or cell or "?")
            cells = days + " " + clocks
            parts = {}
        times = read_stamps(cells, first, table, options)
    if isinstance(times, pd.DatetimeIndex) and first != parts.get("clock"):
        times = times + _time_of_day(table, parts, times, options) if {"clock", "hour"}.intersection(parts) else times
    elif len(parts) > 1:
        return read_time(table, TimeColumns({"number": first}), options)
    remedy = (
        f" If not, pass {flag('date_format', 'number')}."
        if how and "number" in parts and not options.date_format
        else ""
    )
    log.info(f"Time is in {listing(time.names)}{', read ' + how if how else ''}.{remedy}")
    return times.rename(first if first not in table.unnamed and len(time.names) == 1 else "time")


def _as_written(column: Array, pattern: str) -> Array:
    """A column as text, with the leading zero that 01022024 loses when it is stored as a number."""
    cells = column if is_text(column) else np.array([f"{value:.15g}" for value in column], object)
    if not (packed := re.match(r"%[dmy](%\w)+", pattern)):
        return cells
    width = sum({"Y": 4, "j": 3}.get(field, 2) for field in packed[0][1::2])
    return _each(cells, lambda cell: cell.zfill(width) if cell.isdecimal() else cell)


def _each(cells: Array, reading: Any, dtype: Any = object) -> Array:
    codes, distinct = pd.factorize(cells)
    return np.array([reading(cell) for cell in distinct], dtype)[codes]


def _filled_down(cells: Array) -> Array:
    """Each empty cell takes the one above, as under a merged cell."""
    empty = is_empty(cells)
    return cells[np.maximum.accumulate(np.where(empty, 0, np.arange(len(cells))))] if empty.any() else cells


def _part(table: Table, name: str) -> Array:
    """A part of the date as numbers, from 3, Mar, M03 or Q3."""

    def reading(cell: str) -> float:
        found = re.fullmatch(r"(\d{1,4})(?:\.0*)?", cell) or _PART.fullmatch(fold(cell))
        return float(found[1]) if found else dates.month_number(cell) or np.nan

    cells = _filled_down(table[name])
    if cells.dtype.kind == "M":
        return np.full(len(cells), np.nan)
    return _each(cells, reading, float) if is_text(cells) else np.where(np.abs(cells) < 1e6, cells, np.nan)


def _refuse(table: Table, names: Sequence[str], bad: Array, what: str) -> None:
    if bad.any():
        row = bad.argmax()
        raise InputError(
            f"{table.place(row)} has {listing(table[name][row] for name in names)} in {listing(names)}, which is not "
            f"{what}. Correct it, or name the columns of time with {flag('time')}."
        )


def _from_parts(table: Table, parts: dict[str, str]) -> Array:
    of_date = {part: name for part, name in parts.items() if part not in (*SECONDS, "clock")}
    values = {part: _part(table, name) for part, name in of_date.items()}
    year = with_century(values["year"])
    yearly = np.zeros(len(table.lines), bool)
    if "period" in values:
        quarters = np.fmax.reduce(values["period"]) <= 4 and not str(table[parts["period"]][0]).startswith("M")
        values["quarter" if quarters else "month"] = values["period"]
        yearly = table[parts["period"]] == "M13"  # the yearly mean, in tables of labour statistics
    if "week" in values:
        days = iso_weeks(year, values["week"])
    elif "yearday" in values:
        days = civil(year) + np.nan_to_num(values["yearday"] - 1, nan=-1).astype("timedelta64[D]")
        days[days.astype("datetime64[Y]") != civil(year).astype("datetime64[Y]")] = np.datetime64("NaT", "us")
    else:
        days = civil(
            year, 3 * values["quarter"] - 2 if "quarter" in values else values.get("month", 1), values.get("day", 1)
        )
    _refuse(table, list(of_date.values()), np.isnat(days) & ~yearly, "a date")
    if np.any(yearly):
        log.info(f"Skipped the yearly means on {span(table.unit, table.lines[yearly])}.")
    return days


def _time_of_day(table: Table, parts: dict[str, str], days: pd.DatetimeIndex, options: Options) -> Array:
    if "hour" in parts and "minute" not in parts:
        numbers = _part(table, parts["hour"])
        count = numbered.periods_a_day(numbers)
        on_the_clock = count == 24 and np.fmin.reduce(numbers) == 0
        if count and not on_the_clock and not days.hasnans:
            _refuse(table, [parts["hour"]], np.isnan(numbers), "the number of a period")
            return numbered.since_midnight(days, numbers, count, spans_days(options.freq))
    return _since_midnight(table, parts)


def _since_midnight(table: Table, parts: dict[str, str]) -> Array:
    if "clock" in parts:
        clocks = _each(table[parts["clock"]], lambda cell: (dates.clock(dates.split(cell)[1]) or [np.nan])[0], float)
        _refuse(table, [parts["clock"]], np.isnan(clocks), "a time of day")
        return clocks.astype("timedelta64[us]")
    values = {part: _part(table, parts[part]) for part in SECONDS if part in parts}
    hours = values["hour"]
    if len(values) == 1 and np.fmax.reduce(hours) >= 100:  # 0930
        values = dict(zip(("hour", "minute"), np.divmod(hours, 100), strict=True))
    elif np.fmin.reduce(hours) == 1 and np.fmax.reduce(hours) == 24:
        log.info("Hours run from 1 to 24, so each is labelled by its start: hour 1 is 00:00.")
        values["hour"] = hours - 1
    valid = np.all([(part >= 0) & (part <= (24 if name == "hour" else 59)) for name, part in values.items()], axis=0)
    _refuse(table, [parts[part] for part in SECONDS if part in parts], ~valid, "a time of day")
    return sum(values[part] * SECONDS[part] * 1e6 for part in values).astype("timedelta64[us]")  # type: ignore[union-attr]


def _without_dates(table: Table, name: str) -> pd.DatetimeIndex:
    """Times of day alone. A new day starts wherever the clock jumps back by more than half a day."""
    seconds = _each(table[name], dates.elapsed, float)
    if not np.isnan(seconds).any() and (seconds.min() < 0 or seconds.max() > DAY / SECOND):  # a stopwatch
        return as_dates(np.round(seconds * SECOND).astype(np.int64))
    ticks = _since_midnight(table, {"clock": name}).astype(np.int64)
    jumps = np.diff(ticks, prepend=ticks[0])
    days = np.cumsum((jumps < -DAY // 2).astype(int) - (jumps > DAY // 2) * (np.median(jumps) < 0))
    times = as_dates(ticks + DAY * (days - days.min()))
    if max(map(len, table[name][:50])) <= len("00:00:00.000000"):
        return times
    finer = _each(table[name], lambda cell: (dates.clock(dates.split(cell)[1]) or dates.Clock(0)).nanoseconds, np.int64)
    return in_ticks(times + finer.astype("timedelta64[ns]"))


def without_labels(table: Table, names: Sequence[str], times: pd.Index) -> list[str]:
    """The names less those of columns that say the time again, or number the rows."""

    def is_label(name: str) -> bool:
        told = role(name)
        leads = name == table.names[0] and (name in table.unnamed or name.startswith("Unnamed: "))
        if name in table.unnamed and not leads and isinstance(times, pd.DatetimeIndex):
            years = np.array([either_number(str(cell)) for cell in table[name][:50]])
            return bool((np.abs(years - times[:50].year - times[:50].day_of_year / 365.25) < 1 / 12).all())
        if told is None and not leads:
            return False
        values = np.array([either_number(str(cell)) for cell in table[name][:50]])
        if told == "count" or leads:
            return len(values) > 2 and set(np.diff(values)) == {1}
        if not isinstance(times, pd.DatetimeIndex):
            return False
        if told in ("date", "time"):  # such as the decimal year
            return len(values) > 2 and np.array_equal(np.sign(np.diff(values)), np.sign(np.diff(times.asi8[:50])))
        part = times[:50].isocalendar()["week"] if told == "week" else getattr(times[:50], str(told), None)
        return part is not None and np.array_equal(values, part)

    labels = [name for name in names if is_label(name)]
    if not labels or len(labels) == len(names):
        return list(names)
    log.info(f"Left out as labels of the rows: {listing(labels, 8)}.")
    return [name for name in names if name not in labels]
