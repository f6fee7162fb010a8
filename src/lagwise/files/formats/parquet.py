"""Read a Parquet file into a table."""

from typing import Any

import numpy as np
import pandas as pd

from lagwise.core.errors import InputError
from lagwise.files import limits
from lagwise.files.formats.dialect import check_size
from lagwise.files.formats.source import too_large
from lagwise.files.structure.header import distinct_names, tidy
from lagwise.files.table import Table

_UNNAMED_INDEX = "__index_level_"


def read_parquet(data: bytes) -> Table:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise InputError("Parquet needs pyarrow. Install it with: pip install 'lagwise[parquet]'") from None
    try:
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(data))
        _check_size(file.metadata)
        stored = file.read(use_threads=False)
        stored.validate(full=True)
        columns = list(zip(stored.column_names, map(_column, stored.columns), strict=True))
        index = _pandas_index(stored, columns)
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, TypeError, KeyError, OverflowError, AttributeError) as error:
        raise InputError(f"the Parquet file is damaged ({error!s:.80}). Fetch or save it again.") from None
    if not columns or not stored.num_rows:
        raise InputError("it has a header but no rows. Check the export that made it.")
    labels = {name for name, _ in index}
    columns = index + [(name, column) for name, column in columns if name not in labels]
    names, unnamed = distinct_names(["" if name.startswith(_UNNAMED_INDEX) else tidy(name) for name, _ in columns])
    lines = np.arange(1, stored.num_rows + 1)
    marked = names[len(index) - 1] if index else None
    return Table(names, [column for _, column in columns], lines, "row", unnamed=unnamed, index=marked)


def _pandas_index(stored: Any, columns: list[tuple[str, Any]]) -> list[tuple[str, Any]]:
    """The levels of the index that pandas noted. A range is kept in the note alone, and not as a column."""
    levels = []
    for level in (stored.schema.pandas_metadata or {}).get("index_columns", ()):
        if isinstance(level, str):
            levels += [(name, column) for name, column in columns if name == level]
            continue
        labels = range(level["start"], level["stop"], level["step"])
        says_more = level["name"] is not None or labels != range(stored.num_rows)
        # The note outlives a filter on the rows by another program.
        if says_more and len(labels) == stored.num_rows and level["name"] not in stored.column_names:
            levels.append((str(level["name"] or _UNNAMED_INDEX), np.arange(labels.start, labels.stop, labels.step)))
    return levels


def _check_size(metadata: Any) -> None:
    check_size(0, metadata.num_columns)
    groups = [metadata.row_group(group) for group in range(metadata.num_row_groups)]
    rows = max(metadata.num_rows, sum(group.num_rows for group in groups))
    if rows > limits.MAX_ROWS or rows * metadata.num_columns > limits.MAX_CELLS:
        raise InputError(
            f"it has {rows:,} rows of {metadata.num_columns:,} columns, and the limits are {limits.MAX_ROWS:,} rows "
            f"and {limits.MAX_CELLS:,} cells. Split it."
        )
    if sum(group.total_byte_size for group in groups) > limits.MAX_FILE_BYTES:
        raise too_large(" once unpacked")


def _column(stored: Any) -> Any:
    import pyarrow
    from pyarrow import types

    kind = stored.type
    if getattr(kind, "extension_name", "") == "pandas.period":
        return pd.PeriodIndex(stored.to_pandas()).to_timestamp()
    if types.is_date(kind) or types.is_timestamp(kind):
        unit = "ns" if types.is_timestamp(kind) and kind.unit == "ns" else "us"
        zone = kind.tz if types.is_timestamp(kind) else None
        return pd.DatetimeIndex(stored.cast(pyarrow.timestamp(unit, zone), safe=False).to_pandas())
    if types.is_time(kind):
        stored = stored.cast(pyarrow.string())  # Python's times stop at microseconds
    if types.is_duration(kind):
        return stored.to_pandas().to_numpy() / np.timedelta64(1, "s")
    if types.is_integer(kind) and not stored.null_count:
        return stored.to_numpy()
    if types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind) or types.is_boolean(kind):
        return stored.cast(pyarrow.float64(), safe=False).to_numpy()
    return np.array(["" if cell is None else str(cell).strip() for cell in stored.to_pylist()], object)
