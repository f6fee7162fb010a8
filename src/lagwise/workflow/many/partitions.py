"""Dask frames: bring each series into one partition, and work on it where it lies.

Only what all partitions must share passes between workers: the categories of text, the calendar, the sample that a
pool learns from, and the model that comes of it. A job that needs none of these runs each partition on its own.
"""

import sys
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import pandas as pd

from lagwise.core.errors import InputError, held_warnings, warn
from lagwise.core.inputs import Categories
from lagwise.core.labels import is_dask
from lagwise.core.parallel import serial
from lagwise.workflow.many.job import Job
from lagwise.workflow.many.long import ID, KEYS, TIME, as_pandas, input_columns, text_columns
from lagwise.workflow.many.outcome import Report
from lagwise.workflow.many.panel import Panel, shared_calendar
from lagwise.workflow.many.pooling import Drawn, Plan, Pools, Roster
from lagwise.workflow.many.texts import TextColumn, text_inputs

_Result = TypeVar("_Result")
_IS_FUTURE = "__lagwise_future__"


def lazy_table(frame: Any, future: Any, job: Job, columns: list[str]) -> Any:
    """A Dask frame of the job's tables, which have an id, a time, and then the numbers in `columns`."""
    import dask.dataframe

    rows, steps = _whole_series(frame, future, job)
    if rows.dtypes[TIME].kind not in "Mmiuf" and not isinstance(rows.dtypes[TIME], pd.PeriodDtype):
        raise InputError(
            f"frame's column {TIME!r} is of type {rows.dtypes[TIME]}, but Dask must know the type of the forecast's "
            "times in advance. Convert it with dask.dataframe.to_datetime, in future too."
        )
    number = complex if any(dtype.kind == "c" for dtype in rows.dtypes) else float
    empty = rows._meta[[ID, TIME]].reset_index(drop=True).assign(**{name: pd.Series(dtype=number) for name in columns})
    if empty.dtypes[TIME].kind in "iu":  # the times to come may not fit a narrow type
        empty = empty.astype({TIME: "int64"})
    tables = [_task(_Table(empty).of, report) for report in _reports(rows, steps)]
    return dask.dataframe.from_delayed(tables, meta=empty, verify_meta=False)


def collected(frame: Any, job: Job) -> Report:
    """The reports of all partitions as one. Only the results come to the caller."""
    import dask

    parts = dask.compute(*_reports(*_whole_series(frame, None, job)))
    if not (reports := [report for report in parts if report is not None]):
        raise InputError("frame has no rows. Pass a row for each series and time.")
    tables = [report.table for report in reports if report.table is not None]
    return Report(
        pd.concat(tables, ignore_index=True) if tables else None,
        {name: reason for report in reports for name, reason in report.failures.items()},
        [warning for report in reports for warning in report.warnings],
        sum(report.total for report in reports),
    )


def _whole_series(frame: Any, future: Any, job: Job) -> tuple[Any, "_Steps"]:
    """The rows of both frames, shuffled so that no series spans partitions, as it may even with known divisions."""
    import dask.dataframe

    if future is not None and not is_dask(future):
        future = dask.dataframe.from_pandas(as_pandas(future, "future")[0].reset_index(drop=True), npartitions=1)
    frame = _keys_as_columns(frame)
    future = None if future is None else _keys_as_columns(future)
    inputs = input_columns(frame, future)
    texts = text_columns(frame)
    rows = frame[[name for name in frame.columns if name in (*KEYS, *inputs, *texts)]]
    ahead = None
    if future is not None:
        ahead = [ID, TIME, *inputs, *(name for name in texts if name in future.columns)]
        later = future[ahead].assign(**{_IS_FUTURE: True})
        rows = dask.dataframe.concat([rows.assign(**{_IS_FUTURE: False}), later])
    return rows.shuffle(ID, npartitions=frame.npartitions), _Steps(job, ahead, bool(texts))


def _keys_as_columns(frame: Any) -> Any:
    return frame.reset_index() if frame.index.name in {ID, TIME} - set(frame.columns) else frame


def _reports(rows: Any, steps: "_Steps") -> list[Any]:
    """A lazy report for each partition, which is None if it is empty."""
    parts = rows.to_delayed()
    categories = _task(text_inputs, [_task(steps.survey, part) for part in parts]) if steps.has_texts else {}
    panels = [_task(steps.read, part, categories) for part in parts]
    if not steps.job.pools:
        return [_task(steps.work, panel, None) for panel in panels]
    calendar = _task(_common_calendar, [_task(_calendar_of, panel) for panel in panels])
    panels = [_task(_on_calendar, panel, calendar) for panel in panels]
    plan = _task(steps.plan, [_task(steps.roster, panel) for panel in panels])
    pools = _task(steps.train, plan, [_task(steps.draw, panel, plan) for panel in panels])
    return [_task(steps.work, panel, pools) for panel in panels]


def _task(function: Callable[..., Any], *arguments: Any) -> Any:
    import dask

    return dask.delayed(_heard, pure=False)(function, *arguments)


def _heard(function: Callable[..., _Result], *arguments: Any) -> _Result:
    """Call on one thread, with the warnings brought to the caller."""
    with serial(), held_warnings() as held:
        result = function(*arguments)
    for category, message in held:
        _warn_the_caller(category, message)
    return result


class _Steps(NamedTuple):
    """A job's steps, for partitions, any of which may be empty."""

    job: Job
    future_columns: list[Any] | None
    has_texts: bool

    def survey(self, rows: pd.DataFrame) -> dict[Any, TextColumn]:
        frame, future = self._split(rows)
        return {} if frame.empty else self.job.survey(frame, future)

    def read(self, rows: pd.DataFrame, categories: Categories) -> Panel | None:
        frame, future = self._split(rows)
        # A shuffle leaves rows in the order in which they happened to arrive.
        return None if frame.empty else self.job.read(frame.sort_values(ID, kind="stable"), future, categories)

    def roster(self, panel: Panel | None) -> Roster | None:
        return None if panel is None else self.job.pooling.roster(panel)

    def plan(self, rosters: list[Roster | None]) -> Plan:
        present = [roster for roster in rosters if roster is not None]
        return self.job.pooling.plan(present) if present else Plan({}, {})

    def draw(self, panel: Panel | None, plan: Plan) -> list[Drawn]:
        return [] if panel is None else self.job.pooling.draw(panel, plan)

    def train(self, plan: Plan, draws: list[list[Drawn]]) -> Pools:
        return self.job.pooling.train(plan, draws)

    def work(self, panel: Panel | None, pools: Pools | None) -> Report | None:
        return None if panel is None else self.job.work(panel, pools, n_jobs=1)

    def _split(self, rows: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame | None]:
        if self.future_columns is None:
            return rows, None
        later = rows[_IS_FUTURE].to_numpy(bool)
        return rows[~later].drop(columns=_IS_FUTURE), rows.loc[later, self.future_columns]


def _calendar_of(panel: Panel | None) -> pd.Index | None:
    return None if panel is None else panel.calendar


def _common_calendar(calendars: list[pd.Index | None]) -> pd.Index | None:
    """The times of all partitions, if they are evenly spaced. A series of few rows takes its step from them."""
    present = [calendar for calendar in calendars if calendar is not None]
    if not present:
        return None
    times, even = shared_calendar(present[0].append(present[1:]).factorize(sort=True)[1])
    return times if even else None


def _on_calendar(panel: Panel | None, calendar: pd.Index | None) -> Panel | None:
    return None if panel is None else panel.on(calendar)


class _Table(NamedTuple):
    empty: pd.DataFrame

    def of(self, report: Report | None) -> pd.DataFrame:
        if report is not None:
            report.give_warnings()
        if report is None or report.table is None:
            return self.empty.copy()
        return report.table.astype({TIME: self.empty[TIME].dtype})


def _warn_the_caller(category: Any, message: Any) -> None:
    """On a cluster's worker, Dask carries the warning to the client, which gives it."""
    try:
        distributed = sys.modules["distributed"]
        distributed.get_worker()
    except (KeyError, ValueError):
        warn(category, message)
    else:
        distributed.warn(message, category)
