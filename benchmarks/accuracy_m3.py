"""RobustARIMA and Auto beside statsforecast on the M3 series. An argument N takes only every Nth series.

The peers take over an hour of processor time on all of them, so their scores are kept in .benchmark-cache/.
"""

import json
import sys
import warnings
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

import lagwise as lw
from benchmarks import m3
from benchmarks.harness import print_table

OURS, PEERS = ("Auto", "RobustARIMA"), ("AutoARIMA", "AutoETS", "AutoTheta")
Key = tuple[str, int, bool]


def score(model: str, number: int, spiked: bool) -> list[float]:
    series = m3.series(number, spiked)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if model in OURS:
            forecast = getattr(lw, model)(period=series.period).fit(series.past).forecast(len(series.future))
            return series.scores(forecast.median, forecast.lower(95), forecast.upper(95))
        from statsforecast import models

        made = getattr(models, model)(season_length=series.period).forecast(
            y=series.past, h=len(series.future), level=[95]
        )
        return series.scores(*(np.asarray(made[part]) for part in ("mean", "lo-95", "hi-95")))


def scores(keys: list[Key]) -> dict[Key, list[float]]:
    cache = Path(".benchmark-cache", f"m3-statsforecast-{version('statsforecast')}.jsonl")
    cache.parent.mkdir(exist_ok=True)
    with cache.open("a+") as file:
        file.seek(0)
        known = {tuple(key): values for key, values in map(json.loads, file)}
        missing = [key for key in keys if key not in known]
        results = Parallel(-1, return_as="generator")(delayed(score)(*key) for key in missing)
        for key, values in zip(missing, results, strict=True):
            known[key] = values
            if key[0] in PEERS:
                print(json.dumps([key, values]), file=file, flush=True)
    return known


def rows(every: int) -> Iterator[list[str]]:
    for group, (numbers, _) in m3.GROUPS.items():
        for spiked in (False, True):
            keys = {model: [(model, number, spiked) for number in numbers[::every]] for model in OURS + PEERS}
            known = scores([key for of_model in keys.values() for key in of_model])
            means = (np.mean([known[key] for key in of_model], axis=0) for of_model in keys.values())
            name = f"{len(numbers[::every]):,} {group}, {'spiked' if spiked else 'clean'}"
            yield [name, *(f"{mase:.3f} ({held:.0%})" for mase, held in means)]


if __name__ == "__main__":
    print_table(("Series", *OURS, *PEERS), rows(int(sys.argv[1]) if len(sys.argv) > 1 else 1))
