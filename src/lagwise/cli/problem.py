"""From a file and the flags to the series, the inputs and the future inputs."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from lagwise.cli.flags import Columns, Reading, given
from lagwise.core.errors import DataWarning, InputError, held_warnings, listing, plural, warn
from lagwise.core.inputs import filled_inputs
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
    frame = read(file, time=columns.time, id=id, columns=columns.target or None, exog=columns.exog, **given(reading))
    if by_id := list(frame.columns[:2]) == ["unique_id", "ds"]:
        frame = frame.set_index("ds")
    targets, inputs = targets_and_inputs(list(frame.columns[by_id:]), columns)
    if reading.aggregate == "count" and not columns.target and len(targets) > 1:
        # Each column counts the same rows, but for its empty cells.
        frame = frame.assign(count=frame[targets].max(axis=1))
        targets = ["count"]
    return problem_of(frame, targets, inputs, by_id)


def problem_of(frame: pd.DataFrame, targets: list[str], inputs: list[str], by_id: bool) -> Problem:
    for name in inputs:
        if isinstance(frame[name].dtype, pd.CategoricalDtype):  # an empty cell there means that nothing happened
            frame[name] = frame[name].cat.add_categories("").fillna("")
    series = pd.factorize(frame["unique_id"])[0] if by_id else np.zeros(len(frame), int)

    valued = frame[targets].notna().any(axis=1).to_numpy()
    if not valued.any():
        raise InputError(f"The column {listing(targets)} has only missing values. Pass another --target.")
    begun = from_first(valued, series)
    past = _to_last(valued, series)
    if not inputs:
        return Problem(frame[begun & past], frame.iloc[:0], targets, inputs, by_id)
    if (empty := frame.loc[begun & past, inputs].isna().all()).any():
        raise InputError(f"The input {listing(empty.index[empty])} has only missing values. Leave it out of --exog.")
    kept = begun & _to_last(past | frame[inputs].notna().all(axis=1).to_numpy(), series)
    frame = _with_inputs_filled(frame[kept], inputs, series[kept], by_id)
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


def _with_inputs_filled(frame: pd.DataFrame, inputs: list[str], series: Array, by_id: bool) -> pd.DataFrame:
    """Fill the inputs' missing values within each series, for every family. One with no value there stays empty."""
    names = [name for name in inputs if frame[name].hasnans]
    if not names:
        return frame
    exog = frame[names].to_numpy(copy=True)
    missing = np.isnan(exog)
    with held_warnings():  # one warning below speaks for all the series
        for rows in np.split(np.arange(len(frame)), np.flatnonzero(np.diff(series)) + 1):
            exog[rows] = np.where(missing[rows].all(axis=0), np.nan, filled_inputs(exog[rows], tuple(names)))
    if (filled := missing & ~np.isnan(exog)).any():
        row = int(filled.any(axis=1).argmax())
        first = time_text(frame.index[[row]])[0] + (f" of {frame['unique_id'].iloc[row]!r}" if by_id else "")
        warn(
            DataWarning,
            f"Filled {plural(int(filled.sum()), 'missing value')} of {listing(compress(names, filled.any(axis=0)))}, "
            f"the first at {first}: by straight lines, or in a column of two values by the commoner.",
        )
    return frame.assign(**dict(zip(names, exog.T, strict=True)))
