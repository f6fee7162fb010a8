"""From a table to rows of times, ids and numbers, whichever way its series run."""

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lagwise.core.errors import DataWarning, InputError, listing, log, warn
from lagwise.core.types import Array, IntArray
from lagwise.files.messages import flag, quoted, span
from lagwise.files.names import match_column, matches
from lagwise.files.options import Options
from lagwise.files.rows import Rows, row_numbers, run_starts
from lagwise.files.structure import shapes
from lagwise.files.structure.totals import ends_with_sums, without_timeless_rows
from lagwise.files.structure.values import Numbers, warn_of_sentinels
from lagwise.files.table import Table, is_empty, is_text
from lagwise.files.time.grid import on_grid
from lagwise.files.time.timecolumn import TimeColumns, find_time, refuse_second_time
from lagwise.files.time.timevalues import read_time, without_labels
from lagwise.files.write import unguarded

COUNT = "count"  # the name of the series, where rows with no numbers are counted
_NAMED = "a name in --target or --exog (columns= in Python)"


def rows_of(table: Table, options: Options) -> Rows:
    id_name = _id_column(table, options)
    top = shapes.times_on_top(table) if options.layout in (None, "transposed") and not options.time else []
    if options.layout == "transposed" and not top:
        top = shapes.steps_on_top(table, id_name)
    rows = _from_top(table, top, id_name, options) if top else _from_side(table, id_name, options)
    inputs = frozenset(match_column(name, rows.values, flag("exog")) for name in options.exog or ())
    rows = replace(rows, inputs=inputs)
    if options.aggregate == "count" and inputs.issuperset(rows.values):
        rows = replace(rows, values={COUNT: np.ones(len(rows)), **rows.values})
    if not rows.values:
        raise InputError(f"it has no column of numbers besides the time: the columns are {listing(table.names)}.")
    warn_of_sentinels(rows.values)
    return rows


def _from_top(table: Table, top: Sequence[str], id_name: str | None, options: Options) -> Rows:
    table = table.where(~table.blank_rows())
    ids, id_names = _ids(table, id_name)
    rows = replace(shapes.transposed(table, top, id_name, ids, options), id_names=id_names)
    if options.layout is None and not _asked(options, rows.values):
        curve = shapes.find_curve(list(rows.values), rows.times, False)
        rows = shapes.unrolled(rows, curve) if curve else rows
    return _chosen(rows, options)


def _from_side(table: Table, id_name: str | None, options: Options) -> Rows:
    """The rows of a table in which time runs down."""
    asked = _asked(options, table.names)
    free = [name for name in table.names if name != id_name and name not in asked]
    inputs = {found for name in options.exog or () for found in matches(name, table.names)}
    first_series = slice(None) if id_name is None else table[id_name] == table[id_name][0]
    time = find_time(table, [name for name in free if name not in inputs], first_series, options)
    if clash := [name for name in (time.names if time else ()) if name in (*asked, *inputs, id_name)]:
        raise InputError(f"the column {quoted(clash[0])} is named as the time and as something else. Name it once.")
    table, times = _timed(table, time, options) if time else (_untimed(table, id_name, options), None)
    ids, id_names = _ids(table, id_name)
    spent = {*(time.names if time else ()), *table.unnamed.intersection([table.index])}
    free = [name for name in free if name not in spent]

    may_be_curves = options.layout == "curves" or (options.layout is None and not asked)
    curve = shapes.find_curve(free, times, False) if may_be_curves else None
    categories: dict[str, tuple[str, ...]] = {}
    if curve:
        values = _curve_values(table, free, curve, options)
    else:
        values, categories = _values(table, free, inputs, times, options)
    words = [name for name in free if name not in values and is_text(table[name])]
    hint = _likely_id(table, words) if ids is None else None
    labels = row_numbers(len(table.lines), ids) if times is None else times
    rows = Rows(labels, values, table.lines, table.unit, ids, id_names, hint, categories=categories)
    if time and not (options.time and options.columns):
        refuse_second_time(table, time.names[0], values)
    if not time and options.time is None and ids is None and options.layout is None and table.names[0] in words:
        _warn_of_unread_labels(table, table.names[0])
    if not time and hint:
        log.info(f"All rows are read as one series. If {quoted(hint)} names several, pass {flag('id', hint)}.")
    if not time and not categories and ends_with_sums(values.values()):
        warn(DataWarning, f"Skipped {table.place(-1)}, which holds the sum of the rows above it.")
        rows = rows.take(slice(-1))

    if options.layout == "curves" and not curve and values:
        curve = shapes.find_curve(list(values), times, True)
    if curve:
        rows = shapes.unrolled(rows if curve.offsets is not None else on_grid(rows), curve)
    return _chosen(rows, options) if curve and not asked else rows


def _values(
    table: Table, free: Sequence[str], inputs: set[str], times: pd.Index | None, options: Options
) -> tuple[dict[str, Array], dict[str, tuple[str, ...]]]:
    """The columns that were asked for, or else all that hold numbers; and the labels of the inputs that hold text."""
    numbers = Numbers(table, options)
    asked = bool(options.columns) and (options.layout != "curves" or bool(_asked(options, table.names)))
    if asked:
        names = list(dict.fromkeys(match_column(name, table.names, _NAMED) for name in options.columns or ()))
    else:
        kept = inputs.union(free if times is None else without_labels(table, free, times))
        names = [name for name in free if name in kept]
    coded = {name: found for name in names if name in inputs and (found := numbers.categories(name))}
    values = {name: codes for name, (codes, _) in coded.items()}
    if asked and options.aggregate == "count":
        values |= {name: numbers.presence(name) for name in names if name not in inputs}
    values |= numbers.of([name for name in names if name in inputs and name not in values], True)
    values |= numbers.of([name for name in names if name not in values], asked)
    for name, (_, labels) in coded.items():
        log.info(f"{quoted(name)} is read as categories: {listing(labels[1:], 8)}.")
    categories = {name: labels for name, (_, labels) in coded.items()}
    return {name: values[name] for name in names if name in values}, categories


def _curve_values(table: Table, free: Sequence[str], curve: shapes.Curve, options: Options) -> dict[str, Array]:
    numbers = Numbers(table, options)
    values = {name: column for name in curve.names if (column := numbers.column(name)) is not None}
    if others := [name for name in free if name not in values and name not in table.unnamed]:
        log.info(f"Left out as no part of the series: {listing(others, 8)}.")
    return values


def _likely_id(table: Table, words: Sequence[str]) -> str | None:
    """The first column of text that sorts the rows into groups."""
    return next((name for name in words if 1 < len(set(table[name][:100_000]) - {""}) <= len(table.lines) / 2), None)


def _warn_of_unread_labels(table: Table, name: str) -> None:
    """A first column that tells all rows apart holds times in an unknown form, or else the names of series."""
    cells = table[name][:500]
    if len(set(cells)) == len(cells) > 2:
        warn(
            DataWarning,
            f"{quoted(name)} starts with {quoted(cells[0])}, which is no known form of time, so the rows are taken as "
            f"evenly spaced and oldest first. If that is right, pass {flag('time', 'none')}. If each row is a series, "
            f"pass {flag('layout', 'transposed')}; for dates, pass their form as {flag('date_format')}.",
        )


def _asked(options: Options, names: Iterable[str]) -> set[str]:
    return {found for name in options.columns or () for found in matches(name, names)}


def _chosen(rows: Rows, options: Options) -> Rows:
    if options.columns is None:
        return rows
    names = [match_column(name, rows.values, _NAMED) for name in options.columns]
    return replace(rows, values={name: rows.values[name] for name in names})


def _id_column(table: Table, options: Options) -> str | None:
    if options.id is not None:
        return match_column(options.id, table.names, flag("id"))
    ids = matches("unique_id", table.names)
    times = matches("ds", table.names)
    return ids[0] if ids and times else None


def _ids(table: Table, name: str | None) -> tuple[IntArray | None, Array | None]:
    if name is None:
        return None, None
    cells = table[name]
    starts = run_starts(cells[1:] == cells[:-1])  # a series' rows mostly come together, so few cells need a look
    if (empty := is_empty(cells[starts])).any():
        raise InputError(f"{table.place(starts[empty.argmax()])} has no id in the column {quoted(name)}. Fill it in.")
    codes, distinct = pd.factorize(cells[starts])
    codes = np.repeat(codes, np.diff(starts, append=len(cells)))
    if is_text(distinct) and (joined := "".join(distinct)).isascii() and "'" not in joined:
        return codes, distinct
    spelled = np.array([_id_text(cell) for cell in distinct.tolist()], object)
    merged, names = pd.factorize(spelled)
    return merged[codes], names


def _id_text(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return unguarded(unicodedata.normalize("NFC", str(cell)))


def _timed(table: Table, time: TimeColumns, options: Options) -> tuple[Table, pd.Index]:
    table = without_timeless_rows(table, time, options.missing)
    times = read_time(table, time, options)
    return (table.where(~times.isna()), times.dropna()) if times.hasnans else (table, times)


def _untimed(table: Table, id_name: str | None, options: Options) -> Table:
    if options.freq is not None or options.aggregate is not None:
        option = flag("aggregate" if options.freq is None else "freq")
        raise InputError(f"it has no column of time for {option} to act on. Name one with {flag('time')}.")
    if options.time is None:
        log.info("No column holds the time, so the rows are taken as evenly spaced.")
    blank = table.blank_rows()
    if blank.any() and id_name is not None:
        return table.where(~blank)
    if blank.any():
        where = span(table.unit, table.lines[blank])
        warn(
            DataWarning, f"Each empty row is read as a missing value ({where}). Delete any that only spaces the table."
        )
    return table
