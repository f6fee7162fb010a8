"""From a file to a clean frame: the steps in their order."""

import os
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import IO, Any

import numpy as np
import pandas as pd

from lagwise.core.errors import DataWarning, InputError, listing, log, plural, warn
from lagwise.core.types import Array, IntArray
from lagwise.files import shapes, source
from lagwise.files.decoding import as_utf8
from lagwise.files.grid import on_grid
from lagwise.files.messages import flag, quoted, span
from lagwise.files.names import match_column, matches
from lagwise.files.options import Options, checked
from lagwise.files.rows import Rows
from lagwise.files.table import Table, is_empty, is_text
from lagwise.files.text import read_text
from lagwise.files.timecolumn import TimeColumns, find_time
from lagwise.files.timevalues import read_time, without_labels
from lagwise.files.totals import ends_with_sums, without_timeless_rows
from lagwise.files.values import Numbers, warn_of_sentinels
from lagwise.files.write import unguarded

_NAMED = "a name in --target or --exog (columns= in Python)"


def read(
    path: str | os.PathLike[str] | IO[Any],
    *,
    time: str | Sequence[str] | None = None,
    id: str | None = None,
    columns: str | Sequence[str] | None = None,
    sheet: str | int | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    date_format: str | None = None,
    dayfirst: bool | None = None,
    freq: Any = None,
    missing: float | str | Iterable[float | str] | None = None,
    layout: str | None = None,
) -> pd.DataFrame:
    """Read a table of time series from a text file, a workbook or Parquet.

    Each option left at None is worked out from the file, and each guess is logged at INFO to the logger "lagwise".

    Parameters
    ----------
    path : path, "-" or open file
        CSV or other text in columns, xlsx, xls, ods or Parquet, perhaps packed with gzip, bzip2, xz or zip.
        "-" is standard input.
    time : str or list of str, optional
        The column of time; or several, the largest part first, such as ["year", "month"] or "date,time";
        or "none" to take the rows as evenly spaced.
    id : str, optional
        The column that names the series of each row. A file with the columns unique_id and ds needs none.
    columns : str or list of str, optional
        The columns of values to return, in this order. Others may then hold anything.
    sheet : str or int, optional
        A workbook's sheet, by name or by number from 1.
    sep : str, optional
        The character between cells, or "tab" or "space".
    decimal : {".", ","}, optional
        The decimal mark. The other one may group thousands.
    encoding : str, optional
        The encoding of text, such as "cp1250".
    header : int, optional
        The line that holds the names, counted from 1, or 0 if none does.
    date_format : str, optional
        A pattern such as "%d/%m/%Y"; or for numbers, "excel", "unix", or "number" to keep them as they are.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February.
    freq : str or number, optional
        The step of the result, such as "15min", "D" or "MS". Rows within one step are averaged.
    missing : number, str or list of them, optional
        More signs for a gap, such as -999.
    layout : {"columns", "curves", "transposed"}, optional
        A series in each column; one series with a year or a day in each row; or a series in each row.

    Returns
    -------
    DataFrame
        Float or complex columns on a rising, evenly spaced index, with NaN for gaps and absent rows. With ids, the
        columns unique_id and ds come first, and each series is evenly spaced.

    Raises
    ------
    InputError
        If the file cannot be read without a doubtful guess. The message gives the line and the option to pass.

    Examples
    --------
    >>> import io
    >>> import lagwise as lw
    >>> lw.read(io.StringIO("Monat;Umsatz\\n01.2024;1.204,5\\n02.2024;998,0\\n04.2024;1.310,0\\nSumme;3.512,5"))
                Umsatz
    Monat
    2024-01-01  1204.5
    2024-02-01   998.0
    2024-03-01     NaN
    2024-04-01  1310.0
    """
    options = checked(
        time=time,
        id=id,
        columns=columns,
        sheet=sheet,
        sep=sep,
        decimal=decimal,
        encoding=encoding,
        header=header,
        date_format=date_format,
        dayfirst=dayfirst,
        freq=freq,
        missing=missing,
        layout=layout,
    )
    try:
        return _frame(_rows(_table(path, options), options))
    except InputError as error:
        raise InputError(f"Cannot read {source.name_of(path)}: {error}") from None


def _table(path: Any, options: Options) -> Table:
    data, decoded = source.fetch(path)
    kind = "text" if decoded else source.kind_of(data)
    if kind == "workbook":
        from lagwise.files.workbook import read_workbook

        return read_workbook(data, options)
    if options.sheet is not None:
        raise InputError(f"it is not a workbook, so it has no sheets. Leave out {flag('sheet')}.")
    if kind == "parquet":
        from lagwise.files.parquet import read_parquet

        return read_parquet(data)
    return read_text(as_utf8(data, None if decoded else options.encoding), options)


def _rows(table: Table, options: Options) -> Rows:
    id_name = _id_column(table, options)
    top = shapes.times_on_top(table) if options.layout in (None, "transposed") and not options.time else []
    if options.layout == "transposed" and not top:
        raise shapes.no_times_on_top(table)
    rows, id_hint = (_from_top(table, top, id_name, options), None) if top else _from_side(table, id_name, options)
    if not rows.values:
        raise InputError(f"it has no column of numbers besides the time: the columns are {listing(table.names)}.")
    warn_of_sentinels(rows.values)
    return _without_empty_end(on_grid(rows, options.freq, id_hint))


def _from_top(table: Table, top: Sequence[str], id_name: str | None, options: Options) -> Rows:
    table = table.where(~np.all([is_empty(column) for column in table.columns], axis=0))
    ids, id_names = _ids(table, id_name)
    rows = replace(shapes.transposed(table, top, id_name, ids, options), id_names=id_names)
    if options.layout is None and not _asked(options, rows.values):
        curve = shapes.find_curve(list(rows.values), rows.times, False)
        rows = shapes.unrolled(rows, curve) if curve else rows
    return _chosen(rows, options)


def _from_side(table: Table, id_name: str | None, options: Options) -> tuple[Rows, str | None]:
    asked = _asked(options, table.names)
    free = [name for name in table.names if name != id_name and name not in asked]
    time = find_time(table, free, slice(None) if id_name is None else table[id_name] == table[id_name][0], options)
    if clash := [name for name in (time.names if time else ()) if name in asked or name == id_name]:
        raise InputError(f"the column {quoted(clash[0])} is named as the time and as something else. Name it once.")
    table, times = _timed(table, time, options) if time else (_untimed(table, id_name, options), None)
    ids, id_names = _ids(table, id_name)
    free = [name for name in free if not time or name not in time.names]

    curve = None
    if options.layout == "curves" or (options.layout is None and not asked):
        curve = shapes.find_curve(free, times, False)
    numbers = Numbers(table, options)
    if curve:
        values = {name: column for name in curve.names if (column := numbers.column(name)) is not None}
        if others := [name for name in free if name not in values and name not in table.unnamed]:
            log.info(f"Left out as no part of the series: {listing(others, 8)}.")
    elif options.columns and (options.layout != "curves" or asked):
        values = numbers.of(
            list(dict.fromkeys(match_column(name, table.names, _NAMED) for name in options.columns)), True
        )
    else:
        values = numbers.of(free if times is None else without_labels(table, free, times), False)
    if times is None:
        times = pd.RangeIndex(len(table.lines)) if ids is None else pd.Index(pd.Series(ids).groupby(ids).cumcount())
    rows = Rows(times, values, table.lines, table.unit, ids, id_names)
    if not time and ends_with_sums(values.values()):
        warn(DataWarning, f"Skipped {table.place(-1)}, which holds the sum of the rows above it.")
        rows = rows.take(slice(-1))
    if options.layout == "curves" and not curve and values:
        curve = shapes.find_curve(list(values), times if time else None, True)
    if curve:
        rows = shapes.unrolled(rows if curve.offsets is not None else on_grid(rows, None), curve)
        rows = rows if asked else _chosen(rows, options)
    wordy = (name for name in free if ids is None and name not in values and is_text(table[name]))
    groups = next((name for name in wordy if 1 < len(set(table[name][:100_000]) - {""}) <= len(table.lines) / 2), None)
    if groups and not time:
        log.info(f"All rows are read as one series. If {quoted(groups)} names several, pass {flag('id', groups)}.")
    return rows, groups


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
    ids, times = matches("unique_id", table.names), matches("ds", table.names)
    return ids[0] if ids and times else None


def _ids(table: Table, name: str | None) -> tuple[IntArray | None, Array | None]:
    if name is None:
        return None, None
    if (empty := is_empty(table[name])).any():
        raise InputError(f"{table.place(empty.argmax())} has no id in the column {quoted(name)}. Fill it in.")
    codes, distinct = pd.factorize(table[name])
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
    if options.freq is not None:
        raise InputError(f"it has no column of time for {flag('freq')} to act on. Name one with {flag('time')}.")
    if options.time is None:
        log.info("No column holds the time, so the rows are taken as evenly spaced.")
    blank = np.all([is_empty(column) for column in table.columns], axis=0)
    if blank.any() and id_name is not None:
        return table.where(~blank)
    if blank.any():
        where = span(table.unit, table.lines[blank])
        warn(DataWarning, f"Each empty row is read as a gap ({where}). Delete any that only spaces the table.")
    return table


def _without_empty_end(rows: Rows) -> Rows:
    """The rows up to the last of each series that has any value, so that a forecast starts where the data ends."""
    lasts = np.flatnonzero(np.append(~rows.continues(), True))
    if not np.all([np.isnan(column[lasts]) for column in rows.values.values()], axis=0).any():
        return rows
    known = ~np.all([np.isnan(column) for column in rows.values.values()], axis=0)
    if not known.any():
        raise InputError("it has no values, only gaps. Check the export that made it.")
    starts = np.append(0, lasts[:-1] + 1)
    ends = np.maximum.reduceat(np.where(known, np.arange(len(rows)), -1), starts)
    keep = np.arange(len(rows)) <= np.repeat(ends, lasts - starts + 1)
    if rows.ids is not None and (ends < 0).any():
        warn(
            DataWarning,
            f"Left out for having no values: the series {listing(rows.id_names[rows.ids[starts[ends < 0]]], 8)}.",
        )
    log.info(f"Dropped {plural(len(keep) - keep.sum(), 'row')} with no values at the end.")
    return rows.take(keep if rows.ids is not None else slice(ends[0] + 1))


def _frame(rows: Rows) -> pd.DataFrame:
    values = {name: column if column.flags.writeable else column.copy() for name, column in rows.values.items()}
    if rows.ids is None:
        plain = rows.times.name is None and rows.times.dtype.kind == "i"
        return pd.DataFrame(values, pd.RangeIndex(len(rows)) if plain else rows.times, copy=len(values) > 50)
    if clash := {"unique_id", "ds"}.intersection(values):
        raise InputError(
            f"a column of values is named {listing(clash)}, which a frame of many series needs. Rename it."
        )
    ids = pd.Index(rows.id_names).take(rows.ids)
    return pd.DataFrame({"unique_id": ids, "ds": rows.times, **values}, copy=False)
