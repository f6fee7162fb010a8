"""Auto beside statsforecast's AutoARIMA alone, and on a long series."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from statsforecast.models import AutoARIMA

import lagwise as lw
from benchmarks import m3
from benchmarks.harness import COLUMNS, GROWTH_COLUMNS, growth, print_table, race
from benchmarks.speed_functional import load


def races() -> Iterator[list[str]]:
    sample = [m3.series(number) for number in m3.GROUPS["monthly"][0][8::60]]
    yield race(
        f"Auto, {len(sample)} monthly M3 series",
        "statsforecast's AutoARIMA",
        lambda: [lw.Auto(period=12).fit(series.past).forecast(18).mean for series in sample],
        lambda: [AutoARIMA(season_length=12).forecast(y=series.past, h=18)["mean"] for series in sample],
        "MASE",
        lambda means: float(np.mean([s.scores(mean, mean, mean)[0] for s, mean in zip(sample, means, strict=True)])),
        peer_memory=False,
    )


def growths() -> Iterator[list[str]]:
    def prepare(rows: int) -> Callable[[], Any]:
        y = pd.Series(load(rows // 24 + 1, 24).ravel()[:rows], pd.date_range("2010-01-01", periods=rows, freq="h"))
        return lambda: lw.Auto().fit(y).forecast(24)

    yield growth("Auto, hourly load", 10_000, prepare)


if __name__ == "__main__":
    print_table(COLUMNS, races())
    print_table(GROWTH_COLUMNS, growths())
