"""A fitted structural model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
import pandas as pd

from lagwise.core.data import Data
from lagwise.core.distributions import Distribution
from lagwise.core.errors import InputError
from lagwise.core.fit import Fit
from lagwise.core.storage.schema import saved
from lagwise.core.time.calendar import require_dates
from lagwise.core.time.clock import clock_of, wall_seconds
from lagwise.core.time.index import as_times
from lagwise.core.types import Array, FloatArray
from lagwise.structural.design import Rows
from lagwise.structural.parameters import Parameters, Run

if TYPE_CHECKING:
    from lagwise.structural.model import Structural


class Names(NamedTuple):
    events: tuple[str, ...]
    inputs: tuple[str, ...]


def component_names(model: "Structural", data: Data) -> Names:
    return Names(model.events.names if model.events else (), data.exog_names)


def rows_of(model: "Structural", data: Data, exog: Array, first: int = 0) -> Rows:
    clock = clock_of(data.index, len(exog) - len(data))
    return Rows(first + np.arange(len(exog), dtype=float), clock, exog, model.holidays, model.events)


def _numbers(index: pd.Index) -> FloatArray | None:
    times = as_times(index)
    if isinstance(times, pd.DatetimeIndex):
        return wall_seconds(times if times.tz is None else times.tz_convert("UTC"))
    if isinstance(times, pd.PeriodIndex):
        return wall_seconds(times)
    if isinstance(times, pd.TimedeltaIndex):
        return np.asarray(times.total_seconds(), float)
    return None if times is None else np.asarray(times, float)


@saved("structural.StructuralFit", "model data parameters first")
@dataclass(frozen=True, eq=False, repr=False)
class StructuralFit(Fit):
    _parameters: Parameters
    _first: int = 0  # the first row's position, counted from the first row that was fitted

    def _on(self, data: Data) -> Self:
        require_dates(data.index, holidays=self.model.holidays, events=self.model.events)
        if clock_of(self._data.index[:3]) is not None and clock_of(data.index[:3]) is None:
            raise InputError("The model follows the calendar, but y has no dates. Pass a series with a DatetimeIndex.")
        return replace(self, _data=data, _first=self._position_of(data))

    def _position_of(self, data: Data) -> int:
        """Where other data begins, by its labels. Without any that are times, it begins where this data does."""
        ours, theirs = _numbers(self._data.index), _numbers(data.index[:1])
        if ours is None or theirs is None or len(ours) < 2:
            return self._first
        inside = np.interp(theirs[0], ours, np.arange(len(ours)))
        beyond = (theirs[0] - np.clip(theirs[0], ours[0], ours[-1])) / np.diff(ours).mean()
        return self._first + round(inside + beyond)

    def _run(self, data: Data, future: Array | None = None) -> Run:
        exog = data.exog if future is None else np.concatenate([data.exog, future])
        first = self._first if data.index[0] == self._data.index[0] else self._position_of(data)
        return Run(self._parameters, rows_of(self.model, data, exog, first), data.y[:, 0])

    def _one_step(self) -> Array:
        return self._run(self._data).one_step()[:, None]

    def _distribution(self, h: int, exog: Array) -> Distribution:
        return self._run(self._data, exog[:h]).forecasts([len(self._data)], h)[0]

    def _from_origins(self, data: Data, origins: Sequence[int], h: int) -> list[Distribution]:
        return self._run(data).forecasts(origins, h)
