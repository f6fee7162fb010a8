"""From a file and the flags to the series, the inputs and the future inputs."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lagwise.cli.flags import Columns, Reading, given
from lagwise.core.errors import DataWarning, InputError, listing, plural, warn
from lagwise.core.numerics.arrays import valued_rows
from lagwise.core.time.index import time_text
from lagwise.core.types import Array, BoolArray
from lagwise.files import match_column, read


@dataclass(frozen=True, eq=False)
class Problem:
    """Both frames are indexed by time. If `by_id`, they have a column `unique_id`, and each id's rows lie together."""

    past: pd.DataFrame
    future: pd.DataFrame  # the last rows, which have inputs but no target
    targets: list[str]
    inputs: list[str]
    by_id: bool

    @property
    def y(self) -> pd.DataFrame:
        return self.past[self.targets]

    @property
    def exog(self) -> pd.DataFrame | None:
        return self.past[self.inputs] if self.inputs else None

    @property
    def future_exog(self) -> pd.DataFrame | None:
        return self.future[self.inputs] if self.inputs else None

    @property
    def has_several_ids(self) -> bool:
        return self.by_id and self.past["unique_id"].nunique() > 1

    def name(self, id: Any, target: str) -> Any:
        """What results call one target of one id, or of a whole column of ids."""
        return target if not self.by_id else id if len(self.targets) == 1 else id + f"/{target}"

    def each(self) -> Iterator[tuple[pd.Series, pd.DataFrame | None]]:
        """Each target of each id under its name, from its first value to its last, with its inputs."""
        for id, rows in self.past.groupby("unique_id", sort=False) if self.by_id else [(None, self.past)]:
            for target in self.targets:
                span = rows.iloc[valued_rows(rows[[target]].to_numpy()) or slice(None)]
                yield span[target].rename(self.name(id, target)), span[self.inputs] if self.inputs else None


def read_problem(file: str, columns: Columns, reading: Reading, id: str | None = None) -> Problem:
    needed = [*columns.target, *(columns.exog or ())] if columns.target else None
    frame = read(file, time=columns.time, id=id, columns=needed, **given(reading))
    if by_id := list(frame.columns[:2]) == ["unique_id", "ds"]:
        frame = frame.set_index("ds")
    targets, inputs = targets_and_inputs(list(frame.columns[by_id:]), columns)
    series = pd.factorize(frame["unique_id"])[0] if by_id else np.zeros(len(frame), int)

    valued = frame[targets].notna().any(axis=1).to_numpy()
    if not valued.any():
        raise InputError(f"The column {listing(targets)} has nothing but gaps. Pass another --target.")
    begun, past = from_first(valued, series), _to_last(valued, series)
    if not inputs:
        return Problem(frame[begun & past], frame.iloc[:0], targets, inputs, by_id)
    if (empty := frame.loc[begun & past, inputs].isna().all()).any():
        raise InputError(f"The input {listing(empty.index[empty])} has nothing but gaps. Leave it out of --exog.")
    kept = begun & _to_last(past | frame[inputs].notna().all(axis=1).to_numpy(), series)
    frame = _without_gaps(frame[kept], inputs, series[kept], by_id)
    return Problem(frame[past[kept]], frame[~past[kept]], targets, inputs, by_id)


def targets_and_inputs(names: list[str], columns: Columns) -> tuple[list[str], list[str]]:
    inputs = list(dict.fromkeys(match_column(name, names, "--exog") for name in columns.exog or ()))
    targets = list(dict.fromkeys(match_column(name, names, "--target") for name in columns.target or ()))
    if both := [name for name in targets if name in inputs]:
        raise InputError(f"{listing(both)} is named by both --target and --exog. Name it once.")
    if not (targets := targets or [name for name in names if name not in inputs]):
        raise InputError(f"No column is left to model: the columns of numbers are {listing(names)}. Pass fewer --exog.")
    return targets, inputs


def from_first(flagged: BoolArray, series: Array) -> BoolArray:
    """Each series' rows from its first flagged one on. One with none keeps them all, so that it can fail by name."""
    groups = pd.Series(flagged).groupby(series, sort=False)
    return np.asarray(groups.cummax() | ~groups.transform("any"))


def _to_last(flagged: BoolArray, series: Array) -> BoolArray:
    return from_first(flagged[::-1], series[::-1])[::-1]


def _without_gaps(frame: pd.DataFrame, inputs: list[str], series: Array, by_id: bool) -> pd.DataFrame:
    """Fill the inputs' gaps by straight lines within each series, which are level at either end."""
    exog = frame[inputs].reset_index(drop=True)
    if not exog.isna().to_numpy().any():
        return frame
    before, after = exog.groupby(series).ffill(), exog.groupby(series).bfill()
    filled = exog.interpolate().where(before.notna() & after.notna(), before.fillna(after))
    if (gaps := exog.isna() & filled.notna()).to_numpy().any():
        row = int(gaps.any(axis=1).to_numpy().argmax())
        first = time_text(frame.index[[row]])[0] + (f" of {frame['unique_id'].iloc[row]!r}" if by_id else "")
        count, names = plural(int(gaps.to_numpy().sum()), "gap"), listing(exog.columns[gaps.any()])
        warn(DataWarning, f"Inputs cannot have gaps, so straight lines fill {count} in {names}, the first at {first}.")
    frame = frame.copy()
    frame[inputs] = filled.set_axis(frame.index)
    return frame
