"""Find the column, or the columns, that tell the time of each row."""

import re
from collections.abc import Collection, Sequence
from itertools import dropwhile
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lagwise.core.errors import InputError, listing
from lagwise.core.types import Array, BoolArray
from lagwise.files.cells import either_number
from lagwise.files.kinds import NUMBER, TIME, kind
from lagwise.files.messages import flag, quoted
from lagwise.files.names import fold, match_column, matches, role
from lagwise.files.options import Options
from lagwise.files.table import Table, is_empty, is_text, spread
from lagwise.files.time import dates
from lagwise.files.time.numbered import names_periods, periods_a_day
from lagwise.files.time.serials import from_numbers
from lagwise.files.time.ticks import DAY

SECONDS = {"hour": 3600, "minute": 60, "second": 1}
_EIGHT_DIGITS = 10**7  # the least such number; from three times as much, no number is a date like 20240131
_CALENDAR = ("month", "quarter", "week", "yearday", "period")
# These names are too short to trust, unless they follow the larger part: YY MM DD hh mm.
_FOLLOWERS = {"year": ("month", "mm m"), "month": ("day", "d"), "day": ("hour", "h"), "hour": ("minute", "mm min mi")}


class TimeColumns(NamedTuple):
    """Column names by the part that each plays: "stamp" for dates, "clock", "number", or a part such as "year"."""

    parts: dict[str, str]

    @property
    def names(self) -> list[str]:
        return list(self.parts.values())


def find_time(table: Table, free: Sequence[str], own: BoolArray | slice, options: Options) -> TimeColumns | None:
    """The time columns among `free`, or None if the rows only have their order. `own` picks one series' rows."""
    named = _named(table, options)
    if named == []:
        return None
    forms = {name: _form(table[name], name) for name in [*(named or ()), *free]}
    if named and len(named) > 1:
        return _combined(named, forms)
    roles = _roles(list(forms))
    roles |= _parts_by_look(table, forms, roles)
    first = named[0] if named else _likeliest(table, forms, roles, own, options)
    if first is None:
        return _stored_index(table, forms, own)
    if forms[first] == "clock":
        stamp = next((name for name in forms if forms[name] == "stamp"), None)
        return TimeColumns({"stamp": stamp, "clock": first} if stamp else {"clock": first})
    if roles[first] in (*_CALENDAR, "day") and forms[first] != "stamp" and "year" in roles.values():
        first = next(name for name in roles if roles[name] == "year")
    by_role = {part: name for name, part in reversed(roles.items()) if part and name != first}
    if roles[first] != "year" or forms[first] == "stamp":
        parts = {"number" if forms[first] == "number" else "stamp": first}
        only_days = _repeats(table[first], own) and not _has_time_of_day(table[first])
        return TimeColumns(parts | (_time_of_day(table, forms, by_role) if only_days else {}))
    parts = {"year": first, **_within_year(forms, by_role)}
    # Beside years or dates that never repeat, a smaller part is a measurement, such as the month of the peak.
    if len(parts) == 1 or (len(parts) == 2 and len(table.lines) > 2 and not _repeats(table[first], own)):
        return TimeColumns({"number": first})
    return TimeColumns(parts | (_time_of_day(table, forms, by_role) if {"day", "yearday"} & set(parts) else {}))


def _stored_index(table: Table, forms: dict[str, str], own: BoolArray | slice) -> TimeColumns | None:
    """The column that the file marks as its index, if that holds rising numbers."""
    name = table.index
    if name is None or forms.get(name) != "number" or not (np.diff(_numbers(table[name][own])) > 0).all():
        return None
    return TimeColumns({"number": name})


def _within_year(forms: dict[str, str], by_role: dict[str, str]) -> dict[str, str]:
    spelled = [{"month": name} for name in forms if forms[name] == "month"]
    parts = next(iter(spelled + [{part: by_role[part]} for part in _CALENDAR if part in by_role]), {})
    if "day" in by_role and set(parts) <= {"month"}:
        parts["day" if parts else "yearday"] = by_role["day"]
    return parts


def _has_time_of_day(column: Any) -> bool:
    if column.dtype.kind == "M":
        return not spread(column).is_normalized
    cells = [str(cell) for cell in spread(column)]
    if len({dates.split(cell)[1] for cell in cells}) > 1:
        return True
    numbers = np.nan_to_num([either_number(cell) for cell in cells])
    return bool(np.any((numbers % 1 > 0) | (numbers > 1e8)))  # a serial with a fraction, or a Unix time


def _time_of_day(table: Table, forms: dict[str, str], by_role: dict[str, str]) -> dict[str, str]:
    if clocks := [name for name in forms if forms[name] == "clock"]:
        return {"clock": clocks[0]}
    if "hour" not in by_role and forms.get(by_role.get("time", "")) == "number":
        return {"hour": by_role["time"]}
    if "hour" in by_role:
        return {part: by_role[part] for part in SECONDS if part in by_role}
    for name in forms:
        if forms[name] == "number" and names_periods(name) and periods_a_day(_numbers(pd.unique(table[name]))):
            return {"hour": name}
    return {}


def _numbers(cells: Any) -> Array:
    return np.array([either_number(cell) for cell in cells]) if is_text(cells) else np.asarray(cells, float)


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
        order = ["stamp" if forms[named[0]] != "number" else "number", *SECONDS]
    else:
        order = ["year", "month", "day", *SECONDS]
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


def _parts_by_look(table: Table, forms: dict[str, str], roles: dict[str, str | None]) -> dict[str, str]:
    """A year, a month and perhaps a day in the first columns, where no names tell them."""
    names = [name for name in table.names[:3] if name in forms and (roles[name] is None or forms[name] == "month")]
    if len(names) < 2 or forms[names[0]] != "number":
        return {}
    year, month, *day = (np.array([either_number(str(cell)) for cell in table[name][:400]]) for name in names)
    with np.errstate(all="ignore"):
        in_turn = len(month) > 12 and (np.abs(np.diff(12 * year + month)) == 1).all()
    if not (in_turn or names[1] in table.unnamed or forms[names[1]] == "month"):
        return {}
    year = year[year == year]
    if not len(year) or not np.isin(year, range(1500, 2201)).all() or len(set(year)) > len(month) / 2:
        return {}
    if forms[names[1]] != "month" and not np.isin(month, range(1, 13)).all():
        return {}
    daily = day and np.isin(day[0], range(1, 32)).all() and np.mean(np.diff(month) == 0) > 0.5
    return dict(zip(names, ("year", "month", "day") if daily else ("year", "month"), strict=False))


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


def _repeats(column: Any, own: BoolArray | slice) -> bool:
    """Whether many of a series' first rows share their cell with another."""
    cells = column[own][:500]
    return len(set(cells)) < 0.75 * len(cells)


def _likeliest(
    table: Table, forms: dict[str, str], roles: dict[str, str | None], own: BoolArray | slice, options: Options
) -> str | None:
    stamps = [name for name in forms if forms[name] == "stamp"]
    varied = [name for name in stamps if len(set(spread(table[name]))) > 1 or not (table[name] == table[name][0]).all()]
    if varied or (stamps and ("clock" in forms.values() or "hour" in roles.values() or len(table.lines) == 1)):
        return min(varied or stamps, key=lambda name: (fold(name) != "ds", _repeats(table[name], own), not roles[name]))
    if len(table.names) == 1:
        return None
    for wanted in ("date", "year", "time", "period", "month", "quarter", "week", "day", "hour", "second", "count"):
        for name in (name for name in forms if roles[name] == wanted and forms[name] in ("number", "text")):
            if forms[name] == "number" and _counts_time(table[name], wanted, own):
                return name
            if (
                forms[name] == "text"
                and wanted in ("date", "time")
                and any(re.search(r"\d", cell) for cell in table[name][:9])
            ):
                return name  # so that dates in an unknown form are refused, and not dropped as text
    if clock := next(
        (name for name in forms if forms[name] == "clock" and (roles[name] or name in table.unnamed)), None
    ):
        return clock
    first = next(iter(forms), None)
    if first and options.date_format:
        return first
    leads = first in table.names[: 1 if isinstance(own, slice) else 2]
    if first and leads and forms[first] == "number" and _counts_time(table[first], None, own, first in table.unnamed):
        return first
    return None


def _counts_time(column: Any, told: str | None, own: BoolArray | slice, unnamed: bool = False) -> bool:
    """Whether numbers behave like times. The less that their name promises, the more regular they must be."""
    values = _numbers(column[own][:2000])
    values = values[np.isfinite(values)]
    if not len(values) or np.abs(values).max() >= 2**62:
        return False
    whole = bool((values % 1 == 0).all())
    if told in ("date", "year") and whole and values.min() >= 1000 and values.max() < 3000:
        return True
    gaps = np.diff(values)
    gaps = -gaps if len(gaps) and np.median(gaps) < 0 else gaps
    times = from_numbers(values, told, None)[0]
    dated = isinstance(times, pd.DatetimeIndex)
    if isinstance(times, pd.DatetimeIndex) and not told and len(gaps):
        # A population of 300 million grows steadily too, but not by whole days.
        step = np.quantile(np.abs(np.diff(times.asi8)), 0.5, method="lower")
        dated = bool(step < DAY or step % DAY == 0)
    if told and dated:
        return told != "time" or whole or len(gaps) == 0 or bool((gaps >= 0).mean() > 0.9)
    if len(gaps) < (1 if told else 2):
        return told in ("date", "time", "year")
    distinct = np.unique(values)
    shuffled = whole and len(distinct) > 0.9 * len(values) and len(np.unique(np.diff(distinct))) == 1
    if told == "year":  # of two digits, or with a fraction
        return bool(np.mean((gaps >= 0) & (gaps <= 1)) > 0.8) or shuffled
    if told in ("date", "time"):
        return bool((gaps >= 0).mean() > 0.9 and gaps.any()) or shuffled
    # A counter that repeats or starts again is time too, so that several series are not joined into one.
    if told == "count" and whole and len(distinct) > 2 and distinct[0] in (0, 1):
        return bool(np.mean(gaps[gaps != 0] == 1) >= 0.7 or (shuffled and len(values) > 9) or (gaps > 0).all())
    usual = np.median(gaps)
    steady = usual > 0 and np.mean(np.abs(gaps - usual) <= 0.1 * usual) >= 0.7 and (gaps >= 0).all()
    if told or dated:
        # A date such as 20240131 repeats beside an hour or an id. Fewer digits may be a count that stands still.
        rising = (gaps > 0).all() or (values.min() > _EIGHT_DIGITS and (gaps >= 0).all() and gaps.any())
        return bool(steady or (dated and rising and values.max() < 3 * _EIGHT_DIGITS))
    even = len(gaps) > 8 and usual > 0 and np.allclose(gaps, usual, rtol=1e-3, atol=0)
    if not whole:  # seconds from an instrument's trigger, which may come before or after the first row
        return bool(even and (values[0] <= 0 or unnamed))
    if even and unnamed and values[0] <= 0:
        return True
    return bool(steady and usual == 1 and (values.min() in (0, 1) or (values.min() >= 1500 and values.max() <= 2200)))


def refuse_second_time(table: Table, time: str, values: Collection[str]) -> None:
    """Series side by side, each after its own times, must not all be put on the times of the first."""
    last = max((place for place, name in enumerate(table.names) if name in values), default=0)
    between = table.names[table.names.index(time) + 1 : last]
    # The end of an interval stands next to its start, but another series' times follow some numbers.
    for name in dropwhile(lambda name: _form(table[name], name) != "number", between):
        alike = _last_word(name) == _last_word(time) and _form(table[name], name) == "stamp"
        if alike or re.fullmatch(rf"{re.escape(time)}[_.]\d+", name):
            differs = (np.asarray(table[name], object) != np.asarray(table[time], object)) & ~is_empty(table[name])
            if differs.any():
                raise InputError(
                    f"{quoted(time)} and {quoted(name)} differ on {table.place(differs.argmax())}, so the columns "
                    f"may not share their times. Name one as {flag('time')}, and its values as --target "
                    "(columns= in Python)."
                )


def _last_word(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", fold(name))[-1:]
