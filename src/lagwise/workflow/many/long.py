"""Check a frame in the long format, once for all its series, and turn it into a panel."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lagwise.core.errors import InputError, listing, log
from lagwise.core.inputs import Categories, with_indicators
from lagwise.core.labels import column_names, is_dask, to_pandas
from lagwise.core.time.index import as_times, time_text
from lagwise.core.types import Array, IntArray
from lagwise.workflow.many.panel import Panel, shared_calendar
from lagwise.workflow.many.texts import TextColumn, text_column

ID, TIME, VALUE = KEYS = "unique_id", "ds", "y"


def is_long(frame: Any) -> bool:
    if isinstance(frame, pd.DataFrame):
        return ID in frame.columns or ID in frame.index.names
    return ID in column_names(frame) or (is_dask(frame) and frame.index.name == ID)


def as_pandas(frame: Any, name: str) -> tuple[pd.DataFrame, str]:
    """The frame as pandas', with its keys among its columns, and the name of the library that it came in."""
    table, container = to_pandas(frame) or (frame, "pandas")
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"{name} is of type {type(frame).__name__}, not a table. Pass a pandas, polars, pyarrow or Dask frame "
            f"with a row for each series and time."
        )
    in_index = [key for key in (ID, TIME) if key in table.index.names and key not in table.columns]
    return table.reset_index(in_index) if in_index else table, container


def require_columns(frame: Any, needed: Iterable[Any], name: str) -> None:
    if not frame.columns.is_unique:
        repeated = frame.columns[frame.columns.duplicated()].unique()
        raise InputError(f"{name} has more than one column named {listing(repeated)}. Rename or drop the repeats.")
    if missing := [column for column in needed if column not in frame.columns]:
        remedy = "rename or add what is missing"
        if VALUE in missing and ID in missing:
            melt = "frame.melt(time_column, var_name='unique_id', value_name='y')"
            remedy = f"if each column is a series, use {melt}, and {remedy}"
        raise InputError(
            f"{name} has no column {listing(missing)}; it has {listing(frame.columns)}. "
            f"It needs {listing(needed)}: {remedy}."
        )


def input_columns(frame: Any, future: Any) -> list[Any]:
    """Check the columns of both frames, and return those that are numeric inputs."""
    require_columns(frame, KEYS, "frame")
    inputs = [name for name, dtype in frame.dtypes.items() if name not in KEYS and dtype.kind in "biufc"]
    if future is not None:
        if not inputs and not set(text_columns(frame)) & set(future.columns):
            raise InputError("future is given, but frame has no inputs. Add their past to frame, or leave future out.")
        require_columns(future, [ID, TIME, *inputs], "future")
    return inputs


def text_columns(frame: Any) -> list[Any]:
    return [name for name, dtype in frame.dtypes.items() if name not in KEYS and dtype.kind in "OU"]


def survey_texts(frame: pd.DataFrame, future: pd.DataFrame | None, needs_future: bool) -> dict[Any, TextColumn]:
    """What `text_inputs` needs to know of these series."""
    input_columns(frame, future)
    if frame.empty or not (names := text_columns(frame)):
        return {}
    series = pd.factorize(frame[ID], use_na_sentinel=False)[0]
    if future is not None:
        return {name: text_column(frame[name], series, name in future.columns) for name in names}
    known_ahead = not needs_future or _each_ends_without_y(frame, series)
    return {name: text_column(frame[name], series, known_ahead) for name in names}


def _each_ends_without_y(frame: pd.DataFrame, series: IntArray) -> bool:
    last_rows = pd.Series(_read_times(frame, "frame")[0]).groupby(series).idxmax()
    return bool(frame[VALUE].iloc[last_rows].isna().all())


def read_panel(frame: pd.DataFrame, future: pd.DataFrame | None, categories: Categories) -> Panel:
    """The series in the order of their first rows, each sorted by time. Faults of the table as a whole are raised."""
    numeric = input_columns(frame, future)
    inputs = [name for name in frame.columns if name in numeric or name in categories]
    if unused := [name for name in frame.columns if name not in (*KEYS, *inputs)]:
        log.info("Leaving out %s: not an input.", listing(unused))
    if frame.empty:
        raise InputError("frame has no rows. Pass a row for each series and time.")
    series, ids = pd.factorize(frame[ID])
    if series.min() < 0:
        raise InputError(f"frame has no {ID} at row {frame.index[series.argmin()]}. Name its series, or drop the row.")
    ticks, times = _read_times(frame, "frame")
    y = _numbers(frame, [VALUE], "frame")
    exog, exog_columns = _inputs(frame, inputs, categories, "frame")
    rows = _Rows(series, ticks, y, exog).in_order(len(times))
    _require_one_row_a_time(rows.series, rows.ticks, ids, times, "frame")
    starts = rows.starts(len(ids))
    lengths = np.diff(starts)

    if future is not None:
        later_series, later_times, later = _read_future(future, ids, times[rows.ticks[starts[1:] - 1]])
        later_exog = _inputs(later, inputs, categories, "future")[0]
        rows, times = _extended(rows, times, later_series, later_times, later_exog)
        starts = rows.starts(len(ids))
    elif inputs:
        after_values = np.where(np.isnan(rows.y[:, 0]), 0, np.arange(1, len(y) + 1))
        lengths = np.maximum(np.maximum.reduceat(after_values, starts[:-1]) - starts[:-1], 0)
    ends = starts[:-1] + lengths
    return Panel(ids, starts, ends, rows.y, rows.exog, exog_columns, categories, rows.ticks, *shared_calendar(times))


class _Rows(NamedTuple):
    series: IntArray  # each row's place among the ids
    ticks: IntArray  # and among the distinct times
    y: Array
    exog: Array

    def in_order(self, times: int) -> "_Rows":
        order = _order(self.series, self.ticks, times)
        return _Rows(*(column[order] for column in self))

    def starts(self, ids: int) -> IntArray:
        return np.searchsorted(self.series, np.arange(ids + 1))


def _extended(rows: _Rows, times: pd.Index, series: IntArray, later: pd.Index, exog: Array) -> tuple[_Rows, pd.Index]:
    """The rows with those of the future inputs, and the distinct times of both."""
    if np.iscomplexobj(exog) and not (np.iscomplexobj(rows.y) or np.iscomplexobj(rows.exog)):
        raise InputError("future is complex, but frame is real. Pass real inputs.")
    places, all_times = times.append(later).factorize(sort=True)
    past = rows._replace(ticks=places[rows.ticks])
    future = _Rows(series, places[len(times) :], np.full((len(series), 1), np.nan), exog)
    return _Rows(*map(np.concatenate, zip(past, future, strict=True))).in_order(len(all_times)), all_times


def _inputs(frame: pd.DataFrame, inputs: list[Any], categories: Categories, name: str) -> tuple[Array, tuple[Any, ...]]:
    """The inputs as numbers, with indicators in the place of each column of text, and their names."""
    if not categories:
        return _numbers(frame, inputs, name), tuple(inputs)
    parts = []
    columns = []
    for label in inputs:
        if label in categories:
            codes, cells = pd.factorize(frame[label], use_na_sentinel=False)
            indicators = with_indicators(pd.Series(cells).to_frame(label), categories)
            parts.append(indicators.to_numpy(float)[codes])
            columns += list(indicators.columns)
        else:
            parts.append(_numbers(frame, [label], name))
            columns.append(label)
    return np.hstack(parts), tuple(columns)


def _read_future(future: pd.DataFrame, ids: pd.Index, last: pd.Index) -> tuple[IntArray, pd.Index, pd.DataFrame]:
    """The rows that come after the `last` time of one of `ids`, with the series and the time of each."""
    series = ids.get_indexer(pd.Index(future[ID]))
    future = future[series >= 0]
    series = series[series >= 0]
    if future.empty:
        return series, last[:0], future
    ticks, times = _read_times(future, "future")
    order = _order(series, ticks, len(times))
    _require_one_row_a_time(series[order], ticks[order], ids, times, "future")
    try:
        later = np.asarray(times[ticks] > last[series])
    except (TypeError, ValueError):
        raise InputError(
            f"{TIME} is of type {times.dtype} in future, but {last.dtype} in frame. Give both the same type."
        ) from None
    if isinstance(times, pd.DatetimeIndex) and isinstance(last, pd.DatetimeIndex):
        times = (times.tz_convert(last.tz) if last.tz else times).as_unit(last.unit)
    return series[later], times[ticks[later]], future[later]


def _read_times(frame: pd.DataFrame, name: str) -> tuple[IntArray, pd.Index]:
    """Each row's place among the distinct times, and those times in rising order."""
    codes, labels = pd.factorize(frame[TIME])
    if codes.min() < 0:
        raise InputError(f"{name} has no {TIME} {_place(frame, int(codes.argmin()))}. Drop that row, or date it.")
    times = as_times(_plain(labels))
    if times is None or times.hasnans or (times.dtype.kind == "f" and np.isinf(times).any()):
        raise InputError(
            f"{name}'s column {TIME!r} holds labels such as {str(labels[0])!r:.60}, not all of which are dates or "
            "finite numbers. Convert it with pandas.to_datetime, or number the rows."
        )
    places, times = times.factorize(sort=True)
    return places[codes], times


def _plain(labels: pd.Index) -> pd.Index:
    """Categories, nullable and Arrow types, and narrow integers as the types that core knows for times."""
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex):
        return labels
    return pd.Index(labels.tolist(), tupleize_cols=False)


def _order(series: IntArray, ticks: IntArray, times: int) -> Any:
    """What sorts the rows by series and time: an array, or, to spare a copy, a slice if they are sorted already."""
    keys = series * times + ticks
    return slice(None) if (keys[1:] > keys[:-1]).all() else np.argsort(keys, kind="stable")


def _require_one_row_a_time(series: IntArray, ticks: IntArray, ids: pd.Index, times: pd.Index, name: str) -> None:
    repeats = np.flatnonzero((series[1:] == series[:-1]) & (ticks[1:] == ticks[:-1]))
    if len(repeats):
        first = repeats[0]
        others = ids[np.unique(series[repeats])[1:]]
        raise InputError(
            f"{name} repeats {TIME} {time_text(times[[ticks[first]]])[0]} within the id {str(ids[series[first]])!r}"
            f"{f', and other times within {listing(others, 5)}' if len(others) else ''}. "
            "Keep one row for each id and time, by dropping or adding up the repeats."
        )


def _numbers(frame: pd.DataFrame, columns: list[Any], name: str) -> Array:
    parts = []
    for label in columns:
        column = frame[label]
        if column.dtype.kind in "Mm":
            raise InputError(f"{name}'s column {label!r} holds times, not values. Pass numbers.")
        if column.dtype.kind not in "biufc":
            cells = column
            column = pd.to_numeric(cells.astype(object), errors="coerce")
            if (wrong := (column.isna() & cells.notna()).to_numpy()).any():
                row = int(wrong.argmax())
                raise InputError(
                    f"{name}'s column {label!r} holds {cells.iloc[row]!r:.60} {_place(frame, row)}, which is not a "
                    "number. Convert it, or use NaN for a missing value."
                )
        if column.dtype.kind == "c":
            parts.append(np.where(column.isna(), np.nan, column.to_numpy(complex)))  # NaN where kernels look for it
        else:
            parts.append(column.to_numpy(float, na_value=np.nan))
    return np.column_stack(parts) if parts else np.empty((len(frame), 0))


def _place(frame: pd.DataFrame, row: int) -> str:
    return f"at row {frame.index[row]}, in the id {str(frame[ID].iloc[row])!r}"
