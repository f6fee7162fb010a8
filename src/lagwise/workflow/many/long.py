"""Check a frame in the long format, once for all its series, and turn it into a panel."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from lagwise.core.errors import DataWarning, InputError, listing, log, warn
from lagwise.core.labels import column_names, is_dask, to_pandas
from lagwise.core.time.index import as_times, time_text
from lagwise.core.types import Array, IntArray
from lagwise.workflow.many.panel import Panel, shared_calendar

ID, TIME, VALUE = KEYS = "unique_id", "ds", "y"
_MELT = "if each column is a series, use frame.melt(time_column, var_name='unique_id', value_name='y'), and "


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
        raise InputError(
            f"{name} has no column {listing(missing)}; it has {listing(frame.columns)}. It needs {listing(needed)}: "
            f"{_MELT if VALUE in missing and ID in missing else ''}rename or add what is missing."
        )


def input_columns(frame: Any, future: Any) -> list[Any]:
    """Check the columns of both frames, and return those that are inputs."""
    require_columns(frame, KEYS, "frame")
    others = {name: dtype for name, dtype in frame.dtypes.items() if name not in KEYS}
    inputs = [name for name, dtype in others.items() if dtype.kind in "biufc"]
    if unused := [name for name in others if name not in inputs]:
        log.info("Leaving out %s: only numeric columns are inputs.", listing(unused))
    if future is not None:
        if not inputs:
            raise InputError(
                "future is given, but frame has no inputs. Add their past to frame, as columns of a numeric type, "
                "or leave future out."
            )
        require_columns(future, [ID, TIME, *inputs], "future")
    return inputs


def read_panel(frame: pd.DataFrame, future: pd.DataFrame | None = None) -> Panel:
    """The series in the order of their first rows, each sorted by time. Faults of the table as a whole are raised."""
    inputs = input_columns(frame, future)
    if frame.empty:
        raise InputError("frame has no rows. Pass a row for each series and time.")
    series, ids = pd.factorize(frame[ID])
    if series.min() < 0:
        raise InputError(f"frame has no {ID} at row {frame.index[series.argmin()]}. Name its series, or drop the row.")
    ticks, times = _read_times(frame, "frame")
    y, exog = _numbers(frame, [VALUE], "frame"), _numbers(frame, inputs, "frame")
    _require_one_row_a_time(series, ticks, ids, times, "frame", order := _order(series, ticks, len(times)))
    _warn_of_unused(frame, inputs, series)
    series, ticks, y, exog = series[order], ticks[order], y[order], exog[order]
    starts = np.searchsorted(series, np.arange(len(ids) + 1))
    lengths = np.diff(starts)

    if future is not None:
        later_series, later_times, later_exog = _read_future(future, inputs, ids, times[ticks[starts[1:] - 1]])
        if later_exog.dtype.kind == "c" and not (np.iscomplexobj(y) or np.iscomplexobj(exog)):
            raise InputError("future is complex, but frame is real. Pass real inputs.")
        places, times = times.append(later_times).factorize(sort=True)
        ticks = np.concatenate([places[ticks], places[len(places) - len(later_times) :]])
        series = np.concatenate([series, later_series])
        order = _order(series, ticks, len(times))
        y = np.concatenate([y, np.full((len(later_series), 1), np.nan)])[order]
        ticks, exog = ticks[order], np.concatenate([exog, later_exog])[order]
        starts = np.searchsorted(series[order], np.arange(len(ids) + 1))
    elif inputs:
        after_values = np.where(np.isnan(y[:, 0]), 0, np.arange(1, len(y) + 1))
        lengths = np.maximum(np.maximum.reduceat(after_values, starts[:-1]) - starts[:-1], 0)
    return Panel(ids, starts, starts[:-1] + lengths, y, exog, tuple(inputs), ticks, *shared_calendar(times))


def _warn_of_unused(frame: pd.DataFrame, inputs: list[Any], series: IntArray) -> None:
    """A column that is fixed for each id only describes it. One that changes was probably meant as an input."""
    changing = []
    for name in frame.columns.difference([*KEYS, *inputs], sort=False):
        with suppress(TypeError):  # cells such as lists cannot be compared
            if frame[name].dtype.kind != "M" and frame[name].groupby(series).nunique().max() > 1:
                changing.append(name)
    if changing:
        warn(
            DataWarning,
            f"Leaving out {listing(changing)}: only numeric columns are inputs. "
            "Convert an input, as with pandas.to_numeric or pandas.get_dummies, and drop what is none.",
        )


def _read_future(
    future: pd.DataFrame, inputs: list[Any], ids: pd.Index, last: pd.Index
) -> tuple[IntArray, pd.Index, Array]:
    """The series, the time and the inputs of the rows that come after the `last` time of one of `ids`."""
    series = ids.get_indexer(pd.Index(future[ID]))
    future, series = future[series >= 0], series[series >= 0]
    if future.empty:
        return series, last[:0], np.empty((0, len(inputs)))
    ticks, times = _read_times(future, "future")
    _require_one_row_a_time(series, ticks, ids, times, "future", _order(series, ticks, len(times)))
    try:
        later = np.asarray(times[ticks] > last[series])
    except (TypeError, ValueError):
        raise InputError(
            f"{TIME} is of type {times.dtype} in future, but {last.dtype} in frame. Give both the same type."
        ) from None
    if isinstance(times, pd.DatetimeIndex) and isinstance(last, pd.DatetimeIndex):
        times = (times.tz_convert(last.tz) if last.tz else times).as_unit(last.unit)
    return series[later], times[ticks[later]], _numbers(future, inputs, "future")[later]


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


def _require_one_row_a_time(
    series: IntArray, ticks: IntArray, ids: pd.Index, times: pd.Index, name: str, order: Any
) -> None:
    series, ticks = series[order], ticks[order]
    repeats = np.flatnonzero((series[1:] == series[:-1]) & (ticks[1:] == ticks[:-1]))
    if len(repeats):
        first, others = repeats[0], ids[np.unique(series[repeats])[1:]]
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
            cells, column = column, pd.to_numeric(column.astype(object), errors="coerce")
            if (wrong := (column.isna() & cells.notna()).to_numpy()).any():
                row = int(wrong.argmax())
                raise InputError(
                    f"{name}'s column {label!r} holds {cells.iloc[row]!r:.60} {_place(frame, row)}, which is not a "
                    "number. Convert it, or use NaN for a gap."
                )
        if column.dtype.kind == "c":
            parts.append(np.where(column.isna(), np.nan, column.to_numpy(complex)))  # NaN where kernels look for it
        else:
            parts.append(column.to_numpy(float, na_value=np.nan))
    return np.column_stack(parts) if parts else np.empty((len(frame), 0))


def _place(frame: pd.DataFrame, row: int) -> str:
    return f"at row {frame.index[row]}, in the id {str(frame[ID].iloc[row])!r}"
