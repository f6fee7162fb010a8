"""Read and write large CSV files beside pandas."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import lagwise as lw
from benchmarks.harness import COLUMNS, print_table, race
from lagwise.files import write_csv

ROWS = 1_000_000


def races() -> Iterator[list[str]]:
    values = np.random.default_rng(0).normal(size=(ROWS, 2)).round(4)
    wide = pd.DataFrame({"time": pd.date_range("2020", periods=ROWS, freq="min"), "y": values[:, 0], "u": values[:, 1]})
    ids = np.repeat([f"item{number}" for number in range(ROWS // 10)], 10)
    months = np.tile(pd.date_range("2020", periods=10, freq="MS"), ROWS // 10)
    long = pd.DataFrame({"unique_id": ids, "ds": months, "y": values[:, 0]})

    def error(frame: pd.DataFrame) -> float:
        return float(np.abs(frame["y"].to_numpy() - values[:, 0]).max())

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        for work, frame, time in (
            ("Read a million rows", wide, "time"),
            ("Read 100,000 series of 10 rows", long, "ds"),
        ):
            write_csv(frame, path)
            peer = partial(pd.read_csv, path, parse_dates=[time])
            yield race(work, "pandas.read_csv", partial(lw.read, path), peer, "largest error", error)
        ours, peer = partial(write_csv, wide, path), partial(wide.to_csv, path, index=False)
        yield race(
            "Write a million rows",
            "pandas.to_csv",
            ours,
            peer,
            "largest error",
            lambda _: error(pd.read_csv(path)),
            False,
        )


if __name__ == "__main__":
    print_table(COLUMNS, races())
