"""What is taken off users' data on the way in, and put back on results on the way out."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lagwise.core.saving import saved
from lagwise.core.types import Array


@saved("core.Labels")
@dataclass(frozen=True, eq=False)
class Labels:
    container: str  # "numpy", "pandas", or the module of another frame, such as "polars"
    flat: bool  # the data had one dimension
    index: pd.Index  # row positions where there were no labels
    columns: tuple[Any, ...]  # None for a column with no name
    time_column: str | None = None  # where a frame without an index keeps its dates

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
        return from_pandas(frame, self.container)


def from_pandas(frame: pd.DataFrame, container: str) -> Any:
    """The frame in another library's form, without needing pyarrow to get there."""
    if container in ("numpy", "pandas"):
        return frame
    import narwhals

    columns, zones = {}, {}
    for name, column in frame.items():
        if isinstance(column.dtype, pd.DatetimeTZDtype):
            zones[name] = str(column.dt.tz)
            column = column.dt.tz_convert(None)
        if column.dtype.kind == "M":
            columns[name] = column.to_numpy("datetime64[ns]" if column.dt.unit == "ns" else "datetime64[us]")
        else:
            columns[name] = column.to_numpy() if column.dtype.kind in "biuf" else column.tolist()
    backend: Any = container
    result = narwhals.from_dict(columns, backend=backend)
    zoned = [narwhals.col(name).dt.replace_time_zone("UTC").dt.convert_time_zone(zone) for name, zone in zones.items()]
    return (result.with_columns(zoned) if zoned else result).to_native()


def to_pandas(value: Any) -> tuple[Any, str] | None:
    """A polars or pyarrow frame or series as pandas', with its library's name; None for anything else."""
    if type(value).__module__.partition(".")[0] in ("builtins", "numpy", "pandas"):
        return None
    import narwhals

    native = narwhals.from_native(value, allow_series=True, pass_through=True)
    if isinstance(native, narwhals.LazyFrame):
        native = native.collect()

    def column(series: Any) -> pd.Series:
        zone = getattr(series.dtype, "time_zone", None)
        if zone is None:
            plain = series.cast(narwhals.Datetime("us")) if series.dtype == narwhals.Date else series
            return pd.Series(plain.to_numpy(), name=series.name or None)
        instants = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy()
        return pd.Series(instants, name=series.name).dt.tz_localize("UTC").dt.tz_convert(zone)

    if isinstance(native, narwhals.Series):
        return column(native), str(native.implementation.value)
    if isinstance(native, narwhals.DataFrame):
        return pd.DataFrame({name: column(native[name]) for name in native.columns}), str(native.implementation.value)
    return None
