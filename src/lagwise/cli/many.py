"""The commands on a file that holds a series for each id."""

import logging
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import pandas as pd
import typer

from lagwise.cli.choose import default_horizon
from lagwise.cli.flags import Many
from lagwise.cli.output import emit
from lagwise.core.errors import InputError, LagwiseWarning, listing, log, plural, warn
from lagwise.core.fit import Fit
from lagwise.core.model import Model
from lagwise.workflow import Backtest
from lagwise.workflow.many import backtest_many, cluster, run_many

PARTIAL = 3  # the exit status when some series failed


def _long_frame(frame: pd.DataFrame, targets: list[str], inputs: list[str]) -> pd.DataFrame:
    if len(targets) > 1:
        if "y" not in targets:
            raise InputError(f"With ids there is one column to forecast. Pass --target with one of {listing(targets)}.")
        log.info(f"Forecasting 'y'. To use {listing(name for name in targets if name != 'y')} as inputs, pass --exog.")
    target = targets[0] if len(targets) == 1 else "y"
    return frame[["unique_id", "ds", target, *inputs]].rename(columns={"y": "y (input)"} | {target: "y"})


def _workers(many: Many) -> AbstractContextManager[Any]:
    log.setLevel(logging.WARNING)  # each series would tell of its own choices
    return nullcontext() if many.scheduler is None else cluster(many.scheduler)


def forecast_each(
    frame: pd.DataFrame,
    targets: list[str],
    inputs: list[str],
    model: Model[Fit],
    many: Many,
    horizon: int | None,
    levels: tuple[float, ...],
    out: Path | None,
) -> None:
    frame = _long_frame(frame, targets, inputs)
    if horizon is None:
        first = frame[frame["unique_id"] == frame["unique_id"].iloc[0]]
        future = int(first["y"].notna().to_numpy()[::-1].argmax()) if inputs else 0
        horizon = future or default_horizon(pd.Index(first["ds"]), getattr(model, "period", None))
        log.info(f"Forecasting {plural(horizon, 'row')}; --horizon sets another number.")
    with _workers(many):
        result = run_many(frame, model, horizon, -1 if many.jobs is None else many.jobs, None, levels)
    for line in result.warnings:
        warn(LagwiseWarning, line)
    emit(result.table, out)
    report_failures(result.failures)


def backtest_each(
    frame: pd.DataFrame, targets: list[str], inputs: list[str], model: Model[Fit], many: Many, options: dict[str, Any]
) -> Backtest:
    frame = _long_frame(frame, targets, inputs)
    with _workers(many):
        return backtest_many(frame, model, n_jobs=-1 if many.jobs is None else many.jobs, **options)


def report_failures(failures: dict[Any, str]) -> None:
    for name, reason in failures.items():
        log.warning(f"Failed: {name}: {reason}")
    if failures:
        log.warning(f"The result is partial: it lacks {len(failures):,} series.")
        raise typer.Exit(PARTIAL)
