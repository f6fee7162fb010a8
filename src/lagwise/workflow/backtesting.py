"""Forecast from rolling origins, each time knowing only the rows before the origin."""

from typing import Any

import numpy as np
import pandas as pd

from lagwise.core import options
from lagwise.core.data import Data, prepare
from lagwise.core.errors import InputError, plural
from lagwise.core.fit import Fit
from lagwise.core.forecast import Prediction, bound_names, gaussian_prediction
from lagwise.core.limits import MAX_HORIZON
from lagwise.core.model import Model, require_model
from lagwise.core.parallel import one_blas_thread, thread_map
from lagwise.core.progress import progress
from lagwise.workflow import baselines
from lagwise.workflow.period import period_of
from lagwise.workflow.scores import Backtest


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
) -> Backtest:
    """Score a model's forecasts from rolling origins, beside the naive and the seasonal naive forecast.

    Parameters
    ----------
    model : Model
        Any model, such as `Auto()`.
    y, exog
        As for `Model.fit`. Forecasts use the inputs that really followed.
    h : int
        The steps forecast from each origin.
    windows : int
        The number of origins. The last is `h` rows before the end.
    step : int, optional
        The rows between origins: by default `h`, or fewer so that the first fit keeps half of the series.
    refit : bool
        Whether to fit afresh at each origin, or to freeze the parameters of the first.
    level : number or sequence of numbers
        The coverage of the intervals, in percent.
    period : int, optional
        The season of the baseline and of MASE: by default the model's, else the dates', else the data's.

    Examples
    --------
    >>> import lagwise as lw
    >>> result = lw.backtest(lw.ARMAX(ar=9, ma=0), lw.dataset("sunspots"), h=3)
    >>> result.scores["mae"].round().to_dict()
    {'ARMAX': ..., 'naive': ...}
    """
    return backtest_data(require_model(model), prepare(y, exog), h, windows, step, refit, level, period)


def backtest_data(
    model: Model[Fit], data: Data, h: int, windows: int, step: int | None, refit: bool, level: Any, period: int | None
) -> Backtest:
    """`backtest`, for code that already holds converted data."""
    h, levels, refit = (
        options.whole("h", h, 1, MAX_HORIZON),
        options.percent_levels(level),
        options.flag("refit", refit),
    )
    origins = _origins(len(data), h, options.whole("windows", windows, 1, MAX_HORIZON), step)
    period = options.whole_or_none("period", period, 1, MAX_HORIZON) or getattr(model, "period", None)
    period = period or period_of(data.rows(stop=origins[0]))

    def fit_before(origin: int) -> Fit:
        try:
            return model._fit_data(data.rows(stop=origin))
        except InputError as error:
            raise InputError(
                f"The window that is fitted to the first {plural(origin, 'row')} failed. {error}"
            ) from error

    def forecast_from(origin: int) -> Prediction:
        fit = fit_before(origin) if frozen is None else frozen._on(data.rows(stop=origin))
        prediction = fit._predict(h, data.exog[origin : origin + h], levels)
        advance()
        return prediction

    with one_blas_thread, progress("Backtesting", len(origins)) as advance:
        frozen = None if refit else fit_before(origins[0])
        predictions = {type(model).__name__: thread_map(forecast_from, origins, worthwhile=data.y.size > 2000)}
    for name, lag in baselines.baseline_periods(period, origins[0]).items():
        predictions[name] = [
            gaussian_prediction(*baselines.repeat(data.y[:origin], lag, h), levels) for origin in origins
        ]
    return Backtest(_long_table(data, origins, h, period, levels, predictions), levels, data.labels.container)


def most_windows(rows: int, h: int) -> int:
    """The origins that fit into the second half of the series."""
    return rows // 2 - h + 1


def _origins(rows: int, h: int, windows: int, step: int | None) -> range:
    step = options.whole_or_none("step", step, 1, MAX_HORIZON)
    step = step or min(h, max((most_windows(rows, h) - 1) // max(windows - 1, 1), 1))
    first = rows - h - (windows - 1) * step
    if first < 2:
        raise InputError(
            f"y has {plural(rows, 'row')}, but {plural(windows, 'window')} of {plural(h, 'step')} leave "
            f"{max(first, 0)} for the first fit. Ask for fewer windows or steps."
        )
    return range(first, rows - h + 1, step)


def _long_table(
    data: Data, origins: range, h: int, period: int, levels: tuple[float, ...], predictions: dict[str, list[Prediction]]
) -> pd.DataFrame:
    """A row for each model, series, origin and step, in that order."""
    output, window, ahead = (axis.ravel() for axis in np.indices((data.y.shape[1], len(origins), h)))
    origin = np.array(origins)[window]
    scales = np.array([baselines.error_scale(data.y[:stop], period) for stop in origins])
    common = {
        "unique_id": np.array(data.names, object)[output],
        "cutoff": data.index[origin - 1],
        "ds": data.index[origin + ahead],
        "horizon": ahead + 1,
        "y": data.y[origin + ahead, output],
    }
    tables = []
    for name, made in predictions.items():
        mean, lower, upper = (np.array(part) for part in zip(*made, strict=True))
        parts = [mean, *(bound[:, i] for i in range(len(levels)) for bound in (lower, upper))]
        numbers = {
            column: part[window, ahead, output]
            for column, part in zip(["mean", *bound_names(levels)], parts, strict=True)
        }
        tables.append(pd.DataFrame({"model": name} | common | numbers | {"scale": scales[window, output]}))
    return pd.concat(tables, ignore_index=True)
