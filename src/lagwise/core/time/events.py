"""Users' own events: the option `events`, checked, and its calendar term."""

import datetime
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lagwise.core.errors import InputError, listing, plural
from lagwise.core.storage.schema import saved
from lagwise.core.time.calendar import Term, days_within
from lagwise.core.time.clock import SECONDS_A_DAY, Clock
from lagwise.core.types import FloatArray

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d.*)?")
_NAME_COLUMNS = ("event", "holiday", "name")
_DATE_COLUMNS = ("date", "ds", "day", "start")
_LONGEST = 3660  # days in one occurrence; more is surely a mistyped year
_EXAMPLE = "such as {'sale': ['2024-11-29', '2025-11-28']}"


@saved("core.Events", "names times")
@dataclass(frozen=True, repr=False)
class Events(Term):
    """A column for each event. Dates mark whole days; an event with times of day marks the rows that hold them."""

    names: tuple[str, ...]
    times: tuple[tuple[int, ...], ...]  # for each event, rising seconds since 1970 on the local clock

    def __post_init__(self) -> None:
        if len(self.names) != len(self.times):
            raise ValueError("the events do not match their dates")

    def columns(self, clock: Clock) -> FloatArray:
        return np.column_stack([_marked(clock, np.array(times, np.int64)) for times in self.times])

    def __repr__(self) -> str:
        counts = (f"{name!r}: {plural(len(times), 'date')}" for name, times in zip(self.names, self.times, strict=True))
        return f"<{', '.join(counts)}>"


def _marked(clock: Clock, times: np.ndarray) -> FloatArray:
    if clock.step >= 1 or not (times % SECONDS_A_DAY).any():
        return days_within(clock, np.unique(times // SECONDS_A_DAY))
    ends = clock.seconds + round(clock.step * SECONDS_A_DAY, 6)
    return np.asarray(np.searchsorted(times, ends) > np.searchsorted(times, clock.seconds), float)


def checked_events(events: Any) -> Events | None:
    """The option `events` as a model keeps it, from dates by name or from a table with a row for each occurrence."""
    if events is None or isinstance(events, Events):
        return events
    if isinstance(events, pd.DataFrame):
        events = _dates_by_name(events)
    if not isinstance(events, Mapping):
        raise InputError(f"events is {events!r:.60}. Pass the dates of each event by its name, {_EXAMPLE}.")
    times = []
    for name, dates in events.items():
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"An event is named {name!r:.60}. Name each with text, {_EXAMPLE}.")
        listed = list(dates) if np.iterable(dates) and not isinstance(dates, str) else [dates]
        if not listed:
            raise InputError(f"The event {name!r} has no dates. Pass its past and coming dates, or leave it out.")
        times.append(tuple(sorted({_seconds(name, date) for date in listed})))
    return Events(tuple(events), tuple(times)) if times else None


def _timestamp(name: str, date: Any) -> pd.Timestamp:
    """Text counts only in ISO form, since 03/04 is two different days."""
    is_iso = isinstance(date, str) and _ISO_DATE.fullmatch(date.strip())
    try:
        if isinstance(date, pd.Period):
            return date.start_time
        if (is_iso or isinstance(date, datetime.date | np.datetime64)) and not pd.isna(date):
            return pd.Timestamp(date).tz_localize(None)
    except ValueError:
        pass
    raise InputError(f"The event {name!r} has the date {date!r:.60}, which cannot be read. Write it as 2024-11-29.")


def _seconds(name: str, date: Any) -> int:
    return int(_timestamp(name, date).to_datetime64().astype("M8[s]").astype(np.int64))


def _dates_by_name(table: pd.DataFrame) -> dict[str, list[pd.Timestamp]]:
    """From the columns event and date, with an optional last day in end; or from Prophet's table of holidays."""
    table = table.rename(columns=lambda column: str(column).strip().lower())
    names = next((column for column in _NAME_COLUMNS if column in table), None)
    dates = next((column for column in _DATE_COLUMNS if column in table), None)
    if names is None or dates is None:
        raise InputError(
            f"The table of events has the columns {listing(table.columns, 8)}. "
            "It needs 'event' and 'date', and may have 'end' for the last day of a longer event."
        )
    found: dict[str, list[pd.Timestamp]] = {}
    for row in table.to_dict("records"):
        given = {column: cell for column, cell in row.items() if not pd.isna(cell) and str(cell).strip()}
        if names not in given:
            raise InputError(f"The event on {row[dates]} has no name. Fill in the column {names!r}.")
        name = str(given[names]).strip()
        start = _timestamp(name, row[dates])
        first = start + _window(name, given.get("lower_window", 0))
        last = _timestamp(name, given.get("end", start)) + _window(name, given.get("upper_window", 0))
        if not 0 <= (last - first).days <= _LONGEST:
            raise InputError(f"The event {name!r} runs from {first:%Y-%m-%d} to {last:%Y-%m-%d}. Correct its dates.")
        if last > first and (first != first.normalize() or last != last.normalize()):
            raise InputError(
                f"The event {name!r} runs from {first} to {last}, but a range is of whole days. "
                "Leave out the times of day, or give the event a row for each time that it covers."
            )
        found.setdefault(name, []).extend(pd.date_range(first, last))
    return found


def _window(name: str, days: Any) -> pd.Timedelta:
    number = pd.to_numeric(str(days), errors="coerce")
    if not abs(number) <= _LONGEST or number % 1:
        raise InputError(f"The event {name!r} has the window {days!r:.60}. Pass a whole number of days, such as -1.")
    return pd.Timedelta(days=int(number))
