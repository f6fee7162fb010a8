"""Dask frames: bring each series into one partition, and work on it where it lies."""

import sys
from collections.abc import Callable
from typing import Any

import pandas as pd

from lagwise.core.errors import InputError, warn
from lagwise.core.labels import is_dask
from lagwise.workflow.many.long import ID, KEYS, TIME, as_pandas, input_columns
from lagwise.workflow.many.outcome import Report

_IS_FUTURE = "__lagwise_future__"


def lazy_table(frame: Any, future: Any, run: Callable[[pd.DataFrame, Any], Report], columns: list[str]) -> Any:
    """A Dask frame of the tables that `run` makes, which have an id, a time, and then the numbers in `columns`."""
    rows = _whole_series(frame, future)
    if rows.dtypes[TIME].kind not in "Mmiuf" and not isinstance(rows.dtypes[TIME], pd.PeriodDtype):
        raise InputError(
            f"frame's column {TIME!r} is of type {rows.dtypes[TIME]}, but Dask must know the type of the forecast's "
            "times in advance. Convert it with dask.dataframe.to_datetime, in future too."
        )
    number = complex if any(dtype.kind == "c" for dtype in rows.dtypes) else float
    empty = rows._meta[[ID, TIME]].reset_index(drop=True).assign(**{name: pd.Series(dtype=number) for name in columns})
    if empty.dtypes[TIME].kind in "iu":  # the times to come may not fit a narrow type
        empty = empty.astype({TIME: "int64"})
    return rows.map_partitions(_table_of, run, _Template(empty), meta=empty)


def collected(frame: Any, run: Callable[[pd.DataFrame], Report]) -> Report:
    """The reports of all partitions as one. Only the results come to the caller."""
    import dask

    parts = dask.compute(*(dask.delayed(_report_of)(part, run) for part in _whole_series(frame, None).to_delayed()))
    if not (reports := [report for report in parts if report is not None]):
        raise InputError("frame has no rows. Pass a row for each series and time.")
    tables = [report.table for report in reports if report.table is not None]
    return Report(
        pd.concat(tables, ignore_index=True) if tables else None,
        {name: reason for report in reports for name, reason in report.failures.items()},
        [warning for report in reports for warning in report.warnings],
        sum(report.total for report in reports),
    )


class _Template:
    """An empty table, wrapped so that Dask does not take it for data to be partitioned."""

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table


def _whole_series(frame: Any, future: Any) -> Any:
    """The rows of both frames, shuffled so that no series spans partitions."""
    import dask.dataframe

    if future is not None and not is_dask(future):
        future = dask.dataframe.from_pandas(as_pandas(future, "future")[0].reset_index(drop=True), npartitions=1)
    if future is None and frame.index.name == ID and ID not in frame.columns and frame.known_divisions:
        frame = frame.reset_index()  # Dask keeps equal labels of a sorted index together
        return frame[[*KEYS, *input_columns(frame, None)]]
    frame, future = _keys_as_columns(frame), None if future is None else _keys_as_columns(future)
    inputs = input_columns(frame, future)
    rows = frame[[*KEYS, *inputs]]
    if future is not None:
        later = future[[ID, TIME, *inputs]].assign(**{_IS_FUTURE: True})
        rows = dask.dataframe.concat([rows.assign(**{_IS_FUTURE: False}), later])
    return rows.shuffle(ID, npartitions=frame.npartitions)


def _keys_as_columns(frame: Any) -> Any:
    return frame.reset_index() if frame.index.name in {ID, TIME} - set(frame.columns) else frame


def _table_of(rows: pd.DataFrame, run: Callable[[pd.DataFrame, Any], Report], template: _Template) -> pd.DataFrame:
    future = None
    if _IS_FUTURE in rows:
        later, rows = rows[_IS_FUTURE].to_numpy(bool), rows.drop(columns=_IS_FUTURE)
        rows, future = rows[~later], rows[later]
    if rows.empty:
        return template.table.copy()
    report = run(_by_id(rows), future)
    report.give_warnings(give=_warn_the_caller)
    return template.table.copy() if report.table is None else report.table.astype({TIME: template.table[TIME].dtype})


def _report_of(rows: pd.DataFrame, run: Callable[[pd.DataFrame], Report]) -> Report | None:
    return None if rows.empty else run(_by_id(rows))


def _by_id(rows: pd.DataFrame) -> pd.DataFrame:
    """A shuffle leaves rows in the order in which they happened to arrive."""
    return rows.sort_values(ID, kind="stable")


def _warn_the_caller(category: Any, message: Any) -> None:
    """On a cluster's worker, Dask carries the warning to the client, which gives it."""
    try:
        distributed = sys.modules["distributed"]
        distributed.get_worker()
    except (KeyError, ValueError):
        warn(category, message)
    else:
        distributed.warn(message, category)
