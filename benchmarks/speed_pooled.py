"""A model that learns from a whole panel: its time and loss beside its peers', and its memory, alone and on a cluster.

Name the parts to run, of race, memory and cluster, and pass a share, such as 0.1, to use only that much of each table.
"""

import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import lagwise as lw
from benchmarks import forecasters
from benchmarks.harness import duration, print_table
from benchmarks.speed_many import HORIZON, MONTHS, measure, peak_resident_megabytes, short_series

DAYS, DAYS_AHEAD = 730, 28
CHRONOS_SHARE = 0.1  # of the series; it forecasts each alone, so its time is in proportion
PARTITIONS = 20
WORKERS = 2


def daily_sales(count: int) -> pd.DataFrame:
    """Simulated sales: weekdays and seasons of varying strength, a level that wanders, and gamma noise."""
    rng = np.random.default_rng(0)
    dates = pd.date_range("2022-01-01", periods=DAYS + DAYS_AHEAD)
    weeks = np.array([-0.1, -0.15, -0.1, 0, 0.2, 0.4, -0.25]) + rng.normal(0, 0.08, (count, 7))
    years = np.cos(2 * np.pi * (dates.dayofyear.to_numpy() - rng.normal(350, 30, (count, 1))) / 365.25)
    levels = rng.normal(4, 1, (count, 1)) + rng.normal(0, 0.01, (count, len(dates))).cumsum(axis=1)
    seasons = rng.uniform(0.3, 1.3, (count, 1)) * weeks[:, dates.dayofweek] + rng.uniform(0, 0.4, (count, 1)) * years
    shapes = rng.uniform(10, 100, (count, 1))
    y = rng.gamma(shapes, np.exp(levels + seasons) / shapes)
    return pd.DataFrame({"unique_id": np.arange(count).repeat(len(dates)), "ds": np.tile(dates, count), "y": y.ravel()})


def race(share: float) -> Iterator[list[Any]]:
    count = round(1000 * share)
    sampled = round(CHRONOS_SHARE * count)
    frame = daily_sales(count)
    later = frame.groupby("unique_id").cumcount() >= DAYS
    runners = {
        "QuantileNet, pooled": (partial(forecasters.lagwise, lw.QuantileNet()), count),
        "mlforecast with LightGBM": (forecasters.lightgbm, count),
        f"Chronos-2, in proportion to {sampled} series": (forecasters.chronos, sampled),
    }
    times = []
    for name, (forecast, taken) in runners.items():
        for series in (2, taken):  # the first run imports, loads and compiles
            past, ahead = (rows[rows["unique_id"] < series] for rows in (frame[~later], frame[later]))
            seconds, deciles = forecasters.timed(forecast, past, ahead.drop(columns="y"))
        losses = forecasters.scaled_losses(past, ahead, deciles, 7)
        times.append(seconds * count / taken)
        on_all = losses.mean() if taken == count else "-"
        yield [name, duration(times[-1]), f"{times[-1] / times[0]:.1f}", on_all, losses.iloc[:sampled].mean()]


def memory(share: float) -> Iterator[list[str]]:
    run = measure(short_series, round(100_000 * share), lw.QuantileNet(), HORIZON, 1)
    yield [
        f"{run.series:,}",
        duration(run.processor_seconds),
        f"{run.frame_megabytes:,.0f}",
        f"{run.peak_megabytes:,.0f}",
    ]


def cluster(share: float) -> Iterator[list[str]]:
    """From Parquet files to Parquet files. The rows that each worker holds are looked at several times a second."""
    import dask.dataframe as dd
    from distributed import Client, LocalCluster

    frame = short_series(round(100_000 * share))
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with (
        tempfile.TemporaryDirectory() as name,
        LocalCluster(n_workers=WORKERS, threads_per_worker=1, **local) as running,
        Client(running) as client,
    ):
        folder = Path(name)
        dd.from_pandas(frame, npartitions=PARTITIONS).to_parquet(folder / "sales", compute_kwargs={"scheduler": "sync"})
        lazy = lw.forecast_many(dd.read_parquet(folder / "sales"), lw.QuantileNet(), HORIZON)
        writing = threading.Thread(target=lazy.to_parquet, args=[folder / "forecasts"])
        writing.start()
        most = 0
        while writing.is_alive():
            most = max(most, *client.run(_series_held).values())
            time.sleep(0.3)
        made = pd.read_parquet(folder / "forecasts")["unique_id"].nunique()
        seconds, peaks = (client.run(question).values() for question in (time.process_time, peak_resident_megabytes))
    yield [f"{made:,}", duration(sum(seconds)), f"{max(peaks):,.0f}", f"{most / (len(frame) / MONTHS):.0%}"]


def _series_held(dask_worker: Any) -> int:
    """The series of which this worker holds the past, in whatever form."""
    from lagwise.workflow.many.panel import Panel

    held = list(dask_worker.data.values())
    ids = [part.ids for part in held if isinstance(part, Panel)]
    ids += [part["unique_id"].unique() for part in held if isinstance(part, pd.DataFrame) and "y" in part]
    return len(np.unique(np.concatenate(ids))) if ids else 0


PARTS = {
    "race": (race, ("Model", "Time", "Over ours", "Loss", "Loss on Chronos-2's series")),
    "memory": (memory, ("Series", "Time", "Frame, MB", "Peak MB of the process")),
    "cluster": (cluster, ("Series", "Time of all workers", "Peak MB of a worker", "Most series on one worker")),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    asked_share = next((float(word) for word in sys.argv[1:] if word not in PARTS), 1.0)
    for part in [word for word in sys.argv[1:] if word in PARTS] or PARTS:
        rows, columns = PARTS[part]
        print_table(columns, rows(asked_share))
