"""FunctionalAR beside statsforecast's MSTL. Run `python -m benchmarks.speed_functional`."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import lagwise as lw
from benchmarks.harness import COLUMNS, GROWTH_COLUMNS, growth, print_table, race
from lagwise.functional import ornstein_uhlenbeck


def load(days: int, points: int) -> np.ndarray:
    """Made-up demand, a day a row: two daily peaks, quiet weekends, a yearly swing, and weather that lingers."""
    day = np.arange(days)[:, None]
    hour = 24 * np.arange(points) / points
    peaks = np.exp(-(((hour - 9) / 3) ** 2)) + 1.3 * np.exp(-(((hour - 18) / 3) ** 2))
    weather = ornstein_uhlenbeck(days, points, rate=0.5) + np.cos(2 * np.pi * day / 365)
    noise = np.random.default_rng(1).standard_normal((days, points))
    return 4000 + peaks * np.where(day % 7 < 5, 1200, 600) + 200 * weather * (1 + peaks) + 20 * noise


def races() -> Iterator[list[str]]:
    from statsforecast.models import MSTL

    curves = load(3 * 365 + 1, 48)
    past = curves[:-1].ravel()
    tomorrow = curves[-1]
    yield race(
        "Curves: fit 3 years of half-hours, forecast a day with bands",
        "statsforecast MSTL",
        lambda: lw.FunctionalAR(period=48).fit(past).forecast(48).mean,
        lambda: MSTL(season_length=[48, 336]).forecast(past, 48, level=[80, 95])["mean"],
        "RMSE",
        lambda forecast: float(np.sqrt(np.mean((forecast - tomorrow) ** 2))),
        peer_memory=False,
    )


def growths() -> Iterator[list[str]]:
    def days_of(points: int) -> Callable[[int], Callable[[], Any]]:
        def prepare(days: int) -> Callable[[], Any]:
            curves = load(days, points)
            return lambda: lw.FunctionalAR().fit(curves).forecast(1)

        return prepare

    yield growth("FunctionalAR, curves of 48 points", 1000, days_of(48))
    yield growth("FunctionalAR, curves of 1,440 points", 100, days_of(1440))


if __name__ == "__main__":
    print_table(COLUMNS, races())
    print_table(GROWTH_COLUMNS, growths())
