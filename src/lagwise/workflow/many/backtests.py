"""Backtest every series of a frame in the long format."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lagwise.core.labels import is_dask
from lagwise.core.types import Array
from lagwise.workflow.evaluation.rolling import Rolling, stacked
from lagwise.workflow.evaluation.scores import Backtest
from lagwise.workflow.many import partitions
from lagwise.workflow.many.batches import run_batches
from lagwise.workflow.many.long import ID, as_pandas, read_panel
from lagwise.workflow.many.outcome import Outcome, Report, attempt_each
from lagwise.workflow.many.panel import Panel


def backtest_long(frame: Any, rolling: Rolling, n_jobs: int) -> Backtest:
    if is_dask(frame):
        report, container = partitions.collected(frame, partial(_run, rolling, n_jobs=1)), "pandas"
    else:
        table, container = as_pandas(frame, "frame")
        report = _run(rolling, table, n_jobs)
    table = report.rows()
    table = table.take(np.argsort(pd.factorize(table["model"])[0], kind="stable")).reset_index(drop=True)
    table.insert(1, ID, table.pop(ID))
    report.give_warnings()
    return Backtest(table, rolling.levels, container, report.failures)


def _run(rolling: Rolling, frame: pd.DataFrame, n_jobs: int) -> Report:
    return run_batches(partial(_batch, rolling), read_panel(frame), n_jobs, "Backtesting")


def _batch(rolling: Rolling, panel: Panel) -> Outcome:
    def columns_of(series: int) -> dict[str, Array]:
        columns, ticks = rolling.columns(panel.data(series)), panel.ticks[panel.starts[series] :]
        return columns | {ID: columns[ID] + series, "cutoff": ticks[columns["cutoff"]], "ds": ticks[columns["ds"]]}

    made, failures, warnings = attempt_each(len(panel), columns_of)
    if not made:
        return Outcome(None, np.empty(0, np.int64), failures, warnings)
    columns = stacked(list(made.values()))
    owners = columns.pop(ID)
    table = pd.DataFrame(columns | {name: panel.calendar[columns[name]] for name in ("cutoff", "ds")})
    return Outcome(table, owners, failures, warnings)
