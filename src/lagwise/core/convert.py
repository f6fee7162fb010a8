"""Turn one argument, whatever holds it, into a checked array of shape (rows, columns) and its labels."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from lagwise.core.errors import InputError, listing
from lagwise.core.inputs import Categories, find_categories, is_categorical, with_indicators
from lagwise.core.labels import Labels, hidden_arrow_type, to_pandas
from lagwise.core.types import Array

LARGEST = 1e150  # squares of larger values overflow


def convert(value: Any, name: str, gaps: bool = True) -> tuple[Array, Labels]:
    """Return a new float or complex array, in which NaN marks a missing value, and the labels taken off it."""
    values, labels = _converted(*_as_pandas(value, name), name, gaps)
    if arrow_type := hidden_arrow_type(value, labels):
        labels = replace(labels, arrow_type=arrow_type)
    return values, labels


def convert_inputs(value: Any, gaps: bool, categories: Categories | None = None) -> tuple[Array, Labels, Categories]:
    """`convert` for exog, whose columns of text become indicators: of the `categories` given, or else of their own."""
    value, container, time_column = _as_pandas(value, "exog")
    if isinstance(value, pd.DataFrame):
        categories = find_categories(value) if categories is None else categories
        value = with_indicators(value, categories)
    elif (column := _column_of_text(value, categories)) is not None:
        container = container if isinstance(value, pd.Series) else "numpy"
        frame = column.to_frame(next(iter(categories or ()), "u" if column.name is None else column.name))
        categories = categories or find_categories(frame)
        value = with_indicators(frame, categories)
    return *_converted(value, container, time_column, "exog", gaps), categories or {}


def _column_of_text(value: Any, categories: Categories | None) -> pd.Series | None:
    """A single column of categories, as a Series; None if it is anything else."""
    if categories is not None and len(categories) != 1:
        return None
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim == 1):
        if isinstance(value, np.ndarray) and value.dtype.kind not in "OU":
            return None
        value = pd.Series(value, dtype=object)
    return value if isinstance(value, pd.Series) and is_categorical(value) else None


def _as_pandas(value: Any, name: str) -> tuple[Any, str, str | None]:
    """A frame or a dict as pandas', with its library and the column of its times. Anything else stays as it is."""
    container = "pandas"
    time_column = None
    if (foreign := to_pandas(value)) is not None:
        value, container = foreign
        if isinstance(value, pd.DataFrame):
            dates = [column for column, dtype in value.dtypes.items() if dtype.kind == "M"]
            durations = [column for column, dtype in value.dtypes.items() if dtype.kind == "m"]
            if len(times := dates or durations) == 1:
                time_column = times[0]
                value = value.set_index(time_column)
    elif isinstance(value, Mapping):
        value = _frame_of(value, name)
    return value, container, time_column


def _converted(value: Any, container: str, time_column: str | None, name: str, gaps: bool) -> tuple[Array, Labels]:
    if isinstance(value, pd.Series):
        labels = Labels(container, True, value.index, (value.name,))
        values = _column(value, name)[:, None]
    elif isinstance(value, pd.DataFrame):
        labels = Labels(container, False, value.index, tuple(value.columns), time_column)
        values = _table(value, name)
    else:
        values = _array(value, name)
        flat = values.ndim == 1
        values = values[:, None] if flat else values
        labels = Labels("numpy", flat, pd.RangeIndex(len(values)), (None,) * values.shape[1])

    values = np.array(values, dtype=complex if values.dtype.kind == "c" else float, order="C")
    if not (np.abs(values) < LARGEST).all():
        _check_values(values, labels, name, gaps)
    return values, labels


def _frame_of(columns: Mapping[Any, Any], name: str) -> pd.DataFrame:
    try:
        return pd.DataFrame(dict(columns))
    except (ValueError, TypeError):
        raise InputError(
            f"{name} is a dict whose values are not columns of one length. Pass a list for each."
        ) from None


def _table(frame: pd.DataFrame, name: str) -> Array:
    if not frame.columns.is_unique:
        repeated = frame.columns[frame.columns.duplicated()].unique()
        raise InputError(f"{name} has more than one column named {listing(repeated)}. Rename or drop the repeats.")
    if all(isinstance(dtype, np.dtype) and dtype.kind in "iufc" for dtype in frame.dtypes):
        return frame.to_numpy()
    return np.column_stack([_column(column, f"{name}'s column {label!r}") for label, column in frame.items()])


def _column(series: pd.Series, place: str) -> Array:
    kind = series.dtype.kind
    if kind in "Mm" or isinstance(series.dtype, pd.PeriodDtype):
        raise InputError(f"{place} holds times, not values. Make it the index: .set_index({series.name!r}).")
    if kind in "biufc":
        return series.to_numpy() if isinstance(series.dtype, np.dtype) else series.to_numpy(float, na_value=np.nan)
    return _numbers(series.to_numpy(object), series.index, place)


def _array(value: Any, name: str) -> Array:
    if isinstance(value, np.ma.MaskedArray) and value.dtype.kind in "biufc":
        value = np.ma.filled(value.astype(np.result_type(value.dtype, float)), np.nan)
    try:
        values = np.asarray(value)
    except ValueError:
        lengths = sorted({len(row) if hasattr(row, "__len__") else 1 for row in value})
        raise InputError(
            f"{name} has rows of unequal length, from {lengths[0]} to {lengths[-1]} values. "
            "Pass rows of one length, with NaN for a missing value."
        ) from None
    if values.ndim == 0:
        hint = " To use a file, pass lagwise.read(path)." if isinstance(value, str) or hasattr(value, "suffix") else ""
        raise InputError(f"{name} is {value!r:.60}, not a series. Pass a list, an array or a frame.{hint}")
    if values.ndim > 2:
        raise InputError(f"{name} has shape {values.shape}. Pass one or two dimensions, with a row for each time.")
    if values.dtype.kind in "biufc":
        return values
    if values.dtype.kind in "Mm":
        raise InputError(f"{name} holds times, not values. Pass a pandas Series with the times as its index.")
    cells = np.asarray(value, dtype=object)
    return _numbers(cells.ravel(), np.repeat(np.arange(len(cells)), cells[:1].size), name).reshape(cells.shape)


def _numbers(cells: Array, rows: Any, place: str) -> Array:
    values = np.full(len(cells), np.nan, complex)
    for position, cell in enumerate(cells):
        if isinstance(cell, Number | np.bool_):
            values[position] = complex(cell)  # type: ignore[arg-type]
        elif cell is not None and cell is not pd.NA:
            raise InputError(
                f"{place} holds {cell!r:.60} at row {rows[position]}, which is not a number. "
                "Convert it, use NaN for a missing value, or leave the column out."
            )
    return values if values.imag.any() else values.real


def _check_values(values: Array, labels: Labels, name: str, gaps: bool) -> None:
    def place(found: Array) -> str:
        row, column = np.argwhere(found)[0]
        where = "" if labels.flat else f" in column {labels.names(name)[column]!r}"
        return f"at row {labels.index[row]}{where}"

    if (infinite := np.isinf(values)).any():
        remedy = "with NaN to mark a missing value, or with a number" if gaps else "with a number"
        raise InputError(f"{name} is infinite {place(infinite)}. Replace the value {remedy}.")
    if (huge := np.abs(values) >= LARGEST).any():
        raise InputError(f"{name} passes {LARGEST:g} {place(huge)}, so its square overflows. Use larger units.")
    if not gaps:
        raise InputError(
            f"{name} has a missing value {place(np.isnan(values))}. Only the outputs may have missing values: "
            "fill it, for example by interpolation."
        )
    values[np.isnan(values)] = np.nan  # a missing complex value is then NaN in its real part, where kernels look
