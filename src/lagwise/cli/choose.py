"""From the flags to a model, and to the series, inputs and future inputs in a file."""

from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import lagwise
from lagwise.cli.flags import Columns, Reading, given, spelled
from lagwise.core.errors import DataWarning, InputError, listing, log, plural, warn
from lagwise.core.fit import Fit
from lagwise.core.model import Model
from lagwise.core.options import choice
from lagwise.core.timeindex import seasonal_periods, time_text
from lagwise.files import match_column, read

_FAMILIES = {
    "auto": "Auto",
    "armax": "ARMAX",
    "robust": "RobustARIMA",
    "neural": "NeuralAR",
    "functional": "FunctionalAR",
}
_ONE_SERIES = ("RobustARIMA", "FunctionalAR")
_DEFAULT_HORIZON = 10


def model_of(options: dict[str, Any], horizon: int | None = None) -> Model[Fit]:
    name = choice("--model", options.pop("model", "auto").lower(), list(_FAMILIES))
    family = getattr(lagwise, _FAMILIES[name])
    if foreign := [option for option in options if option not in {field.name for field in fields(family)}]:
        raise InputError(
            f"{spelled(foreign[0])} is not an option of --model {name}. Leave it out, or see --help for its model."
        )
    for option in {"order", "seasonal_order"} & set(options):
        parts = options[option].strip("()").replace(",", " ").split()
        if len(parts) != 3 or not all(part.isdecimal() for part in parts):
            raise InputError(f"{spelled(option)} is {options[option]!r}. Pass three whole numbers, such as 1,1,1.")
        options[option] = tuple(map(int, parts))
    if "transform" in options and not np.isnan(power := pd.to_numeric(options["transform"], errors="coerce")):
        options["transform"] = float(power)
    return family(**options, **({"horizon": horizon} if name == "auto" else {}))  # type: ignore[no-any-return]


class Problem(NamedTuple):
    y: pd.DataFrame
    exog: pd.DataFrame | None
    future: pd.DataFrame | None

    def outputs_for(self, model: Model[Fit]) -> list[pd.DataFrame | pd.Series]:
        """What each fit gets: all the targets at once, or one at a time for a family that takes one series."""
        return [column for _, column in self.y.items()] if type(model).__name__ in _ONE_SERIES else [self.y]

    def one_output_for(self, model: Model[Fit], purpose: str) -> pd.DataFrame | pd.Series:
        if len(outputs := self.outputs_for(model)) > 1:
            raise InputError(
                f"{type(model).__name__} fits each series apart, but {purpose}. "
                f"Pass --target with one of {listing(self.y)}."
            )
        return outputs[0]


def table_of(
    file: str, columns: Columns, reading: Reading, id: str | None = None
) -> tuple[pd.DataFrame, list[str], list[str]]:
    """The file's frame, and the names in it of the targets and of the inputs."""
    needed = [*columns.target, *(columns.exog or ())] if columns.target else None
    frame = read(file, time=columns.time, id=id, columns=needed, **given(reading))
    names = [name for name in frame.columns if not (is_long(frame) and name in ("unique_id", "ds"))]
    return frame, *targets_and_inputs(names, columns)


def targets_and_inputs(names: list[str], columns: Columns) -> tuple[list[str], list[str]]:
    inputs = list(dict.fromkeys(match_column(name, names, "--exog") for name in columns.exog or ()))
    targets = list(dict.fromkeys(match_column(name, names, "--target") for name in columns.target or ()))
    if both := [name for name in targets if name in inputs]:
        raise InputError(f"{listing(both)} is named by both --target and --exog. Name it once.")
    if not (targets := targets or [name for name in names if name not in inputs]):
        raise InputError(f"No column is left to model: the columns of numbers are {listing(names)}. Pass fewer --exog.")
    return targets, inputs


def is_long(frame: pd.DataFrame) -> bool:
    return list(frame.columns[:2]) == ["unique_id", "ds"]


def problem_of(frame: pd.DataFrame, targets: list[str], inputs: list[str]) -> Problem:
    if is_long(frame):
        if frame["unique_id"].nunique() > 1:
            raise InputError(
                "The file holds a series for each id, and this command takes one. Keep the rows of one id."
            )
        frame = frame.set_index("ds")
    seen = np.flatnonzero(frame[targets].notna().any(axis=1))
    if not len(seen):
        raise InputError(f"The column {listing(targets)} has nothing but gaps. Pass another --target.")
    y = frame[targets].iloc[seen[0] : seen[-1] + 1]
    if not inputs:
        return Problem(y, None, None)
    exog = _without_gaps(frame[inputs].iloc[seen[0] :], len(y))
    return Problem(y, exog.iloc[: len(y)], exog.iloc[len(y) :])


def _without_gaps(exog: pd.DataFrame, past: int) -> pd.DataFrame:
    """The inputs up to the last row that has them all, with the gaps before it filled."""
    if not exog.isna().to_numpy().any():
        return exog
    if (empty := exog.iloc[:past].isna().all()).any():
        raise InputError(f"The input {listing(exog.columns[empty])} has nothing but gaps. Leave it out of --exog.")
    complete = np.flatnonzero(exog.notna().all(axis=1))
    exog = exog.iloc[: max(past, complete[-1] + 1 if len(complete) else 0)]
    if (gaps := exog.isna()).to_numpy().any():
        first = time_text(exog.index[gaps.any(axis=1)][:1])[0]
        where = (
            f"{plural(int(gaps.to_numpy().sum()), 'gap')} in {listing(exog.columns[gaps.any()])}, the first at {first}"
        )
        warn(DataWarning, f"Inputs cannot have gaps, so straight lines fill {where}.")
    return exog.interpolate(limit_direction="both")


def default_horizon(index: pd.Index, period: int | None = None) -> int:
    """One season, but no less than a few rows."""
    season = period or next(iter(seasonal_periods(index)), 1)
    return season if season >= 7 else 2 * season if season > 3 else _DEFAULT_HORIZON


def horizon_of(fits: list[Fit], future: pd.DataFrame | None, asked: int | None) -> int:
    """The horizon asked for, if the file has the future inputs for it; or else the default, as far as they go."""
    rows = 0 if future is None else len(future)
    horizon = asked or rows or default_horizon(fits[0]._data.index, getattr(fits[0].model, "period", None))
    needed, reason = max((fit._future_rows(horizon) for fit in fits if fit._data.exog_columns), default=(0, ""))
    reachable = horizon - needed + rows
    if needed > rows and (asked or reachable < 1):
        raise InputError(
            f"There are future inputs for {plural(rows, 'row')}, but a {horizon}-step forecast{reason} needs "
            f"{needed}. End FILE with {plural(needed, 'row')} that give {listing(fits[0]._data.exog_names)} and leave "
            f"the target empty{f', or pass --horizon {reachable}' if reachable > 0 else ''}."
        )
    if not asked:
        horizon = min(horizon, reachable)
        log.info(f"Forecasting {plural(horizon, 'row')}; --horizon sets another number.")
    return horizon
