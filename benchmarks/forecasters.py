"""lagwise and its peers behind one signature, on one thread, with the loss and the clock that compare them.

A forecaster takes the history and the future inputs, both in the long format and sorted by id and time, and returns
the nine deciles for each row of the future.
"""

import logging
import os
import time
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

import lagwise as lw

DECILES = np.arange(1, 10) / 10
LEVELS = [20, 40, 60, 80]  # the intervals that end at the deciles
_LONGEST_ETS_SEASON = 24  # statsforecast's AutoETS takes no longer one


def timed(work: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    """The processor seconds, with those of child processes, in which Prophet fits; and the result."""

    def clock() -> float:
        return time.process_time() + os.times().children_user + os.times().children_system

    start = clock()
    result = work(*arguments)
    return clock() - start, result


def scaled_losses(past: pd.DataFrame, ahead: pd.DataFrame, deciles: np.ndarray, season: int) -> pd.Series:
    """For each series that moves, twice the mean quantile loss over its mean absolute change in a season."""
    errors = ahead["y"].to_numpy(float)[:, None] - deciles
    losses = pd.Series(2 * np.maximum(DECILES * errors, (DECILES - 1) * errors).mean(axis=1), ahead["unique_id"])
    if losses.count() != ahead["y"].count():
        raise ValueError("a forecast is not a number")
    scales = past.groupby("unique_id")["y"].diff(season).abs().groupby(past["unique_id"]).mean()
    return (losses.groupby(level=0).mean() / scales[scales > 0]).dropna()


def _horizon(future: pd.DataFrame) -> int:
    return len(future) // future["unique_id"].nunique()


def _inputs(future: pd.DataFrame) -> list[str]:
    return [name for name in future.columns if name not in ("unique_id", "ds")]


def _in_order(table: pd.DataFrame, future: pd.DataFrame, columns: list[str]) -> np.ndarray:
    if len(table) != len(future):
        raise ValueError(f"{len(table):,} rows were forecast, of {len(future):,}")
    return table.sort_values(["unique_id", "ds"])[columns].to_numpy(float)


def _interval_columns(model: str) -> list[str]:
    return [*(f"{model}-lo-{level}" for level in LEVELS[::-1]), model, *(f"{model}-hi-{level}" for level in LEVELS)]


def _step(past: pd.DataFrame) -> str:
    return pd.infer_freq(past.loc[past["unique_id"] == past["unique_id"].iloc[0], "ds"])


def lagwise(model: lw.Model, past: pd.DataFrame, future: pd.DataFrame) -> np.ndarray:
    later = future if _inputs(future) else None
    table = lw.forecast_many(past, model, _horizon(future), n_jobs=1, future=later, level=(), quantiles=DECILES)
    return _in_order(table, future, [str(decile) for decile in DECILES])


@cache
def _chronos() -> Any:
    import torch
    from chronos import Chronos2Pipeline

    torch.set_num_threads(1)
    return Chronos2Pipeline.from_pretrained("amazon/chronos-2", device_map="cpu")


def chronos(past: pd.DataFrame, future: pd.DataFrame) -> np.ndarray:
    """Through its own library, with the inputs. It is not told the holidays."""
    names = {"id_column": "unique_id", "timestamp_column": "ds", "target": "y"}
    later = future if _inputs(future) else None
    table = _chronos().predict_df(past, later, prediction_length=_horizon(future), batch_size=32, **names)
    return _in_order(table, future, [str(decile) for decile in DECILES])


def statsforecast(season: int, past: pd.DataFrame, future: pd.DataFrame) -> np.ndarray:
    """The mean of AutoETS and AutoTheta, or for steps under a day and long seasons MSTL. They take no inputs."""
    from statsforecast import StatsForecast
    from statsforecast.models import MSTL, AutoETS, AutoTheta

    filled = past.groupby("unique_id")["y"].transform(lambda y: y.interpolate(limit_direction="both"))
    shortest = past.groupby("unique_id").size().min()
    if past["ds"].iloc[1] - past["ds"].iloc[0] < pd.Timedelta(days=1):
        models = [MSTL([length for length in (season, 7 * season) if 2 * length < shortest])]
    elif season > _LONGEST_ETS_SEASON and 2 * season < shortest:
        models = [MSTL(season)]
    else:
        models = [AutoETS(season_length=season), AutoTheta(season_length=season)]
    frame = past[["unique_id", "ds"]].assign(y=filled)
    table = StatsForecast(models, _step(past)).forecast(df=frame, h=_horizon(future), level=LEVELS)
    return np.mean([_in_order(table, future, _interval_columns(str(model))) for model in models], axis=0)


def prophet(country: str | None, past: pd.DataFrame, future: pd.DataFrame) -> np.ndarray:
    """With its defaults, the inputs, and for steps of a day or less the country's holidays."""
    from prophet import Prophet

    for name in ("cmdstanpy", "prophet"):
        logging.getLogger(name).disabled = True
    np.random.seed(0)  # noqa: NPY002  (Prophet draws from the global generator)
    deciles = []
    for (_, history), (_, later) in zip(past.groupby("unique_id"), future.groupby("unique_id"), strict=True):
        model = Prophet()
        if country and history["ds"].diff().min() <= pd.Timedelta(days=1):
            model.add_country_holidays(country.partition("-")[0])
        for name in _inputs(future):
            model.add_regressor(name)
        history, later = (rows.assign(**rows[_inputs(future)].ffill().bfill().fillna(0)) for rows in (history, later))
        deciles.append(np.quantile(model.fit(history).predictive_samples(later)["yhat"], DECILES, axis=1).T)
    return np.vstack(deciles)


def lightgbm(past: pd.DataFrame, future: pd.DataFrame) -> np.ndarray:
    """For days: mlforecast with LightGBM's defaults on scaled series, and conformal intervals from two windows."""
    from lightgbm import LGBMRegressor
    from mlforecast import MLForecast
    from mlforecast.lag_transforms import RollingMean, SeasonalRollingMean
    from mlforecast.target_transforms import LocalStandardScaler
    from mlforecast.utils import PredictionIntervals

    h = _horizon(future)
    forecaster = MLForecast(
        {"trees": LGBMRegressor(n_jobs=1, verbosity=-1)},
        freq="D",
        lags=[1, 2, 7, 14, 21, 28],
        lag_transforms={1: [RollingMean(7), RollingMean(28)], 7: [SeasonalRollingMean(7, 8)]},
        date_features=["dayofweek", "dayofyear"],
        target_transforms=[LocalStandardScaler()],
    )
    forecaster.fit(past, prediction_intervals=PredictionIntervals(n_windows=2, h=h))
    return _in_order(forecaster.predict(h, level=LEVELS), future, _interval_columns("trees"))
