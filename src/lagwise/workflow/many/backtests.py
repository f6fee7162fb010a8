"""Backtest every series of a frame in the long format."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lagwise.core.data import Data
from lagwise.core.fit import Fit
from lagwise.core.labels import is_dask
from lagwise.core.model import Model
from lagwise.core.types import Array, BoolArray
from lagwise.workflow.evaluation.rolling import Rolling, stacked
from lagwise.workflow.evaluation.scores import Backtest
from lagwise.workflow.many import partitions
from lagwise.workflow.many.job import Job
from lagwise.workflow.many.long import ID, as_pandas
from lagwise.workflow.many.outcome import Outcome, attempt_each
from lagwise.workflow.many.panel import Panel
from lagwise.workflow.many.pooling import Pooling, Pools
from lagwise.workflow.tidying import usable_inputs


def backtest_long(frame: Any, rolling: Rolling, n_jobs: int, pool: bool) -> Backtest:
    job = _Backtesting(rolling.model._for_horizon(rolling.h), pool, rolling)
    if is_dask(frame):
        report = partitions.collected(frame, job)
        container = "pandas"
    else:
        table, container = as_pandas(frame, "frame")
        report = job.run(table, None, n_jobs)
    table = report.rows()
    table = table.take(np.argsort(pd.factorize(table["model"])[0], kind="stable")).reset_index(drop=True)
    table.insert(1, ID, table.pop(ID))
    report.give_warnings()
    return Backtest(table, rolling.levels, container, report.failures)


@dataclass(frozen=True)
class _Backtesting(Job):
    rolling: Rolling

    description = "Backtesting"
    needs_future_inputs = False

    @property
    def pooling(self) -> Pooling:
        return Pooling(self.model, self.rolling)

    def batch(self, pools: Pools, panel: Panel) -> Outcome:
        backtested = partial(self._series, pools, panel)
        made, failures, warnings = attempt_each(len(panel), backtested, lambda columns: columns)
        if not made:
            return Outcome(None, np.empty(0, np.int64), failures, warnings)
        columns = stacked(list(made.values()))
        owners = columns.pop(ID)
        table = pd.DataFrame(columns | {name: panel.calendar[columns[name]] for name in ("cutoff", "ds")})
        return Outcome(table, owners, failures, warnings)

    def _series(self, pools: Pools, panel: Panel, series: int) -> dict[str, Array]:
        def member(past: Data) -> tuple[Model[Fit], BoolArray]:
            return pools.model_for(panel, series, past.index[-1]), usable_inputs(self.model._capabilities, past)

        columns = self.rolling.columns(panel.data(series), member)
        ticks = panel.ticks[panel.starts[series] :]
        return columns | {ID: columns[ID] + series, "cutoff": ticks[columns["cutoff"]], "ds": ticks[columns["ds"]]}
