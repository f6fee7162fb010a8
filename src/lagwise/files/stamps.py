"""Read a whole column as dates, deciding its form once."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from lagwise.core.errors import DataWarning, InputError, log, warn
from lagwise.core.types import Array, BoolArray, IntArray
from lagwise.files import dates
from lagwise.files.messages import flag, quoted, span
from lagwise.files.options import Options
from lagwise.files.table import Table

STAMP = "datetime64[us]"
DAY = 86_400 * 10**6
_ISO = re.compile(r"\d{4}-\d\d(-\d\d([ T]\d\d:\d\d(:\d\d(\.\d{1,6})?)?)?)?Z?")
_FISCAL = re.compile(r"(?:FY ?)?(\d{4})[-/–](\d\d)")
_ORDERS = {"day first": (0, 1, 2), "month first": (0, 2, 1), "year first": (2, 1, 0)}


def civil(year: Any, month: Any = 1, day: Any = 1) -> Array:
    """Days from their fields, with NaT for one that is not on the calendar."""
    year, month, day = np.broadcast_arrays(year, month, day)
    valid = (year >= 1) & (year <= 9999) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    valid &= (year % 1 == 0) & (month % 1 == 0) & (day % 1 == 0)
    months = np.where(valid, 12 * (year - 1970) + month - 1, 0).astype(np.int64).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + np.where(valid, day - 1, 0).astype(np.int64)
    return np.where(valid & (days.astype("datetime64[M]") == months), days, np.datetime64("NaT", "D")).astype(STAMP)


def read_stamps(cells: Array, name: str, table: Table, options: Options) -> pd.Index:
    """Dates, or whole years, from text. Rows that sum up a longer period than the others get NaT."""
    codes, distinct = pd.factorize(cells)
    column = _Column(distinct, codes, name, table)
    if options.date_format:
        return _by_pattern(column, options.date_format)[codes]
    for reading in (_fiscal_years, _iso):
        if (times := reading(distinct)) is not None:
            return times[codes]
    return _in_any_form(column, options.dayfirst)[codes]


class _Column:
    """The distinct cells of a column, which can tell where each first stands."""

    def __init__(self, cells: Array, codes: IntArray, name: str, table: Table) -> None:
        self.cells, self.codes, self.name, self.table = cells, codes, name, table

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
    cells, form = column.cells, pattern
    if re.search("%[VUW]", form) and not re.search("%[uwaA]", form):  # a week stands for its Monday
        cells, form = cells + " 1", f"{form} %u"
    try:
        times = pd.to_datetime(cells, format=form, errors="coerce", utc="%z" in form.lower())
    except (ValueError, re.error) as error:
        raise InputError(f"{flag('date_format')} is {pattern!r}, which is no pattern for dates: {error}") from None
    column.refuse(times.isna(), f"a date of the form {pattern!r}")
    return times.as_unit("us")


def _fiscal_years(cells: Array) -> pd.Index | None:
    """Years from seasons such as 2019/20."""
    years = []
    for cell in cells:
        found = _FISCAL.fullmatch(cell)
        if not found or (int(found[1]) + 1) % 100 != int(found[2]):
            return None
        years.append(int(found[1]))
    return pd.Index(years) if len(years) > 1 else None


def _iso(cells: Array) -> pd.DatetimeIndex | None:
    if not _ISO.fullmatch(cells[0]) or len(set(map(len, cells))) > 1:
        return None
    try:
        times = pd.to_datetime(cells, format="ISO8601", cache=False)
    except ValueError:
        return None
    return times.as_unit("us") if isinstance(times, pd.DatetimeIndex) and not times.hasnans else None


def _in_any_form(column: _Column, dayfirst: bool | None) -> pd.Index:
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
    if (grain == dates.YEAR).all():
        return pd.Index(fields[:, 0])
    wall = _in_best_order(column, fields, of_day, dayfirst)
    if (coarse := grain < grain.max()).any():
        if grain.max() == dates.DAY:
            column.refuse(coarse, "a whole date like the others")
        lines = column.table.lines[coarse[column.codes]]
        warn(DataWarning, f"Skipped {span(column.table.unit, lines)} for covering a longer period than the other rows.")
        wall[coarse] = np.datetime64("NaT", "us")
    return _zoned(column, wall, offsets)


def _in_best_order(column: _Column, fields: IntArray, of_day: Array, dayfirst: bool | None) -> Array:
    """The times under the one order of day and month that puts all on the calendar, or spaces them most evenly."""
    is_open, short = fields[:, 4].astype(bool), fields[:, 0] < 100
    orders = ["day first" if dayfirst is not False else "month first"]
    if is_open.any() and dayfirst is None:
        orders += ["month first", "year first"] if short.all() else ["month first"]
    if short.all() and (fields[:, 3] == dates.MONTH).all() and len(fields) > 2:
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


def with_century(years: Array) -> Array:
    """Years of two digits as one unbroken run that ends between 1950 and 2049."""
    short = (years >= 0) & (years < 100)
    if not short.any():
        return years
    seen = np.unique(years[short])
    gaps = np.diff(seen, append=seen[0] + 100)
    last = seen[gaps.argmax()] if len(seen) < 100 else years[short][-1]
    end = last + (2000 if last < 50 else 1900)
    return np.where(short, end - (end - years) % 100, years)


def _zoned(column: _Column, wall: Array, offsets: Array) -> pd.DatetimeIndex:
    """One offset from UTC is kept. Several become UTC, unless the rows are whole days."""
    times, unzoned = pd.DatetimeIndex(wall), np.isnan(offsets)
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
    log.info("The offset from UTC changes within the file, so the times are given in UTC.")
    return (times - (offsets * 60e6).astype("timedelta64[us]")).tz_localize("UTC")


def from_numbers(values: Array, role: str | None, form: str | None) -> tuple[pd.Index, str]:
    """Times from a column of numbers, and what they were taken for. Plain counts come back as they are."""
    low, high, whole = values.min(), values.max(), bool((values % 1 == 0).all())
    if form is None:
        if whole and (packed := _packed(values, role)) is not None:
            return pd.DatetimeIndex(packed), "as digits of the calendar"
        if (
            not whole
            and role != "count"
            and low >= 1500
            and high < 2200
            and (months := _decimal_years(values)) is not None
        ):
            return pd.DatetimeIndex(months), "as years with a fraction"
        form = _epoch(values, role, whole)
    if form == "excel" and low > -600_000 and high < 2_900_000:
        # Serials hold about ten digits, so a time of day is good to a fraction of a second only.
        seconds = (values - 25_569) * 86_400
        rounded = np.round(seconds, 0 if len(np.unique(seconds.round())) == len(np.unique(seconds)) else 3)
        return pd.DatetimeIndex(np.round(rounded * 1e6).astype(np.int64).view(STAMP)), "as spreadsheet day numbers"
    if form == "unix" and max(-low, high) < 1e19:
        unit = next(unit for unit in (1, 1e3, 1e6, 1e9) if max(-low, high) < 1e10 * unit)
        ticks = np.round(values * (1e6 / unit)).astype(np.int64)
        return pd.DatetimeIndex(ticks.view(STAMP)).tz_localize("UTC"), "as Unix times"
    if form in ("excel", "unix") or max(-low, high) >= 2**62:
        raise InputError(f"the times reach {max(low, high, key=abs):g}, which is too large. Check {flag('time')}.")
    return pd.Index(values.astype(np.int64) if whole else values), ""


def _epoch(values: Array, role: str | None, whole: bool) -> str | None:
    """Whether numbers count days as spreadsheets do, or Unix seconds: by their size, or by where they fall."""
    low, high = values.min(), values.max()
    named = role not in (None, "count", "year", "hour", "second")
    several = named and whole and len(np.unique(values[:1000])) > 3
    if named and low >= 1 and high < 73_051:
        if low >= 25_569 or (role == "date" and high > 20_000):
            return "excel"
        days = pd.DatetimeIndex((values.astype(np.int64) - 25_569).view("datetime64[D]"))
        return "excel" if several and (days.is_month_start.all() or days.is_month_end.all()) else None
    if role != "count" and any(low >= 3e8 * unit and high < 4.2e9 * unit for unit in (1, 1e3, 1e6, 1e9)):
        return "unix"
    return "unix" if several and low != 0 and max(-low, high) < 1e10 and not (values % 86_400).any() else None


def _packed(values: Array, role: str | None) -> Array | None:
    """Dates written as 20241, 202401, 20240131, and so on down to 20240131235959."""
    digits = len(f"{values[0]:.0f}")
    if role == "count" or digits not in (5, 6, 8, 10, 12, 14) or (digits == 5 and role != "quarter"):
        return None
    if not (values.min() >= 1600 * 10 ** (digits - 4) and values.max() < 2200 * 10 ** (digits - 4)):
        return None
    year, rest = np.divmod(values.astype(np.int64), 10 ** (digits - 4))
    if digits == 5:
        times = civil(year, 3 * rest - 2)
    elif digits == 6 and role == "week":
        times = iso_weeks(year, rest)
    elif digits == 6:
        times = civil(year, 3 * rest - 2 if role == "quarter" and rest.max() <= 4 else rest)
    else:
        month, day, hour, minute, second = (
            rest * 10 ** (14 - digits) // 100**place % 100 for place in range(4, -1, -1)
        )
        if hour.max() > 24 or max(minute.max(), second.max()) > 59:
            return None
        times = civil(year, month, day) + (3600 * hour + 60 * minute + second).astype("timedelta64[s]")
    return None if np.isnat(times).any() else times


def iso_weeks(year: Array, week: Array) -> Array:
    """The Monday of each ISO week, with NaT for a week that its year lacks."""
    fourth = civil(year, 1, 4).astype("datetime64[D]")
    valid = (week >= 1) & (week <= 53) & (week % 1 == 0)
    offset = 7 * np.where(valid, week - 1, 0).astype(np.int64) - (fourth.astype(np.int64) + 3) % 7
    monday = fourth + offset.astype("timedelta64[D]")
    valid &= (monday + np.timedelta64(3, "D")).astype("datetime64[Y]") == fourth.astype("datetime64[Y]")
    return np.where(valid, monday, np.datetime64("NaT", "D")).astype(STAMP)


def _decimal_years(values: Array) -> Array | None:
    """Months or quarters from 1958.208, or from 1958.03 and 1958.1 where the decimals number them."""
    year, fraction = np.divmod(values, 1)
    for scale, parts in ((100, 12), (10, 4)):
        part = np.round(fraction * scale)
        if np.abs(fraction * scale - part).max() < 1e-6 and set(part) == set(range(1, parts + 1)):
            return civil(year, (part - 1) * (12 // parts) + 1)
    gaps = np.diff(np.unique(values))
    for parts in (12, 4):
        if len(gaps) and abs(np.median(gaps) * parts - 1) < 0.1:
            year, part = np.divmod(np.floor(values * parts + 0.1), parts)
            return civil(year, part * (12 // parts) + 1)
    return None
