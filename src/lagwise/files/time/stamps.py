"""Read a whole column of text as dates, deciding its form once."""

import datetime
import re
from functools import partial

import numpy as np
import pandas as pd

from lagwise.core.errors import DataWarning, InputError, log, warn
from lagwise.core.types import Array, BoolArray, IntArray
from lagwise.files.messages import flag, quoted, span
from lagwise.files.names import role
from lagwise.files.options import Options
from lagwise.files.table import Table
from lagwise.files.time import dates
from lagwise.files.time.resample import spans_days
from lagwise.files.time.ticks import DAY, HOUR, civil, in_ticks, iso_weeks, with_century

_ISO = re.compile(r"\d{4}-\d\d(-\d\d([ T]\d\d:\d\d(:\d\d(\.\d{1,9})?)?)?)?Z?")
_FISCAL = re.compile(r"(?:FY ?)?(\d{4})[-/–](\d\d)")
_YEAR_AND_PART = re.compile(r"\d{4}[-/ ]\d\d?")
_ORDERS = {"day first": (0, 1, 2), "month first": (0, 2, 1), "year first": (2, 1, 0)}


def read_stamps(cells: Array, name: str, table: Table, options: Options) -> pd.Index:
    """Dates, or whole years, from text. Rows that sum up a longer period than the others get NaT."""
    codes, distinct = pd.factorize(cells)
    column = _Column(distinct, codes, name, table)
    if options.date_format:
        return _by_pattern(column, options.date_format)[codes]
    for reading in (_fiscal_years, partial(_as_named, role(name)), _iso):
        if (times := reading(distinct)) is not None:
            return times[codes]
    return _in_any_form(column, options)[codes]


class _Column:
    """The distinct cells of a column, which can tell where each first stands."""

    def __init__(self, cells: Array, codes: IntArray, name: str, table: Table) -> None:
        self.cells = cells
        self.codes = codes
        self.name = name
        self.table = table

    def cite(self, chosen: BoolArray) -> str:
        row = chosen[self.codes].argmax()
        return f"{self.table.place(row)} has {quoted(self.cells[self.codes[row]])} in the column {quoted(self.name)}"

    def refuse(self, bad: BoolArray, what: str = "a date") -> None:
        if bad.any():
            raise InputError(
                f"{self.cite(bad)}, which is not {what}. Correct it, or pass the dates' form, such as '%d/%m/%Y', "
                f"as {flag('date_format')}, or another column or 'none' as {flag('time')}."
            )


def _by_pattern(column: _Column, pattern: str) -> pd.DatetimeIndex:
    cells = column.cells
    form = pattern
    if re.search("%[VUW]", form) and not re.search("%[uwaA]", form):  # a week stands for its Monday
        cells = cells + " 1"
        form = f"{form} %u"
    try:
        times = pd.to_datetime(cells, format=form, errors="coerce", utc="%z" in form.lower())
    except (ValueError, re.error) as error:
        raise InputError(f"{flag('date_format')} is {pattern!r}, which is no pattern for dates: {error}") from None
    column.refuse(times.isna(), f"a date of the form {pattern!r}")
    return in_ticks(times)


def _fiscal_years(cells: Array) -> pd.Index | None:
    """Years from seasons such as 2019/20."""
    years = []
    for cell in cells:
        found = _FISCAL.fullmatch(cell)
        if not found or (int(found[1]) + 1) % 100 != int(found[2]):
            return None
        years.append(int(found[1]))
    return pd.Index(years) if len(years) > 1 else None


def _as_named(part: str | None, cells: Array) -> pd.DatetimeIndex | None:
    """Weeks or quarters from cells such as 2024-03, which only the column's name tells from months."""
    if part not in ("week", "quarter") or not all(map(_YEAR_AND_PART.fullmatch, cells)):
        return None
    year, count = np.array([(cell[:4], cell[5:]) for cell in cells], np.int64).T
    times = pd.DatetimeIndex(iso_weeks(year, count) if part == "week" else civil(year, 3 * count - 2))
    return None if times.hasnans else times


def _iso(cells: Array) -> pd.DatetimeIndex | None:
    if not _ISO.fullmatch(cells[0]) or len(set(map(len, cells))) > 1:
        return None
    try:
        times = pd.to_datetime(cells, format="ISO8601", cache=False)
    except ValueError:
        return None
    return in_ticks(times) if isinstance(times, pd.DatetimeIndex) and not times.hasnans else None


def _in_any_form(column: _Column, options: Options) -> pd.Index:
    day_texts, clock_texts = (np.array(part, object) for part in zip(*map(dates.split, column.cells), strict=True))
    clock_codes, distinct_clocks = pd.factorize(clock_texts)
    clocks = [dates.clock(text) if text else dates.Clock(0) for text in distinct_clocks]
    column.refuse(np.array([clock is None for clock in clocks])[clock_codes])
    of_day = np.array([clock.microseconds for clock in clocks if clock])[clock_codes].astype("timedelta64[us]")
    offsets = np.array([clock.offset for clock in clocks if clock], float)[clock_codes]

    day_codes, distinct_days = pd.factorize(day_texts)
    days = [dates.day(text) for text in distinct_days]
    column.refuse(np.array([day is None for day in days])[day_codes])
    fields = np.array(days, np.int64)[day_codes]
    grain = fields[:, 3]
    if (grain == dates.Grain.YEAR).all():
        return pd.Index(fields[:, 0])
    wall = _in_best_order(column, fields, of_day, options.dayfirst)
    if (coarse := grain < grain.max()).any():
        if grain.max() == dates.Grain.DAY:
            column.refuse(coarse, "a whole date like the others")
        lines = column.table.lines[coarse[column.codes]]
        warn(DataWarning, f"Skipped {span(column.table.unit, lines)} for covering a longer period than the other rows.")
        wall[coarse] = np.datetime64("NaT", "us")
    if spans_days(options.freq):
        return pd.DatetimeIndex(wall)
    times = _zoned(column, wall, offsets)
    nanoseconds = np.array([clock.nanoseconds for clock in clocks if clock], "timedelta64[ns]")[clock_codes]
    if nanoseconds.any() and pd.Timestamp.min.year < times.year.min() <= times.year.max() < pd.Timestamp.max.year:
        return in_ticks(times + nanoseconds)
    return times


def _in_best_order(column: _Column, fields: IntArray, of_day: Array, dayfirst: bool | None) -> Array:
    """The times under the one order of day and month that puts all on the calendar, or spaces them most evenly."""
    is_open = fields[:, 4].astype(bool)
    short = fields[:, 0] < 100
    orders = ["day first" if dayfirst is not False else "month first"]
    if is_open.any() and dayfirst is None:
        orders += ["month first", "year first"] if short.all() else ["month first"]
    if short.all() and (fields[:, 3] == dates.Grain.MONTH).all() and len(fields) > 2:
        column.refuse(np.full(len(fields), np.mean(np.diff(fields[:, 1]) == 0) > 0.5), "a date with a year")
    readings = {}
    for order in orders:
        year, month, day = np.where(is_open[:, None], fields[:, _ORDERS[order]], fields[:, :3]).T
        readings[order] = civil(with_century(year), month, day) + of_day
    valid = {order: times for order, times in readings.items() if not np.isnat(times).any()}
    if not valid:
        closest = min(readings, key=lambda order: np.isnat(readings[order]).sum())
        column.refuse(np.isnat(readings[closest]), f"a date with the {closest}" if is_open.any() else "a date")
    order = _most_even(column, valid, is_open)
    if (is_open.any() and dayfirst is None) or short.any():
        how = f" with the {order}" if is_open.any() else ""
        log.info(f"Dates are read{how}: {quoted(column.cells[-1])} is {valid[order][-1].astype('datetime64[D]')}.")
    return valid[order]


def _most_even(column: _Column, readings: dict[str, Array], is_open: BoolArray) -> str:
    if len(readings) == 1:
        return next(iter(readings))
    scores = {order: _evenness(times) for order, times in readings.items()}
    close = [order for order in readings if 1.2 * scores[order] >= max(scores.values())]
    if "year first" in close[1:] and np.ptp(readings["year first"]) < np.ptp(readings[close[0]]):
        # 20/01/01, 20/01/02 may be days of 2020; but 01/01/01, 01/01/02 are surely years.
        usual = pd.DatetimeIndex(readings[close[0]])
        column.refuse(is_open & ~(usual.is_year_start | usual.is_year_end), "clear as to which part is the year")
    if close[:2] != ["day first", "month first"]:
        return close[0]
    differ = readings["day first"] != readings["month first"]
    # Nobody who writes dates with points puts the month first.
    if not differ.any() or re.match(r"\D*\d+\.", column.cells[is_open.argmax()]):
        return close[0]
    one, other = (readings[order][differ.argmax()].astype("datetime64[D]") for order in close[:2])
    raise InputError(
        f"{column.cite(differ)}, which may be {one} or {other}, and the other dates do not settle it. "
        "Pass --dayfirst or --monthfirst (dayfirst=True or False in Python)."
    )


def _evenness(times: Array) -> float:
    """The share of an even grid that the times would fill, halved if the file does not have them in order."""
    rising = np.unique(times)
    months = rising.astype("datetime64[M]")
    by_month = len(np.unique(rising - months)) == 1
    gaps = np.diff(months if by_month else rising).astype(np.int64)
    if not len(gaps):
        return 1.0
    in_order = (times[1:] >= times[:-1]).all() or (times[1:] <= times[:-1]).all()
    return float(min(len(gaps) * np.quantile(gaps, 0.25, method="lower") / gaps.sum(), 1.0) * (1 if in_order else 0.5))


def _zoned(column: _Column, wall: Array, offsets: Array) -> pd.DatetimeIndex:
    """One offset from UTC is kept. Several become UTC, unless the rows keep to the wall clock, as whole days do."""
    times = pd.DatetimeIndex(wall)
    unzoned = np.isnan(offsets)
    if unzoned.all() or (times.is_unique and np.ptp(times.asi8 % DAY) == 0):
        return times
    if unzoned.any():
        raise InputError(
            f"{column.cite(unzoned)}, with no time zone, but other rows have one. Give all or none a zone."
        )
    distinct = np.unique(offsets)
    if len(distinct) == 1:
        return times.tz_localize(datetime.timezone(datetime.timedelta(minutes=distinct[0])))
    column.refuse(np.full(len(wall), len(distinct) > 12), "one time with a zone")
    if times.is_unique and np.gcd.reduce(np.diff(times.asi8)) > HOUR:
        return times
    log.info("The offset from UTC changes within the file, so the times are given in UTC.")
    return (times - (offsets * 60e6).astype("timedelta64[us]")).tz_localize("UTC")
