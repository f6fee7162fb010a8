"""ETS and Theta beside statsforecast's on every fifth yearly, quarterly and monthly M3 series."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from statsforecast.models import AutoETS, Theta

import lagwise as lw
from benchmarks import m3
from benchmarks.harness import print_table

Method = Callable[[m3.Series], list[np.ndarray]]  # gives the median, and the bounds of the 80% and the 95% interval


def ours(model: Any, **options: str) -> Method:
    def forecast(series: m3.Series) -> list[np.ndarray]:
        ahead = model(period=series.period, **options).fit(series.past).forecast(len(series.future), level=())
        return [ahead.quantile(q) for q in (0.5, 0.1, 0.9, 0.025, 0.975)]

    return forecast


def theirs(model: Any) -> Method:
    def forecast(series: m3.Series) -> list[np.ndarray]:
        ahead = model(season_length=series.period).forecast(y=series.past, h=len(series.future), level=[80, 95])
        return [np.asarray(ahead[name]) for name in ("mean", "lo-80", "hi-80", "lo-95", "hi-95")]

    return forecast


METHODS = {
    "statsforecast's AutoETS": theirs(AutoETS),
    "statsforecast's Theta": theirs(Theta),
    "`ETS()`": ours(lw.ETS),
    '`ETS(selection="best")`': ours(lw.ETS, selection="best"),
    "`Theta()`": ours(lw.Theta),
    '`Theta(method="standard")`': ours(lw.Theta, method="standard"),
}


def rows() -> Iterator[list[str]]:
    groups = [[m3.series(number) for number in numbers[2::5]] for numbers, _ in m3.GROUPS.values()]
    times = []
    for name, method in METHODS.items():
        method(groups[-1][0])  # compiles
        start = time.process_time()
        forecasts = [[method(series) for series in group] for group in groups]
        times.append(time.process_time() - start)
        scores = [
            np.array([[*s.scores(*f[:3]), s.scores(f[0], *f[3:])[1]] for s, f in zip(group, made, strict=True)])
            for group, made in zip(groups, forecasts, strict=True)
        ]
        errors = [f"{table[:, 0].mean():.3f}" for table in scores]
        coverages = [f"{share:.0%}" for share in np.vstack(scores)[:, 1:].mean(axis=0)]
        yield [name, *errors, *coverages, f"{times[-1] / times[0]:.2f}"]


if __name__ == "__main__":
    columns = "Model", *(f"MASE, {group}" for group in m3.GROUPS), "80% holds", "95% holds", "CPU time / AutoETS's"
    print_table(columns, rows())
