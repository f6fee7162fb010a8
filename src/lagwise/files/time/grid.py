"""Put rows on an even, rising grid of times, with absent rows as missing values."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lagwise.core.errors import DataWarning, InputError, listing, log, plural, warn
from lagwise.core.types import Array, IntArray
from lagwise.files import limits
from lagwise.files.messages import flag, quoted
from lagwise.files.rows import Rows, run_starts
from lagwise.files.time.aggregate import ADDITIVE, aggregated, to_common_end
from lagwise.files.time.clockchange import without_clock_changes
from lagwise.files.time.lattice import Lattice, find_lattice
from lagwise.files.time.misdated import with_true_dates
from lagwise.files.time.resample import given_lattice, spans_days
from lagwise.files.time.ticks import DAY, is_finer_than_ticks

_TELLING_GAPS = 4  # a series with fewer takes the step of the others
_LONG_GAP = 10  # absent rows: a mistyped year leaves at least 11, even among months


def on_grid(rows: Rows, freq: Any = None, aggregate: str | None = None) -> Rows:
    """The rows sorted, one for each step of each series."""
    if rows.ids is None and freq is None and aggregate is None and _is_even(rows.gaps()):
        return _filled(rows, find_lattice(rows), step_given=False)
    rows = _in_order(_by_series(rows), freq)
    if freq is not None or aggregate is not None:
        return _resampled(rows, freq, aggregate or "mean")
    rows = _merged(rows)
    parts = [_filled(part, find_lattice(part), step_given=False) for part in _by_calendar(rows)]
    return parts[0] if len(parts) == 1 else _by_series(_joined(parts))


def _in_order(rows: Rows, freq: Any) -> Rows:
    """The rows from old to new, with the faults of their dates corrected first, while their order shows them."""
    if is_finer_than_ticks(rows.times):
        return _sorted(_oldest_first(rows))
    rows = _oldest_first(with_true_dates(rows))
    by_days = isinstance(rows.times, pd.DatetimeIndex) and spans_days(freq)  # which follow the wall clock
    return _sorted(rows if by_days else without_clock_changes(rows))


def _resampled(rows: Rows, freq: Any, how: str) -> Rows:
    """On the step `freq`, or else on that of the distinct times."""
    additive = how in ADDITIVE
    if freq is None:
        rows = aggregated(rows, rows.keys(), how)[0]
        lattice = find_lattice(rows)
        places = lattice.places
    else:
        lattice = given_lattice(rows, freq, additive)
        rows, places = aggregated(rows, lattice.places, how)
    if additive:
        rows, places = to_common_end(rows, places)
    return _filled(rows, lattice._replace(places=places), freq is not None, additive)


def _is_even(gaps: Array) -> bool:
    return len(gaps) == 0 or bool(gaps[0] > 0 and (gaps == gaps[0]).all())


def _by_series(rows: Rows) -> Rows:
    if rows.ids is None or (np.diff(rows.ids) >= 0).all():
        return rows
    return rows.take(np.argsort(rows.ids, kind="stable"))


def _oldest_first(rows: Rows) -> Rows:
    gaps = rows.gaps()
    if np.count_nonzero(gaps < 0) <= 0.9 * np.count_nonzero(gaps):
        return rows
    log.info("The newest row comes first, so the order is reversed.")
    return _by_series(rows.take(slice(None, None, -1)))


def _sorted(rows: Rows) -> Rows:
    back = (np.diff(rows.keys()) < 0) & rows.continues()
    if not back.any():
        return rows
    log.info(f"The rows are sorted by time, since {rows.cite(back.argmax() + 1)} follows a later one.")
    return rows.take(rows.order())


def _merged(rows: Rows) -> Rows:
    """One row for each time. Repeats may agree or fill each other's missing values, but not differ."""
    repeats = (np.diff(rows.keys()) == 0) & rows.continues()
    if not repeats.any():
        return rows
    starts = run_starts(repeats)
    group = np.concatenate([[0], np.cumsum(~repeats)])
    values = {}
    for name, column in rows.values.items():
        known = ~np.isnan(column)
        first = np.minimum.reduceat(np.where(known, np.arange(len(rows)), len(rows)), starts)
        values[name] = np.append(column, np.nan)[first]
        if (differs := known & (column != values[name][group])).any():
            row = differs.argmax()
            other = first[group[row]]
            several = flag("id", rows.id_hint) if rows.id_hint else f"the column that tells them apart as {flag('id')}"
            one, two = (f"{rows.value_at(name, i)} on {rows.unit} {rows.lines[i]}" for i in (other, row))
            by_id = f"If the file holds several series, pass {several}. " if rows.ids is None else ""
            raise InputError(
                f"{rows.time_at(row)}{rows.of_series(row)} has two values of {quoted(name)}: {one} and {two}. "
                f"{by_id}To add up or average the values, pass sum or mean as {flag('aggregate')}."
            )
    log.info(f"Dropped {plural(repeats.sum(), 'repeated row')}, the first at {rows.cite(repeats.argmax() + 1)}.")
    return replace(rows.take(starts), values=values)


def _by_calendar(rows: Rows) -> list[Rows]:
    """The series that keep to each day of the month apart from one another, and from those with other steps."""
    if rows.ids is None or not isinstance(rows.times, pd.DatetimeIndex) or rows.times.tz or rows.times.unit == "ns":
        return [rows]
    within = rows.continues()
    starts = run_starts(within)
    sizes = np.diff(starts, append=len(rows))
    dense = np.logical_or.reduceat(np.append(within & (np.diff(rows.times.asi8) < 27 * DAY), False), starts)
    telling = ~dense & (sizes > _TELLING_GAPS)
    if not telling.any():
        return [rows]
    codes, dates = pd.factorize(rows.times)
    days = dates.day.to_numpy()[codes]
    first = np.minimum.reduceat(days, starts)
    last = np.maximum.reduceat(days, starts)
    at_end = np.logical_and.reduceat(dates.is_month_end[codes], starts)
    calendars = np.select([dense, at_end, first == last], [0, 31, first], 0)
    calendars[~telling & (dense.any() | ~np.isin(calendars, calendars[telling]))] = 0
    if np.ptp(calendars) == 0:
        return [rows]
    return [rows.take(np.repeat(calendars == calendar, sizes)) for calendar in np.unique(calendars)]


def _joined(parts: list[Rows]) -> Rows:
    return replace(
        parts[0],
        times=parts[0].times.append([part.times for part in parts[1:]]),
        values={name: np.concatenate([part.values[name] for part in parts]) for name in parts[0].values},
        lines=np.concatenate([part.lines for part in parts]),
        ids=np.concatenate([np.asarray(part.ids) for part in parts]),
    )


def _filled(rows: Rows, lattice: Lattice, step_given: bool, additive: bool = False) -> Rows:
    """The rows with one for each absent step, which holds missing values, or zeros if the rows are totals."""
    places = lattice.places
    within = rows.continues()
    starts = run_starts(within)
    sizes = np.diff(starts, append=len(rows))
    strides = np.full(len(starts), lattice.stride)
    if rows.ids is not None and not step_given and not additive:
        own = np.gcd.reduceat(np.append(np.where(within, np.diff(places), 0), 0), starts)
        strides = np.where(sizes > _TELLING_GAPS, own, strides)
    lengths = (places[starts + sizes - 1] - places[starts]) // strides + 1
    total = int(lengths.sum(dtype=float))
    if total == len(rows):
        return replace(rows, times=_labelled(rows, lattice, places))
    series = np.repeat(np.arange(len(starts)), sizes)
    steps = (places - places[starts][series]) // strides[series]
    _check_filling(rows, np.where(within, np.diff(steps) - 1, 0), total, step_given, additive)
    offsets = np.cumsum(lengths) - lengths
    positions = offsets[series] + steps
    owner = np.repeat(np.arange(len(starts)), lengths)
    grid = places[starts][owner] + (np.arange(total) - offsets[owner]) * strides[owner]

    def widened(column: Array, filler: Any) -> Array:
        result = np.full(total, filler, column.dtype)
        result[positions] = column
        return result

    return replace(
        rows,
        times=_labelled(rows, lattice, grid),
        values={
            name: widened(column, 0 if additive and name not in rows.inputs else np.nan)
            for name, column in rows.values.items()
        },
        lines=widened(rows.lines, 0),
        ids=None if rows.ids is None else rows.ids[starts][owner],
    )


def _check_filling(rows: Rows, absent: IntArray, total: int, step_given: bool, additive: bool) -> None:
    row = int(absent.argmax())
    longest = f"the longest gap{rows.of_series(row)} lies between {rows.cite(row)} and {rows.cite(row + 1)}"
    if total > limits.MAX_ROWS or total * len(rows.values) > limits.MAX_CELLS:
        raise InputError(
            f"with its gaps it has {total:,} rows, and the limits are {limits.MAX_ROWS:,} rows and "
            f"{limits.MAX_CELLS:,} cells; {longest}. Correct a mistyped time, or pass a longer step as {flag('freq')}."
        )
    if not step_given and total > limits.MAX_FILLING * len(rows):
        raise InputError(
            f"its {len(rows):,} rows would be lost among {total:,} steps; {longest}. Correct a mistyped time, "
            f"or pass the dates' form as {flag('date_format')} or the step as {flag('freq')}."
        )
    reading = "have no rows and are zero" if additive else "are absent and are read as missing values"
    summary = f"{total - len(rows):,} of {total:,} {'steps' if additive else 'rows'} {reading}; {longest}."
    if additive:  # where most steps may well be empty
        suspect = absent[row] > max(total / 2, _LONG_GAP) and rows.ids is None
    else:
        at_an_end = rows.ids is None and row in (0, len(rows) - 2) and absent[row] > _LONG_GAP
        suspect = total > 2 * len(rows) or absent[row] > max(len(rows) / 2, _LONG_GAP) or at_an_end
    if suspect:
        warn(DataWarning, f"{summary} Check those times.")
    else:
        log.info(summary)


def _labelled(rows: Rows, lattice: Lattice, places: IntArray) -> pd.Index:
    labels = lattice.labels(places).rename(rows.times.name)
    if rows.ids is not None or lattice.freq is None:
        return labels
    try:
        return pd.DatetimeIndex(labels, freq=lattice.freq)
    except (ValueError, OverflowError, NotImplementedError):
        raise InputError(
            f"the dates from {rows.cite(0)} to {rows.cite(len(rows) - 1)} pass the range that pandas holds. "
            f"Correct them, or pass {flag('time', 'none')}."
        ) from None


def without_empty_end(rows: Rows, may_be_plan: bool = False) -> Rows:
    """The rows up to the last of each series that has any value, so that a forecast starts where the data ends."""
    lasts = np.flatnonzero(np.append(~rows.continues(), True))
    if not np.all([np.isnan(column[lasts]) for column in rows.values.values()], axis=0).any():
        return rows
    known = ~np.all([np.isnan(column) for column in rows.values.values()], axis=0)
    if not known.any():
        raise InputError("all its values are missing. Check the export that made it.")
    starts = np.append(0, lasts[:-1] + 1)
    ends = np.maximum.reduceat(np.where(known, np.arange(len(rows)), -1), starts)
    keep = np.arange(len(rows)) <= np.repeat(ends, lasts - starts + 1)
    if rows.ids is not None and (ends < 0).any():
        warn(
            DataWarning,
            f"Left out for having no values: the series {listing(rows.id_names[rows.ids[starts[ends < 0]]], 8)}.",
        )
    advice = f" If other columns hold planned inputs there, name those with {flag('exog')}." if may_be_plan else ""
    log.info(f"Dropped {plural(len(keep) - keep.sum(), 'row')} with no values at the end.{advice}")
    return rows.take(keep if rows.ids is not None else slice(ends[0] + 1))
