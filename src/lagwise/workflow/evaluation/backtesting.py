"""Score a model from rolling origins, on one set of series or on a long table of many."""

from contextlib import nullcontext
from typing import Any

import numpy as np
import pandas as pd

from lagwise.core.data import Data, prepare
from lagwise.core.errors import InputError
from lagwise.core.fit import Fit
from lagwise.core.model import Model
from lagwise.core.options import flag
from lagwise.core.parallel import serial
from lagwise.workflow.evaluation.rolling import Rolling
from lagwise.workflow.evaluation.scores import Backtest
from lagwise.workflow.many.backtests import backtest_long
from lagwise.workflow.many.batches import checked_jobs
from lagwise.workflow.many.long import is_long


def backtest(
    model: Model[Fit],
    y: Any,
    exog: Any = None,
    h: int = 1,
    windows: int = 10,
    *,
    step: int | None = None,
    refit: bool = True,
    level: Any = (80, 95),
    period: int | None = None,
    n_jobs: int = -1,
    pool: bool = True,
) -> Backtest:
    """Score a model's forecasts from rolling origins, beside the naive and the seasonal naive forecast.

    Parameters
    ----------
    model : Model
        Any model, such as `Auto()`.
    y, exog
        As for `Model.fit`. Forecasts use the inputs that really followed. A frame with a column `unique_id` is in
        the long format of `forecast_many`: it holds its own inputs, and each of its series has its own origins.
    h : int
        The steps forecast from each origin.
    windows : int
        The number of origins. The last is `h` rows before the end.
    step : int, optional
        The rows between origins: by default `h`, or fewer so that the first fit keeps half of the series.
    refit : bool
        Whether to fit afresh at each origin, or to freeze the parameters of the first.
    level : number or sequence of numbers
        The coverage of the prediction intervals, in percent.
    period : int, optional
        The season of the baseline and of MASE: by default the model's, else the dates', else the data's.
    n_jobs : int
        For the long format, as in `forecast_many`. Otherwise slow windows share all cores, unless it is 1.
    pool : bool
        For the long format, as in `forecast_many`. The whole panel is cut at one time before the model learns from
        it, so that no series shows another its future.

    Warns
    -----
    SeriesFailedWarning
        If series of a long frame failed and are left out. The result's `failures` has them too.

    Examples
    --------
    >>> import lagwise as lw
    >>> result = lw.backtest(lw.ARMAX(ar=9, ma=0), lw.dataset("sunspots"), h=3, period=11)
    >>> result.scores["mae"].round().to_dict()
    {'ARMAX': 15.0, 'naive': 48.0, 'seasonal naive': 27.0}
    """
    rolling = Rolling.checked(model, h, windows, step, refit, level, period)
    n_jobs = checked_jobs(n_jobs)
    pool = flag("pool", pool)
    if not is_long(y):
        with serial() if n_jobs == 1 else nullcontext():
            return backtest_data(rolling, prepare(y, exog, fill_inputs=model._capabilities.untidy_inputs))
    if exog is not None:
        raise InputError("y is in the long format, whose inputs are its other columns. Join exog to it.")
    return backtest_long(y, rolling, n_jobs, pool)


def backtest_data(rolling: Rolling, data: Data) -> Backtest:
    """`backtest`, for code that already holds converted data."""
    columns = rolling.columns(data)
    names = np.array(data.names, object)[columns["unique_id"]]
    labels = {"unique_id": names, "cutoff": data.index[columns["cutoff"]], "ds": data.index[columns["ds"]]}
    return Backtest(pd.DataFrame(columns | labels), rolling.levels, data.labels.container)
