"""Auto beside Chronos-2, statsforecast and Prophet on real series: quantile loss, and processor time on one thread.

By default the series come from public packages. A folder of your own needs a file NAME.parquet or NAME.csv for each
set, in the long format with evenly spaced dates, and a tasks.json such as

    [{"name": "sales", "horizon": 28, "season": 7, "windows": 3, "country": "DE", "kind": "daily"}]
"""

import argparse
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import lagwise as lw
from benchmarks import forecasters
from benchmarks.everyday_sets import PUBLIC, Set, in_folder
from benchmarks.harness import duration, print_table

Forecaster = Callable[[pd.DataFrame, pd.DataFrame], np.ndarray]

MODELS: dict[str, Callable[[Set], Forecaster]] = {
    "Chronos-2": lambda data: forecasters.chronos,
    "Auto": lambda data: partial(forecasters.lagwise, lw.Auto(holidays=data.country)),
    "Auto+Chronos-2": lambda data: partial(forecasters.lagwise, lw.Auto(holidays=data.country, pretrained=True)),
    "Structural": lambda data: partial(forecasters.lagwise, lw.Structural(holidays=data.country)),
    "statsforecast": lambda data: partial(forecasters.statsforecast, data.season),
    "Prophet": lambda data: partial(forecasters.prophet, data.country),
}
USUAL = ["Chronos-2", "Auto", "statsforecast", "Prophet"]


class Result(NamedTuple):
    set: str
    kind: str
    model: str
    forecasts: int
    loss: float
    coverage: float  # of the 80% interval
    seconds: float


def measure(data: Set, model: str, splits: Sequence[tuple[pd.DataFrame, pd.DataFrame]]) -> Result:
    """The first two series are forecast once beforehand, so that no import, loading or compiling is timed."""
    forecast = MODELS[model](data)
    past, ahead = (rows[rows["unique_id"].isin(rows["unique_id"].unique()[:2])] for rows in splits[0])
    forecast(past, ahead.drop(columns="y"))
    losses, inside, seconds = [], [], 0.0
    for past, ahead in splits:
        taken, deciles = forecasters.timed(forecast, past, ahead.drop(columns="y"))
        seconds += taken
        losses += forecasters.scaled_losses(past, ahead, deciles, data.season).tolist()
        inside += ahead["y"].between(deciles[:, 0], deciles[:, -1])[ahead["y"].notna()].tolist()
    return Result(data.name, data.kind, model, len(losses), float(np.mean(losses)), float(np.mean(inside)), seconds)


def by_set(sets: Sequence[Set], asked: argparse.Namespace, results: list[Result]) -> Iterator[list[object]]:
    for data in sets:
        splits = list(data.splits(asked.series, asked.windows))
        for model in asked.models:
            try:
                result = measure(data, model, splits)
            except Exception as error:  # an hour's results are not to be lost to one peer on one set
                yield [data.name, model, f"failed: {type(error).__name__}: {error}"[:200], "", "", ""]
                continue
            results.append(result)
            yield [data.name, model, result.forecasts, result.loss, f"{result.coverage:.0%}", duration(result.seconds)]


def by_kind(results: Sequence[Result], models: Sequence[str], figure: str) -> Iterator[list[object]]:
    """Over the first model's, as a geometric mean over the sets that every model forecast."""
    table = pd.DataFrame(results, columns=Result._fields).pivot(index=["kind", "set"], columns="model", values=figure)
    table = table.reindex(columns=models).dropna()
    logs = np.log(table.div(table[models[0]], axis=0).astype(float))
    for kind, rows in [*logs.groupby("kind"), ("all", logs)]:
        yield [kind, len(rows), *(f"{ratio:.3g}" for ratio in np.exp(rows.mean()))]


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path, help="your own sets, in place of the public ones")
    parser.add_argument("--sets", nargs="+", metavar="NAME", help="only these")
    parser.add_argument("--models", nargs="+", choices=MODELS, default=USUAL, help="the first is the yardstick")
    parser.add_argument("--series", type=int, default=40, help="the most series of a set (default: 40)")
    parser.add_argument("--windows", type=int, default=12, help="the most origins of a set (default: 12)")
    parser.add_argument("--out", type=Path, metavar="CSV", help="also write each set's figures to this file")
    asked = parser.parse_args(arguments)
    if asked.folder and not (asked.folder / "tasks.json").is_file():
        parser.error(f"{asked.folder} has no tasks.json. --help shows one.")
    if min(asked.series, asked.windows) < 1:
        parser.error("--series and --windows must be at least 1.")
    sets = {data.name: data for data in (in_folder(asked.folder) if asked.folder else PUBLIC)}
    if unknown := set(asked.sets or ()) - set(sets):
        parser.error(f"There is no set {unknown.pop()!r}. The sets are: {', '.join(sets)}.")

    results: list[Result] = []
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        rows = by_set([sets[name] for name in asked.sets or sets], asked, results)
        print_table(("Set", "Model", "Forecasts", "Loss", "Inside the 80% interval", "Time"), rows)
    if asked.out:
        pd.DataFrame(results).to_csv(asked.out, index=False)
    for figure, title in (("loss", "Loss"), ("seconds", "Time")):
        print_table(
            (f"{title} over {asked.models[0]}'s", "Sets", *asked.models), by_kind(results, asked.models, figure)
        )


if __name__ == "__main__":
    main()
