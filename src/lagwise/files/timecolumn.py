"""Find the column, or the columns, that tell the time of each row."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lagwise.core.errors import InputError, listing, log
from lagwise.core.types import Array, IntArray
from lagwise.files import dates
from lagwise.files.cells import Markers, is_gap, number
from lagwise.files.kinds import NUMBER, TIME, is_summary, kind
from lagwise.files.messages import flag, quoted, span
from lagwise.files.names import fold, match_column, matches, role
from lagwise.files.options import NUMBER_FORMATS, Options
from lagwise.files.stamps import DAY, STAMP, civil, from_numbers, iso_weeks, read_stamps, with_century
from lagwise.files.table import Table, is_empty, is_text, spread
from lagwise.files.values import Numbers

_SECONDS = {"hour": 3600, "minute": 60, "second": 1}
_CALENDAR = ("month", "quarter", "week", "yearday", "period")
# These names are too short to trust, unless they follow the larger part: YY MM DD hh mm.
_FOLLOWERS = {"year": ("month", "mm m"), "month": ("day", "d"), "day": ("hour", "h"), "hour": ("minute", "mm min mi")}
_PART = re.compile(r"(?:[a-z]{1,8} ?)?(\d{1,3})(?:\.0*)?")


class TimeColumns(NamedTuple):
    """Column names by the part that each plays: "stamp" for dates, "clock", "number", or a part such as "year"."""

    parts: dict[str, str]

    @property
    def names(self) -> list[str]:
        return list(self.parts.values())


def find_time(table: Table, free: Sequence[str], ids: IntArray | None, options: Options) -> TimeColumns | None:
    """The time columns among `free`, or None if the rows only have their order."""
    named = _named(table, options)
    if named == []:
        return None
    forms = {name: _form(table[name], name) for name in [*(named or ()), *free]}
    if named and len(named) > 1:
        return _combined(named, forms)
    roles = _roles(list(forms))
    first = named[0] if named else _likeliest(table, forms, roles, ids, options)
    if first is None:
        return None
    if forms[first] == "clock":
        stamp = next((name for name in forms if forms[name] == "stamp"), None)
        return TimeColumns({"stamp": stamp, "clock": first} if stamp else {"clock": first})
    if roles[first] in (*_CALENDAR, "day") and forms[first] != "stamp" and "year" in roles.values():
        first = next(name for name in roles if roles[name] == "year")
    by_role = {part: name for name, part in reversed(roles.items()) if part and name != first}
    if roles[first] == "year" and forms[first] != "stamp":
        parts = {"year": first}
        months = [name for name in forms if forms[name] == "month"]
        if larger := "month" if months else next((part for part in _CALENDAR if part in by_role), None):
            parts[larger] = months[0] if months else by_role[larger]
        if "day" in by_role and larger in ("month", None):
            parts["day" if larger else "yearday"] = by_role["day"]
        if len(parts) == 1 or (len(parts) == 2 and not _repeats(table[first], ids)):
            return TimeColumns({"number": first})
        if not {"day", "yearday"}.intersection(parts):
            return TimeColumns(parts)
    else:
        parts = {"number" if forms[first] == "number" else "stamp": first}
        if not _repeats(table[first], ids) and not any(form == "clock" for form in forms.values()):
            return TimeColumns(parts)
    return TimeColumns(parts | _time_of_day(table, parts, forms, by_role, ids))


def _time_of_day(
    table: Table, parts: dict[str, str], forms: dict[str, str], by_role: dict[str, str], ids: IntArray | None
) -> dict[str, str]:
    day = table[next(iter(parts.values()))]
    if len(parts) == 1 and is_text(day) and dates.split(day[len(day) // 2])[1] and not _repeats(day, ids):
        return {}
    clocks = [name for name in forms if forms[name] == "clock"]
    # A time of day beside dates that never repeat, such as that of the day's peak, is no part of the time.
    if clocks and (len(parts) > 1 or _repeats(day, ids)):
        return {"clock": clocks[0]}
    if "hour" not in by_role and forms.get(by_role.get("time", "")) == "number":
        return {"hour": by_role["time"]}
    return {part: by_role[part] for part in _SECONDS if part in by_role} if "hour" in by_role else {}


def _named(table: Table, options: Options) -> list[str] | None:
    if options.time is None:
        return None
    names = options.time
    if len(names) == 1 and not matches(names[0], table.names):
        if fold(names[0]) == "none":
            return []
        names = tuple(re.split("[,+]", names[0]))
    return [match_column(name, table.names, flag("time")) for name in names]


def _combined(named: Sequence[str], forms: dict[str, str]) -> TimeColumns:
    """Columns that the user listed, the largest part first."""
    if forms[named[0]] == "stamp" or role(named[0]) == "date":
        order = ["stamp" if forms[named[0]] != "number" else "number", *_SECONDS]
    else:
        order = ["year", "month", "day", *_SECONDS]
    parts = {}
    for name, usual in zip(named, order, strict=False):
        told = role(name) if usual == "month" and role(name) in _CALENDAR else usual
        parts["clock" if forms[name] == "clock" else told or usual] = name
    if len(parts) < len(named) or next(iter(parts)) == "clock":
        raise InputError(f"{flag('time')} names {listing(named)}. List a date and a time, or a year and its parts.")
    return TimeColumns(parts)


def _roles(names: Sequence[str]) -> dict[str, str | None]:
    roles: dict[str, str | None] = {}
    last = None
    for name in names:
        part, short = _FOLLOWERS.get(last or "", (None, ""))
        roles[name] = last = part if fold(name) in short.split() else role(name)
    return roles


def _form(column: Any, name: str) -> str:
    """What most cells are: "stamp", "clock", "number", "month" for its name alone, or "text"."""
    if not is_text(column):
        return "stamp" if column.dtype.kind == "M" else "number"
    cells = [cell for cell in spread(column, 12) if cell] or list(column[column != ""][:12])
    kinds = [kind(cell) for cell in cells]
    if cells and 3 * kinds.count(TIME) >= len(cells):
        return "stamp" if any(dates.split(cell)[0] for cell in cells if kind(cell) == TIME) else "clock"
    if cells and role(name) and all(re.fullmatch(r"(0\d|1[0-2])\.(19|20)\d\d", cell) for cell in cells):
        return "stamp"
    if cells and 2 * kinds.count(NUMBER) >= len(cells):
        return "number"
    return "month" if cells and 2 * sum(bool(dates.month_number(cell)) for cell in cells) > len(cells) else "text"


def _repeats(column: Any, ids: IntArray | None) -> bool:
    """Whether many of the first rows share their cell with another of the same series."""
    keys = list(zip(column[:500], ids[:500], strict=True)) if ids is not None else list(column[:500])
    return len(set(keys)) < 0.75 * len(keys)


def _likeliest(
    table: Table, forms: dict[str, str], roles: dict[str, str | None], ids: IntArray | None, options: Options
) -> str | None:
    stamps = [name for name in forms if forms[name] == "stamp"]
    varied = [name for name in stamps if len(set(spread(table[name]))) > 1 or not (table[name] == table[name][0]).all()]
    if varied or (stamps and ("clock" in forms.values() or len(table.lines) == 1)):
        return min(varied or stamps, key=lambda name: (fold(name) != "ds", _repeats(table[name], ids), not roles[name]))
    if len(table.names) == 1:
        return None
    for wanted in ("date", "year", "time", "period", "month", "quarter", "week", "day", "hour", "second", "count"):
        for name in (name for name in forms if roles[name] == wanted and forms[name] in ("number", "text")):
            if forms[name] == "number" and _counts_time(table[name], wanted, ids):
                return name
            if (
                forms[name] == "text"
                and wanted in ("date", "time")
                and any(re.search(r"\d", cell) for cell in table[name][:9])
            ):
                return name  # so that dates in an unknown form are refused, and not dropped as text
    if clock := next((name for name in forms if forms[name] == "clock"), None):
        return clock
    first = next(iter(forms), None)
    if first and options.date_format:
        return first
    leads = first in table.names[: 1 if ids is None else 2]
    return first if first and leads and forms[first] == "number" and _counts_time(table[first], None, ids) else None


def _counts_time(column: Any, told: str | None, ids: IntArray | None) -> bool:
    """Whether numbers behave like times. The less that their name promises, the more regular they must be."""
    cells = column[:2000]
    if is_text(cells):
        readings = [number(cell, ".") or number(cell, ",") for cell in cells]
        cells = np.array([reading.value.real if reading else np.nan for reading in readings])
    known = np.isfinite(cells)
    values = np.asarray(cells[known if ids is None else known & (ids[:2000] == ids[0])], float)
    if not len(values) or np.abs(values).max() >= 2**62:
        return False
    whole = bool((values % 1 == 0).all())
    if told == "date" or (told == "year" and whole and values.min() >= 0 and values.max() < 3000):
        return True
    gaps = np.diff(values)
    gaps = -gaps if len(gaps) and np.median(gaps) < 0 else gaps
    dated = isinstance(from_numbers(values, told, None)[0], pd.DatetimeIndex)
    if told and dated:
        return told != "time" or whole or bool((gaps >= 0).mean() > 0.9)
    if len(gaps) < (1 if told else 2):
        return told == "time"
    if told in ("time", "year"):
        shuffled = whole and len(np.unique(np.diff(np.unique(values)))) == 1 and len(set(values)) > 0.9 * len(values)
        return bool((gaps >= 0).mean() > 0.9 and gaps.any()) or shuffled
    usual = np.median(gaps)
    steady = usual > 0 and np.mean(np.abs(gaps - usual) <= 0.1 * usual) >= 0.7 and (gaps >= 0).all()
    if told or dated:
        return bool(steady or (dated and (gaps > 0).all() and values.max() < 3e7))
    if not whole:  # seconds from zero, as an instrument writes them
        return bool(values[0] == 0 and len(gaps) > 8 and np.allclose(gaps, usual, rtol=1e-3) and usual > 0)
    return bool(steady and usual == 1 and (values.min() in (0, 1) or (values.min() >= 1500 and values.max() <= 2200)))


def without_timeless_rows(table: Table, time: TimeColumns, missing: Markers) -> Table:
    """The table less its empty rows and its subtotals. A row with values but no time is refused."""
    name = time.names[-1] if "year" in time.parts else time.names[0]
    cells = table[name]
    if is_text(cells):
        codes, distinct = pd.factorize(cells)
        # A date starts with a digit far more often than not, which spares most cells the slower tests.
        odd = [i for i, cell in enumerate(distinct) if not (cell[:1].isdigit() and cell[-1].isdigit())]
        gaps = np.isin(codes, [i for i in odd if is_gap(distinct[i], missing)])
        totals = np.isin(codes, [i for i in odd if is_summary(distinct[i])])
    else:
        gaps, totals = is_empty(cells), np.zeros(len(cells), bool)
    if not gaps.any() and not totals.any():
        return table
    for row in np.flatnonzero(gaps):
        others = [
            column[row] for other, column in zip(table.names, table.columns, strict=True) if other not in time.names
        ]
        if any(isinstance(cell, str) and is_summary(cell) for cell in others) or is_sum(table, row):
            totals[row] = True
        elif any(kind(cell) == NUMBER if isinstance(cell, str) else cell == cell for cell in others):
            if "clock" in time.parts and table[time.parts["clock"]][row] and row > 0:
                gaps[row] = False  # the date is written once for each day
                continue
            raise InputError(
                f"{table.place(row)} has values but no time in the column {quoted(name)}. Fill it in, or delete the row."
            )
    if totals.any():
        log.info(f"Skipped the totals on {span(table.unit, table.lines[totals])}.")
    if (gaps | totals).all():
        raise InputError(f"the column {quoted(name)} holds no times. Pass another, or 'none', as {flag('time')}.")
    return table.where(~(gaps | totals))


def is_sum(table: Table, row: int) -> bool:
    """Whether a row is the last, and holds the sum of each column in which it has a number."""
    if row != len(table.lines) - 1 or row < 3:
        return False
    agreed = False
    for column in table.columns:
        if column.dtype.kind == "M":
            continue
        if not is_text(column):
            values = np.asarray(column, float)
        elif kind(column[row]) != NUMBER:
            continue
        else:
            last = [number(cell, ".") or number(cell, ",") for cell in column[-2:]]
            if last[0] and last[1] and last[0].value == last[1].value != 0 and not agreed:
                return False
            readings = (number(cell, ".") or number(cell, ",") for cell in column)
            values = np.array([reading.value.real if reading else np.nan for reading in readings])
        if np.isfinite(values[-1]):
            with np.errstate(all="ignore"):
                if not np.isclose(np.nansum(values[:-1]), values[-1], rtol=1e-4, atol=0):
                    return False
            agreed |= bool(abs(values[-1]) > np.fmax.reduce(np.abs(values[:-1])) and np.count_nonzero(values) > 5)
    return agreed


def read_time(table: Table, time: TimeColumns, options: Options) -> pd.Index:
    """The time of each row; NaT where the row is to be skipped."""
    parts, how = time.parts, ""
    first = time.names[0]
    if "year" in parts:
        times = pd.DatetimeIndex(_from_parts(table, parts))
    elif first == parts.get("clock"):
        times, how = _without_dates(table, first), "as times of day from 1970-01-01"
    elif table[first].dtype.kind == "M":
        times = table[first].as_unit("us")
    elif options.date_format in NUMBER_FORMATS or ("number" in parts and not options.date_format):
        values = Numbers(table, replace(options, missing=Markers())).column(first)
        if values is None or values.dtype.kind == "c" or np.isnan(values).any():
            raise InputError(f"the column {quoted(first)} does not hold times. Pass another as {flag('time')}.")
        times, how = from_numbers(values, role(first), options.date_format)
    else:
        cells = _filled_down(
            table[first] if is_text(table[first]) else np.array([f"{value:.15g}" for value in table[first]], object)
        )
        if "clock" in parts and (options.date_format is None or re.search("%[HI]", options.date_format)):
            days = cells if options.date_format else _each(cells, lambda cell: dates.split(cell)[0])
            cells, parts = days + " " + table[parts["clock"]], {}
        times = read_stamps(cells, first, table, options)
    if isinstance(times, pd.DatetimeIndex) and first != parts.get("clock"):
        times = times + _since_midnight(table, parts) if {"clock", "hour"}.intersection(parts) else times
    elif len(parts) > 1:
        return read_time(table, TimeColumns({"number": first}), options)
    log.info(f"Time is in {listing(time.names)}{', read ' + how if how else ''}.")
    return times.rename(first if first not in table.unnamed and len(time.names) == 1 else "time")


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
    of_date = {part: name for part, name in parts.items() if part not in (*_SECONDS, "clock")}
    values = {part: _part(table, name) for part, name in of_date.items()}
    year, yearly = with_century(values["year"]), np.zeros(len(table.lines), bool)
    if "period" in values:
        values["quarter" if np.fmax.reduce(values["period"]) <= 4 else "month"] = values["period"]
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


def _since_midnight(table: Table, parts: dict[str, str]) -> Array:
    if "clock" in parts:
        clocks = _each(table[parts["clock"]], lambda cell: (dates.clock(dates.split(cell)[1]) or [np.nan])[0], float)
        _refuse(table, [parts["clock"]], np.isnan(clocks), "a time of day")
        return clocks.astype("timedelta64[us]")
    values = {part: _part(table, parts[part]) for part in _SECONDS if part in parts}
    hours = values["hour"]
    if len(values) == 1 and np.fmax.reduce(hours) >= 100:  # 0930
        values = dict(zip(("hour", "minute"), np.divmod(hours, 100), strict=True))
    elif np.fmin.reduce(hours) == 1 and np.fmax.reduce(hours) == 24:
        log.info("Hours run from 1 to 24, so each is labelled by its start: hour 1 is 00:00.")
        values["hour"] = hours - 1
    valid = np.all([(part >= 0) & (part <= (24 if name == "hour" else 59)) for name, part in values.items()], axis=0)
    _refuse(table, [parts[part] for part in _SECONDS if part in parts], ~valid, "a time of day")
    return sum(values[part] * _SECONDS[part] * 1e6 for part in values).astype("timedelta64[us]")  # type: ignore[union-attr]


def _without_dates(table: Table, name: str) -> pd.DatetimeIndex:
    """Times of day alone. A new day starts wherever the clock jumps back by more than half a day."""
    ticks = _since_midnight(table, {"clock": name}).astype(np.int64)
    jumps = np.diff(ticks, prepend=ticks[0])
    days = np.cumsum((jumps < -DAY // 2).astype(int) - (jumps > DAY // 2) * (np.median(jumps) < 0))
    return pd.DatetimeIndex((ticks + DAY * (days - days.min())).view(STAMP))
