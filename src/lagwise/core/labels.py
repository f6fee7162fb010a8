"""What is taken off users' data on the way in, and put back on results on the way out."""

import sys
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from lagwise.core.storage.schema import adding, saved
from lagwise.core.types import Array

# pandas has no type for a date alone. This unit stands for one, so that dates go back out as dates.
_DATE = np.dtype("datetime64[s]")


@saved("core.Labels", "container flat index columns time_column arrow_type", [adding(arrow_type=None)])
@dataclass(frozen=True, eq=False)
class Labels:
    container: str  # "numpy", "pandas", or the module of another frame, such as "polars"
    flat: bool  # the data had one dimension
    index: pd.Index  # row positions where there were no labels
    columns: tuple[Any, ...]  # None for a column with no name
    time_column: str | None = None  # where a frame without an index keeps its times
    arrow_type: str | None = None  # of those times, if the index does not show it; see `hidden_arrow_type`

    @property
    def named(self) -> bool:
        return None not in self.columns

    def names(self, stem: str) -> tuple[str, ...]:
        """A text name for each column; unnamed ones are called `y`, or `y1`, `y2` and so on."""
        if self.named:
            return tuple(str(column) for column in self.columns)
        return (stem,) if len(self.columns) == 1 else tuple(f"{stem}{i + 1}" for i in range(len(self.columns)))

    def wrap(self, values: Array, index: pd.Index | None = None) -> Any:
        """A copy of `values`, of shape (rows, columns), in the kind of container that the user passed."""
        values = np.array(values[:, 0] if self.flat else values)
        if self.container == "numpy":
            return values
        index = self.index if index is None else index
        if self.container != "pandas":
            return self._wrap_foreign(values, index)
        if self.flat:
            return pd.Series(values, index, name=self.columns[0], copy=False)
        return pd.DataFrame(values, index, pd.Index(list(self.columns)), copy=False)

    def _wrap_foreign(self, values: Array, index: pd.Index) -> Any:
        names = self.names("y")
        if self.flat:
            import narwhals

            backend: Any = self.container
            return narwhals.new_series(names[0] if self.named else "", values, backend=backend).to_native()
        frame = pd.DataFrame(values, columns=list(names))
        if self.time_column is not None:
            frame.insert(0, self.time_column, index)
        return self.foreign(frame, self.time_column)

    def foreign(self, frame: pd.DataFrame, time_column: str | None) -> Any:
        """The frame in the user's library, with its times in the type that theirs had."""
        table = from_pandas(frame, self.container)
        if self.arrow_type is None or time_column is None or self.container != "pyarrow":
            return table
        pyarrow = import_module("pyarrow")
        zone = getattr(table[time_column].type, "tz", None)
        original = pyarrow.date64() if self.arrow_type == "date64" else pyarrow.timestamp("s", zone)
        return _arrow_cast(table, pyarrow.field(time_column, original))


def hidden_arrow_type(value: Any, labels: Labels) -> str | None:
    """The type of a pyarrow table's times, if it is one of the two that come in as another."""
    if labels.container != "pyarrow" or labels.time_column is None:
        return None
    name = str(value.schema.field(labels.time_column).type)
    if name.startswith("date64"):
        return "date64"
    return "timestamp[s]" if name.startswith("timestamp[s") else None


def from_pandas(frame: pd.DataFrame, container: str) -> Any:
    """The frame in another library's form, without needing pyarrow to get there."""
    if container in ("numpy", "pandas"):
        return frame
    import narwhals

    backend: Any = container
    columns = {str(name): _foreign_column(column, backend).to_native() for name, column in frame.items()}
    return narwhals.from_dict(columns, backend=backend).to_native()


def _foreign_column(column: pd.Series, backend: Any) -> Any:
    import narwhals

    if isinstance(column.dtype, pd.DatetimeTZDtype):
        if backend == "pyarrow":  # which has its own names for fixed offsets, such as +05:30
            pyarrow = import_module("pyarrow")
            return narwhals.from_native(pyarrow.chunked_array([pyarrow.array(column)]), series_only=True)
        instants = _foreign_column(column.dt.tz_convert(None), backend)
        return instants.dt.replace_time_zone("UTC").dt.convert_time_zone(str(column.dt.tz))
    if column.dtype == _DATE:
        return narwhals.new_series("", column.to_numpy("datetime64[D]"), backend=backend)
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.astype(str)
    return narwhals.new_series(
        "", column.to_numpy() if column.dtype.kind in "biufMm" else column.tolist(), backend=backend
    )


def typed_like(frame: Any, original: Any, columns: list[str]) -> Any:
    """A frame in which these columns have their original types again, so that the two join.

    A column stays as it is if its values no longer fit that type, as with dates that came as text.
    """
    if isinstance(frame, pd.DataFrame):
        for name in original.columns.intersection(columns) if isinstance(original, pd.DataFrame) else ():
            if frame[name].dtype.kind + original[name].dtype.kind in ("MM", "mm", "ii", "iu"):
                with suppress(ValueError, TypeError):
                    typed = frame[name].astype(original[name].dtype)
                    frame = frame.assign(**{name: typed}) if (typed == frame[name]).all() else frame
        return frame
    import narwhals

    result = narwhals.from_native(frame)
    source = narwhals.from_native(_whole(original))
    schema = source.collect_schema()
    for name in columns:
        if result.schema[name].is_temporal() and schema[name] in (narwhals.String, narwhals.Categorical, narwhals.Enum):
            continue
        with suppress(Exception):  # each library has its own errors for a cast that fails
            if result.implementation.is_pyarrow():
                result = narwhals.from_native(_arrow_cast(result.to_native(), source.to_native().schema.field(name)))
            else:
                result = result.with_columns(narwhals.col(name).cast(schema[name]))
    return result.to_native()


def _arrow_cast(table: Any, field: Any) -> Any:
    """narwhals does not tell all of Arrow's types apart, such as string from large_string."""
    column = table[field.name]
    if import_module("pyarrow").types.is_dictionary(field.type):
        column = column.cast(field.type.value_type).dictionary_encode()
    return table.set_column(table.schema.get_field_index(field.name), field.name, column.cast(field.type))


def column_names(value: Any) -> list[Any]:
    """The names in a frame of any library, without computing a lazy one; none for what is not a frame."""
    if is_dask(value) or isinstance(value, pd.DataFrame):
        return list(value.columns)
    if _is_plain(value):
        return []
    import narwhals

    native = narwhals.from_native(_whole(value), pass_through=True)
    return native.collect_schema().names() if isinstance(native, narwhals.DataFrame | narwhals.LazyFrame) else []


def to_pandas(value: Any) -> tuple[Any, str] | None:
    """A polars or pyarrow frame or series as pandas', with its library's name; None for anything else."""
    if _is_plain(value):
        return None
    if is_dask(value):
        return value.compute(), "pandas"
    import narwhals

    native = narwhals.from_native(_whole(value), allow_series=True, pass_through=True)
    if isinstance(native, narwhals.LazyFrame):
        native = native.collect()
    if not isinstance(native, narwhals.Series | narwhals.DataFrame):
        return None
    container = str(native.implementation.value)
    if isinstance(native, narwhals.Series):
        return _pandas_column(native), container
    return pd.DataFrame({name: _pandas_column(native[name]) for name in native.columns}), container


def is_dask(value: Any) -> bool:
    dataframe = sys.modules.get("dask.dataframe")
    return dataframe is not None and isinstance(value, dataframe.DataFrame)


def _is_plain(value: Any) -> bool:
    plain = isinstance(value, pd.DataFrame | pd.Series)
    return plain or type(value).__module__.partition(".")[0] in ("builtins", "numpy", "pandas")


def _whole(value: Any) -> Any:
    """pyarrow's single chunks as the tables and columns that narwhals knows."""
    if (pyarrow := sys.modules.get("pyarrow")) is None:
        return value
    if isinstance(value, pyarrow.Array):
        return pyarrow.chunked_array([value])
    return pyarrow.table(value) if isinstance(value, pyarrow.RecordBatch) else value


def _hashable(cell: Any) -> Any:
    """A struct or a list as a tuple, so that a column of them can be compared, and then refused or ignored."""
    if isinstance(cell, dict | list):
        return tuple(map(_hashable, cell.values() if isinstance(cell, dict) else cell))
    return cell


def _pandas_column(series: Any) -> pd.Series:
    import narwhals

    if series.implementation.is_pyarrow() and series.to_native().type == "date64":  # which narwhals does not know
        series = narwhals.from_native(series.to_native().cast("date32"), series_only=True).alias(series.name)
    kind = series.dtype
    name = series.name or None
    if kind.is_nested() or kind in (narwhals.Time, narwhals.Object, narwhals.Unknown):
        return pd.Series([_hashable(cell) for cell in series.to_list()], dtype=object, name=name)
    if kind == narwhals.Date:
        return pd.Series(series.cast(narwhals.Datetime("ms")).to_numpy().astype(_DATE), name=name)
    if kind == narwhals.Datetime:
        naive = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None) if kind.time_zone else series
        times = pd.Series(naive.to_numpy(), name=name)
        times = times.dt.as_unit("ms") if times.dtype == _DATE else times
        return times.dt.tz_localize("UTC").dt.tz_convert(kind.time_zone) if kind.time_zone else times
    if kind == narwhals.Decimal or (kind == narwhals.Boolean and series.null_count()):
        series = series.cast(narwhals.Float64)
    elif kind in (narwhals.Categorical, narwhals.Enum):
        series = series.cast(narwhals.String)
    return pd.Series(series.to_numpy(), name=name)
