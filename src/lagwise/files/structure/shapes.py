"""Tables that are not a column a series: a year or a day a row, and time across the top."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from lagwise.core.errors import InputError, log
from lagwise.core.types import Array
from lagwise.files.formats.dialect import check_size
from lagwise.files.kinds import MISSING, NUMBER, TIME, is_summary, kind
from lagwise.files.messages import flag
from lagwise.files.names import fold, matches
from lagwise.files.options import Options
from lagwise.files.rows import Rows, row_numbers
from lagwise.files.structure.header import distinct_names
from lagwise.files.structure.values import Numbers
from lagwise.files.table import Table, is_text, spread
from lagwise.files.time import dates
from lagwise.files.time.serials import from_numbers
from lagwise.files.time.stamps import read_stamps
from lagwise.files.time.ticks import DAY, STAMP, civil

VALUE = "value"  # the name of the one series that a table of curves holds

_NUMBERED = re.compile(r"(|[mqhtpd]|hh|he|hr|hour|month|qtr|quarter|day|period|stunde|heure|hora)[ _.]?(\d{1,4})h?")
_TOP_YEAR = re.compile(r"(?:[XY]|YR|FY)?([12]\d{3})(?: \[YR\d{4}\])?")


class Curve(NamedTuple):
    """The columns that make up one row's stretch of the series, and how long after the row's time each comes."""

    names: list[str]
    offsets: Array | None  # in months or in microseconds, as a timedelta; None if the points only have an order
    stretch: str


def find_curve(names: Sequence[str], times: pd.Index | None, forced: bool) -> Curve | None:
    """The curve that the names spell out, given what the rows' times are."""
    stretch = _stretch(times)
    numbered = {name: found for name in names if (found := _NUMBERED.fullmatch(fold(name)))}
    counts = [int(found[2]) for found in numbered.values()]
    in_turn = len({found[1] for found in numbered.values()}) == 1 and counts[0] in (0, 1)
    in_turn = in_turn and counts == list(range(counts[0], counts[0] + len(counts)))
    if stretch == "year":
        months = {month: name for name in reversed(names) if (month := dates.month_number(name))}
        if len(months) == 12:
            ordered = [name for name in names if name in months.values()]
            first = dates.month_number(ordered[0]) or 1
            offsets = np.array([dates.month_number(name) or 1 for name in ordered]) - 1
            if first > 1 and (np.diff(offsets) % 12 == 1).all():  # a season that runs into the next year
                offsets = first - 1 + np.arange(12)
            return Curve(ordered, offsets.astype("timedelta64[M]"), stretch)
        if list(names) == [f"column{position}" for position in range(2, 14)]:
            return _evenly(list(names), stretch)
        prefix = next(iter(numbered.values()))[1] if in_turn else None
        if (len(counts) == 12 and prefix in ("", "m", "month")) or (
            len(counts) == 4 and prefix in ("q", "qtr", "quarter", "t")
        ):
            return _evenly(list(numbered), stretch)
    if stretch == "month" and in_turn and len(counts) == 31:
        return _evenly(list(numbered), stretch)
    if stretch == "day":
        if in_turn and len(counts) in (24, 48, 96, 144, 288):
            return _evenly(list(numbered), stretch)
        clocks = {name: clock for name in names if (clock := _time_of_day(name)) is not None}
        ticks = np.array(list(clocks.values()), np.int64)
        if np.count_nonzero(np.diff(ticks) < 0) == 1:  # a day that runs past midnight
            ticks = ticks + DAY * np.cumsum(np.diff(ticks, prepend=0) < 0)
        if len(clocks) >= 4 and len(set(np.diff(np.sort(ticks)))) == 1 and DAY // 4 <= np.ptp(ticks) < DAY:
            return Curve(list(clocks), ticks.astype("timedelta64[us]"), stretch)
    return _evenly(list(names), stretch) if forced else None


def _stretch(times: pd.Index | None) -> str:
    """What each row covers, if the times allow it to be a year, a month or a day."""
    if times is None or not isinstance(times, pd.DatetimeIndex):
        years = times is not None and times.dtype.kind == "i" and times.min() >= 1000 and times.max() < 3000
        return "year" if years else "curve"
    some = spread(times, 200)
    if not some.is_normalized:
        return "curve"
    if len(times) > 1 and (times[:2].day == 1).all() and (some.day == 1).all():
        return "year" if (times.month == 1).all() else "month"
    return "day"


def _time_of_day(name: str) -> int | None:
    packed = re.fullmatch(r"[a-z]{0,4}[ _]?(\d\d)[._]?(\d\d)", fold(name))
    day, time = ("", ":".join(packed.groups())) if packed else dates.split(name)
    clock = dates.clock(time) if not day else None
    return None if clock is None else clock.microseconds


def _evenly(names: list[str], stretch: str) -> Curve:
    count = len(names)
    if stretch == "year" and 12 % count == 0:
        return Curve(names, (np.arange(count) * (12 // count)).astype("timedelta64[M]"), stretch)
    if stretch == "month" and count == 31:
        return Curve(names, (np.arange(count) * DAY).astype("timedelta64[us]"), stretch)
    if stretch == "day" and 86_400 % count == 0:
        return Curve(names, (np.arange(count) * (DAY // count)).astype("timedelta64[us]"), stretch)
    return Curve(names, None, "curve")


def unrolled(rows: Rows, curve: Curve) -> Rows:
    """One series from rows that each hold a stretch of it. Rows without calendar offsets must be on their grid."""
    count = len(curve.names)
    values = np.column_stack([rows.values.get(name, np.full(len(rows), np.nan)) for name in curve.names]).ravel()
    ids = None if rows.ids is None else np.repeat(rows.ids, count)
    keep = np.ones(len(values), bool)
    if curve.offsets is None:
        times = row_numbers(len(values), ids)
    else:
        dated = isinstance(rows.times, pd.DatetimeIndex)
        starts = (rows.times.tz_localize(None).to_numpy() if dated else civil(rows.times.to_numpy()))[:, None]
        stamps = (starts.astype("datetime64[M]") if curve.stretch == "year" else starts) + curve.offsets
        if curve.stretch == "month":
            keep = (stamps.astype("datetime64[M]") == starts.astype("datetime64[M]")).ravel()
        times = pd.DatetimeIndex(stamps.astype(STAMP).ravel(), name="time")
    log.info(
        f"Each row is a {curve.stretch} of one series, from {curve.names[0]!r} to {curve.names[-1]!r}. "
        f"For a series in each column, pass {flag('layout', 'columns')}."
    )
    return replace(rows, times=times, values={VALUE: values}, lines=np.repeat(rows.lines, count), ids=ids).take(keep)


def times_on_top(table: Table) -> list[str]:
    """The names that are years or dates, if they head the columns of numbers and no column holds dates."""
    found = [
        name for name in table.names if _TOP_YEAR.fullmatch(name) or dates.PACKED_DATE.fullmatch(name) or _is_date(name)
    ]
    if len(found) < 3:
        return []
    others = set(table.names).difference(found)
    dated = any(_is_date(table[name][0]) if is_text(table[name]) else table[name].dtype.kind == "M" for name in others)
    return found if not dated and len(others - table.unnamed) < max(len(found), 8) else []


def _is_date(cell: str) -> bool:
    return kind(cell) == TIME and bool(dates.split(cell)[0])


def steps_on_top(table: Table, id_name: str | None) -> list[str]:
    """The columns of values in a transposed table whose header has no dates: all but the rows' names and totals."""

    def holds_values(name: str) -> bool:
        return not is_text(table[name]) or all(kind(cell) in (NUMBER, MISSING) for cell in table[name][:3])

    names = table.names if table.names[0] in table.unnamed else table.names[1:]
    if top := [name for name in names if name != id_name and not is_summary(name) and holds_values(name)]:
        return top
    raise InputError(f"{flag('layout')} is 'transposed', but no numbers follow the name of each row. Leave it out.")


def transposed(table: Table, top: Sequence[str], id_name: str | None, ids: Array | None, options: Options) -> Rows:
    """Rows by time, from a table with a series a row: a column each, or one below another if they have ids."""
    times = _top_times(table, top, options)
    numbers = Numbers(table, options)
    grid = np.array([numbers.column(name) for name in top])[~times.isna()]
    times = times.dropna().rename("time")
    log.info(f"Time runs across the header, from {top[0]!r} to {top[-1]!r}, and each row is a series.")
    if id_name is not None:
        stacked = times[np.tile(np.arange(len(times)), grid.shape[1])]
        lines = np.repeat(table.lines, len(times))
        return Rows(stacked, {VALUE: grid.T.ravel()}, lines, table.unit, np.repeat(ids, len(times)))  # type: ignore[arg-type]
    check_size(0, grid.shape[1])
    labels = _labels(table, pd.Index(table.names).drop(list(top)).tolist(), options)
    values = {label: column for label, column in zip(labels, grid.T, strict=True) if not np.isnan(column).all()}
    return Rows(times, values, np.full(len(times), max(table.lines[0] - 1, 1)), table.unit)


def _top_times(table: Table, top: Sequence[str], options: Options) -> pd.Index:
    if not options.date_format:
        years = [_TOP_YEAR.fullmatch(name) for name in top]
        if all(years):
            return pd.Index([int(year[1]) for year in years if year])
        if all(map(dates.PACKED_DATE.fullmatch, top)):
            return from_numbers(np.array(top, float), "date", None)[0]
        if not any(map(_is_date, top)):
            return pd.RangeIndex(len(top))
    line = np.full(len(top), max(table.lines[0] - 1, 1))
    return read_stamps(np.array(top, object), "the header", replace(table, lines=line), options)


def _labels(table: Table, others: Sequence[str], options: Options) -> list[str]:
    """A name for each row: from the column that tells all apart, or else from all that differ."""
    texts = [table[name].astype(str).tolist() for name in others]
    wordy = [cells for cells in texts if kind(cells[0]) != NUMBER] or texts
    unique = [cells for cells in wordy if len(set(cells)) == len(cells) and all(cells)]
    asked = [cells for cells in unique if options.columns and matches(options.columns[0], cells)]
    if unique:
        return (asked or unique)[0]
    varied = [cells for cells in wordy if len(set(cells)) > 1]
    labels = [" ".join(filter(None, parts)) for parts in zip(*varied, strict=True)]
    return distinct_names(labels or [f"row{line}" for line in table.lines])[0]
