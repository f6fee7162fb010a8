"""Structural beside Prophet, and its growth with the rows."""

import logging
from collections.abc import Callable, Iterator
from typing import Any

import holidays
import numpy as np
import pandas as pd
from scipy.signal import lfilter

import lagwise as lw
from benchmarks.harness import COLUMNS, GROWTH_COLUMNS, growth, print_table, race

DAYS, HORIZON = 2000, 28
HALF_HOURS = 48 * 1096  # three years


def sales(rows: int, step: str) -> pd.Series:
    """A trend, the seasons of the day, the week and the year, German holidays, and AR(1) noise."""
    index = pd.date_range("2018-01-01", periods=rows, freq=step)
    off = holidays.country_holidays("DE", years=index.year.unique())
    parts = (
        300 + 60 * np.arange(rows) / rows,
        40 * np.sin(np.pi * index.hour.to_numpy() / 24) ** 2,
        np.array([-15, -20, -10, 0, 20, 45, -20])[index.day_of_week],
        30 * np.sin(2 * np.pi * index.day_of_year.to_numpy() / 365.25),
        -60 * index.normalize().isin(pd.to_datetime(list(off))),
        lfilter([5], [1, -0.5], np.random.default_rng(0).standard_normal(rows)),
    )
    return pd.Series(sum(parts), index)


def races() -> Iterator[list[str]]:
    from prophet import Prophet

    logging.getLogger("cmdstanpy").disabled = True
    y = sales(DAYS + HORIZON, "D")
    past, truth = y[:DAYS], y[DAYS:]

    def prophet() -> Any:
        model = Prophet().add_country_holidays("DE").fit(pd.DataFrame({"ds": past.index, "y": past.to_numpy()}))
        return model.predict(pd.DataFrame({"ds": truth.index}))["yhat"]

    yield race(
        f"Structural with holidays: fit {DAYS:,} days, forecast {HORIZON} with intervals",
        "Prophet",
        lambda: lw.Structural(holidays="DE").fit(past).forecast(HORIZON).mean,
        prophet,
        "RMSE",
        lambda mean: float(np.sqrt(np.mean((mean.to_numpy() - truth.to_numpy()) ** 2))),
        peer_memory=False,
    )


def growths() -> Iterator[list[str]]:
    def half_hours(rows: int) -> Callable[[], Any]:
        y = sales(rows, "30min")
        return lambda: lw.Structural(holidays="DE").fit(y).forecast(48)

    yield growth("Structural, half hours; the larger is three years", HALF_HOURS // 10, half_hours)


if __name__ == "__main__":
    print_table(COLUMNS, races())
    print_table(GROWTH_COLUMNS, growths())
