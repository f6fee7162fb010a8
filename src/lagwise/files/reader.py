"""From a file to a clean frame: the steps in their order."""

import os
from collections.abc import Iterable, Sequence
from typing import IO, Any

import numpy as np
import pandas as pd

from lagwise.core.errors import InputError, listing
from lagwise.files.formats import source
from lagwise.files.formats.decoding import as_utf8
from lagwise.files.formats.text import read_text
from lagwise.files.messages import flag
from lagwise.files.options import Options, checked
from lagwise.files.rows import Rows
from lagwise.files.structure.layout import rows_of
from lagwise.files.table import Table
from lagwise.files.time.grid import on_grid, without_empty_end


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
    aggregate: str | None = None,
    exog: str | Sequence[str] | None = None,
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
        The step of the result, such as "15min", "D" or "MS". Rows within one step are aggregated.
    missing : number, str or list of them, optional
        More signs for a missing value, such as -999.
    layout : {"columns", "curves", "transposed"}, optional
        A series in each column; one series with a year or a day in each row; or a series in each row.
    aggregate : {"mean", "sum", "last", "count"}, optional
        What the rows within one step become; by default their mean. Under sum and count, a step with no rows is zero.
    exog : str or list of str, optional
        The columns that are inputs, which follow `columns`. One of text is kept, as categories. Under sum and count
        they are still averaged, as a price should be.

    Returns
    -------
    DataFrame
        Float or complex columns on a rising, evenly spaced index, with NaN for missing values and absent rows.
        With ids, the columns unique_id and ds come first, and each series is evenly spaced.

    Raises
    ------
    InputError
        If the file cannot be read without an unsafe guess. The message gives the line and the option to pass.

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
        aggregate=aggregate,
        exog=exog,
    )
    try:
        rows = on_grid(rows_of(_table(path, options), options), options.freq, options.aggregate)
        return _frame(without_empty_end(rows, may_be_plan=bool(options.columns and not options.exog)))
    except InputError as error:
        raise InputError(f"Cannot read {source.name_of(path)}: {error}") from None


def _table(path: Any, options: Options) -> Table:
    data, decoded = source.fetch(path)
    kind = "text" if decoded else source.kind_of(data)
    if kind == "workbook":
        from lagwise.files.formats.workbook import read_workbook

        return read_workbook(data, options)
    if options.sheet is not None:
        raise InputError(f"it is not a workbook, so it has no sheets. Leave out {flag('sheet')}.")
    if kind == "parquet":
        from lagwise.files.formats.parquet import read_parquet

        return read_parquet(data)
    return read_text(as_utf8(data, None if decoded else options.encoding), options)


def _frame(rows: Rows) -> pd.DataFrame:
    values: dict[str, Any] = {
        name: column if column.flags.writeable else column.copy() for name, column in rows.values.items()
    }
    for name, labels in rows.categories.items():
        values[name] = pd.Categorical.from_codes(np.nan_to_num(values[name]).astype(np.int64) - 1, labels[1:])
    if rows.ids is None:
        plain = rows.times.name is None and rows.times.dtype.kind == "i"
        return pd.DataFrame(values, pd.RangeIndex(len(rows)) if plain else rows.times, copy=len(values) > 50)
    if clash := {"unique_id", "ds"}.intersection(values):
        raise InputError(
            f"a column of values is named {listing(clash)}, which a frame of many series needs. Rename it."
        )
    ids = pd.Index(rows.id_names).take(rows.ids)
    return pd.DataFrame({"unique_id": ids, "ds": rows.times, **values}, copy=False)
