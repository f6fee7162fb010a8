"""forecast and backtest on many series: those of the ids, or the targets taken apart."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lagwise.cli.choose import announced, default_horizon
from lagwise.cli.flags import Columns, Many
from lagwise.cli.problem import Problem, from_first, problem_of
from lagwise.core.errors import InputError, SeriesFailedWarning, held_warnings, listing, log, warn
from lagwise.core.fit import Fit
from lagwise.core.model import Model
from lagwise.workflow import Backtest, backtest, forecast_many
from lagwise.workflow.many.long import ID, KEYS, TIME, VALUE
from lagwise.workflow.many.scheduler import cluster


def narrowed(problem: Problem, columns: Columns) -> Problem:
    """Beside ids, further columns of numbers are seldom targets: they are prices, or the numbers of stores."""
    if not problem.by_id or columns.target or len(problem.targets) == 1:
        return problem
    if VALUE not in problem.targets:
        if not problem.inputs and (target := _left_empty(problem)):
            inputs = [name for name in problem.targets if name != target]
            log.info(f"Forecasting {target!r}, which each id's last rows leave empty, from {listing(inputs)}.")
            return problem_of(problem.past, [target], inputs, by_id=True)
        raise InputError(f"Say which of {listing(problem.targets)} to forecast for each id, with --target.")
    others = listing(name for name in problem.targets if name != VALUE)
    log.info(f"Forecasting {VALUE!r}. To use {others} as inputs, pass --exog.")
    return replace(problem, targets=[VALUE])


def _left_empty(problem: Problem) -> str | None:
    """The one column that is empty in every id's last row, if all the others are filled there: the rows are a plan."""
    last_rows = problem.past.drop_duplicates(ID, keep="last")[problem.targets]
    empty = last_rows.columns[last_rows.isna().any()]
    return str(empty[0]) if len(empty) == 1 and last_rows[empty[0]].isna().all() else None


def forecast_each(
    problem: Problem,
    model: Model[Fit],
    many: Many,
    horizon: int | None,
    levels: tuple[float, ...],
    quantiles: tuple[float, ...],
) -> tuple[pd.DataFrame, dict[Any, str]]:
    """The forecasts, and the reason for each series that failed."""
    past = _past(problem)
    future = _long(problem, problem.future) if problem.inputs else None
    if horizon is None:
        allowed = None
        if future is not None:
            allowed = int(future[ID].value_counts().min()) if len(future) else model._input_delay
        times = pd.Index(past.loc[past[ID] == past[ID].value_counts().index[0], TIME])
        horizon = announced(allowed or default_horizon(times, model._period))
    with _running(many) as failures:
        table = forecast_many(
            past, model, horizon, many.n_jobs, future=future, level=levels, quantiles=quantiles, pool=not many.no_pool
        )
    return table, failures


def backtest_each(problem: Problem, model: Model[Fit], many: Many, options: dict[str, Any]) -> Backtest:
    with _running(many):
        return backtest(model, _past(problem), **options, pool=not many.no_pool)


@contextmanager
def _running(many: Many) -> Iterator[dict[Any, str]]:
    """Run the block where the flags say. Failures go into the dict, in place of the warning that names only some."""
    failures: dict[Any, str] = {}
    with nullcontext() if many.scheduler is None else cluster(many.scheduler), held_warnings() as held:
        yield failures
    for category, message in held:
        if isinstance(message, SeriesFailedWarning):
            failures |= message.failures
        else:
            warn(category, message)


def _past(problem: Problem) -> pd.DataFrame:
    rows = _long(problem, problem.past)
    return rows[from_first(rows[VALUE].notna().to_numpy(), pd.factorize(rows[ID])[0])]


def _long(problem: Problem, rows: pd.DataFrame) -> pd.DataFrame:
    """These rows in the long format, one target below another."""
    ids = rows[ID].to_numpy(object) if problem.by_id else None
    names = [np.broadcast_to(np.array(problem.name(ids, target), object), len(rows)) for target in problem.targets]
    again = np.tile(np.arange(len(rows)), len(problem.targets))
    keys = {ID: np.concatenate(names), TIME: rows.index[again], VALUE: rows[problem.targets].to_numpy().T.ravel()}
    inputs = {f"{name} (input)" if name in KEYS else name: rows[name].array[again] for name in problem.inputs}
    return pd.DataFrame(keys | inputs)
