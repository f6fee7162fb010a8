"""Values with their times, between the table that they came from and the grid that they go on."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from lagwise.core.time.index import time_text
from lagwise.core.types import Array, BoolArray, IntArray
from lagwise.files.messages import quoted


@dataclass(frozen=True)
class Rows:
    times: pd.Index
    values: dict[str, Array]
    lines: IntArray
    unit: str
    ids: IntArray | None = None  # positions in id_names
    id_names: Any = None
    id_hint: str | None = None  # a column that was left out, and may tell repeated times apart
    inputs: frozenset[str] = frozenset()
    categories: dict[str, tuple[str, ...]] = field(default_factory=dict)  # the labels of inputs whose values are codes

    def __len__(self) -> int:
        return len(self.times)

    def take(self, chosen: Any) -> "Rows":
        return replace(
            self,
            times=self.times[chosen],
            values={name: column[chosen] for name, column in self.values.items()},
            lines=self.lines[chosen],
            ids=None if self.ids is None else self.ids[chosen],
        )

    def continues(self) -> BoolArray:
        """For each row but the first, whether it belongs to the same series as the row before."""
        return np.ones(len(self) - 1, bool) if self.ids is None else self.ids[1:] == self.ids[:-1]

    def keys(self) -> Array:
        """The times as numbers, which for dates are ticks."""
        return self.times.asi8 if isinstance(self.times, pd.DatetimeIndex) else self.times.to_numpy()

    def gaps(self) -> Array:
        """The differences of the keys within each series."""
        return np.diff(self.keys()) if self.ids is None else np.diff(self.keys())[self.continues()]

    def order(self) -> IntArray:
        """The positions that sort the rows by series and time, and keep repeats as they stand."""
        return np.lexsort((self.keys(),) if self.ids is None else (self.keys(), self.ids))

    def time_at(self, row: Any) -> str:
        return time_text(self.times[row : row + 1])[0]

    def value_at(self, name: str, row: Any) -> str:
        value = self.values[name][row]
        return quoted(self.categories[name][int(value)]) if name in self.categories else f"{value:.12g}"

    def cite(self, row: Any) -> str:
        return f"{self.time_at(row)} ({self.unit} {self.lines[row]})"

    def of_series(self, row: Any) -> str:
        return "" if self.ids is None else f" of {self.id_names[self.ids[row]]!r:.60}"


def run_starts(same: BoolArray) -> IntArray:
    """Where each run starts, given for each row but the first whether it goes with the row before."""
    return np.flatnonzero(np.concatenate([[True], ~same]))


def row_numbers(count: int, ids: IntArray | None) -> pd.Index:
    """Times for rows that have only their order: from 0 within each series."""
    return pd.RangeIndex(count) if ids is None else pd.Index(pd.Series(ids).groupby(ids).cumcount())
