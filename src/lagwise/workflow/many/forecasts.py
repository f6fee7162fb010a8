"""Forecast every series of a frame in the long format."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lagwise.core import options
from lagwise.core.distributions import Distribution
from lagwise.core.errors import InputError, listing
from lagwise.core.fit import Fit
from lagwise.core.forecast import forecast_columns, forecast_values
from lagwise.core.inputs import Categories
from lagwise.core.labels import from_pandas, is_dask, typed_like
from lagwise.core.limits import MAX_HORIZON, MAX_SAMPLES
from lagwise.core.model import Model, require_model
from lagwise.workflow.evaluation.rolling import asked_together
from lagwise.workflow.many import partitions
from lagwise.workflow.many.batches import checked_jobs
from lagwise.workflow.many.job import Job
from lagwise.workflow.many.long import ID, TIME, as_pandas
from lagwise.workflow.many.outcome import Outcome, attempt_each
from lagwise.workflow.many.panel import Panel
from lagwise.workflow.many.pooling import Pools
from lagwise.workflow.tidying import fit_with, usable_inputs


def forecast_many(
    frame: Any,
    model: Model[Fit],
    h: int,
    n_jobs: int = -1,
    *,
    future: Any = None,
    level: Any = (80, 95),
    quantiles: Any = None,
    pool: bool = True,
) -> Any:
    """Fit a model to each series of a long table, and forecast them all.

    Parameters
    ----------
    frame : pandas, polars, pyarrow or Dask frame
        A row for each series and time, in any order: `unique_id` names the series, `ds` is a date or a number, and
        `y` is the value, or NaN if it is missing. Any other numeric column is an input, and so is text that changes
        within an id, if its future is given. Missing inputs are filled, and one that never changes is set aside.
    model : Model
        Any model, such as `Auto()`. Options left at None are chosen for each series.
    h : int
        The number of steps ahead.
    n_jobs : int
        The number of worker processes, or -1 for one on each core if the work is worth starting them. Under
        `joblib.parallel_config(backend="dask")` the workers are the cluster's. The answer is the same for any.
    future : frame, optional
        The inputs that follow each series, with `unique_id` and `ds`. Without it, they are taken from each id's last
        rows, which have inputs but no `y`.
    level : number or sequence of numbers
        The coverage of the prediction intervals, in percent.
    quantiles : number or sequence of numbers, optional
        Probabilities. Each adds a column with its own name, such as "0.9".
    pool : bool
        Whether a model that can do so first learns from a sample of all the series that have the same step. If False,
        or if the model cannot, each series is fitted alone.

    Returns
    -------
    frame
        Of the kind passed, with the columns `unique_id`, `ds`, `mean`, `lo-80`, `hi-80` and so on. A Dask frame is
        lazy: it is checked, fitted and warned about as each partition is computed.

    Warns
    -----
    SeriesFailedWarning
        If series failed and are left out. Its `failures` maps each id to the reason. If all fail, that is an error.

    Examples
    --------
    >>> import lagwise as lw
    >>> wide = lw.dataset("macro").iloc[:, :3].rename_axis("ds").reset_index()
    >>> frame = wide.melt("ds", var_name="unique_id", value_name="y")
    >>> table = lw.forecast_many(frame, lw.ARMAX(ar=2, ma=0), h=4, level=95)
    >>> table.shape, list(table.columns)
    ((12, 5), ['unique_id', 'ds', 'mean', 'lo-95', 'hi-95'])
    """
    h = options.whole("h", h, 1, MAX_HORIZON)
    model = require_model(model)._for_horizon(h)
    job = _Forecasting(
        model, options.flag("pool", pool), h, options.percent_levels(level), options.probabilities(quantiles)
    )
    n_jobs = checked_jobs(n_jobs)
    if is_dask(frame):
        return partitions.lazy_table(frame, future, job, job.columns)
    table, container = as_pandas(frame, "frame")
    if ID in table and table.columns.is_unique and len(table) * h * len(job.columns) > MAX_SAMPLES:
        options.require_room("The series, steps and columns", table[ID].nunique(), h, len(job.columns))
    report = job.run(table, None if future is None else as_pandas(future, "future")[0], n_jobs)
    result = from_pandas(report.rows(), container)
    report.give_warnings()
    return typed_like(result, frame, [ID, TIME])


@dataclass(frozen=True)
class _Forecasting(Job):
    h: int
    levels: tuple[float, ...]
    quantiles: tuple[float, ...]

    description = "Forecasting"
    needs_future_inputs = True

    @property
    def columns(self) -> list[str]:
        return forecast_columns(self.levels, self.quantiles)

    def read(self, frame: pd.DataFrame, future: pd.DataFrame | None, categories: Categories) -> Panel:
        panel = super().read(frame, future, categories)
        self._require_future_inputs(panel)
        return panel

    def _require_future_inputs(self, panel: Panel) -> None:
        acts_too_late = self.model._input_delay >= self.h
        has_values = panel.any_in_past(~np.isnan(panel.y[:, 0]))  # a series with none fails alone, by name
        lacking = panel.ids[(panel.ends == panel.starts[1:]) & has_values]
        if panel.exog_columns and len(lacking) and not acts_too_late:
            inputs = "input" if len(panel.exog_columns) == 1 else "inputs"
            ids = "id" if len(lacking) == 1 else "ids"
            raise InputError(
                f"There are no future values of the {inputs} {listing(panel.exog_columns)} "
                f"for the {ids} {listing(lacking, 5)}. "
                "End each id with rows that give the inputs and leave the series empty (in Python, future takes such "
                "rows too), or leave out ids that have ended and columns that are not inputs."
            )

    def batch(self, pools: Pools, panel: Panel) -> Outcome:
        values = partial(forecast_values, levels=self.levels, quantiles=self.quantiles)
        ahead = partial(self._series, pools, panel)
        made, failures, warnings = attempt_each(len(panel), ahead, values, asked_together(self.h))
        series = np.fromiter(made, np.int64, len(made))
        if not made:
            return Outcome(None, series, failures, warnings)
        parts = np.stack(list(made.values()), axis=1)
        numbers = {name: part.ravel() for name, part in zip(self.columns, parts, strict=True)}
        table = pd.DataFrame({TIME: panel.next_times(series, self.h)} | numbers)
        return Outcome(table, np.repeat(series, self.h), failures, warnings)

    def _series(self, pools: Pools, panel: Panel, series: int) -> Distribution:
        data = panel.data(series)
        usable = usable_inputs(self.model._capabilities, data)
        fit = fit_with(pools.model_for(panel, series), data, usable)
        panel.check_continues(series, self.h)
        inputs = panel.future_inputs(series, self.h, *fit._future_rows(self.h)).compress(usable, axis=1)
        return fit._distribution(self.h, inputs)
