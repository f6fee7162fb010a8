"""A trained network on one series."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from lagwise.core.data import Data
from lagwise.core.distributions import Distribution
from lagwise.core.errors import InputError, plural
from lagwise.core.fit import Fit
from lagwise.core.parallel import one_blas_thread
from lagwise.core.storage.schema import saved
from lagwise.core.types import Array, FloatArray, IntArray
from lagwise.quantile.design import Design
from lagwise.quantile.features import rows_of
from lagwise.quantile.history import History, window_start
from lagwise.quantile.importance import importance
from lagwise.quantile.network import MIDDLE
from lagwise.quantile.trained import Trained
from lagwise.quantile.training import train
from lagwise.quantile.units import Units, measure

_MOST_AT_ONCE = 30_000  # rows through the network, to bound the memory
_NOTABLE = 0.02  # the least importance that is told to a reader; shuffling a useless input gives up to about half that
_CHANCE_ROWS = 10  # over the number of values, about the most that an input of pure noise had in short simulated series


@saved("quantile.QuantileNetFit", "model data trained units")
@dataclass(frozen=True, eq=False, repr=False)
class QuantileNetFit(Fit):
    """What `QuantileNet.fit` returns. Its `fittedvalues` are one-step medians."""

    _trained: Trained
    _units: Units

    @property
    def periods(self) -> tuple[int, ...]:
        """The rows in each season that the network looks back over."""
        return self._trained.design.periods

    @property
    def importance(self) -> pd.Series:
        """How much the quantile loss rises when one group of features is shuffled; 0.25 is a quarter.

        The groups are the latest values, the level, the trend, the volatility, each season, the calendar, the
        holidays, and each input and event. It is measured on this series' own rows, over all steps to the horizon.
        """
        return self._importance.copy()

    @cached_property
    def _importance(self) -> pd.Series:
        design = self._trained.design
        data = _window(self._data, design)
        with one_blas_thread:
            return importance(data.y[:, 0], design.known(data), self._trained, self._units)

    def _quantiles(self, data: Data, future: Array | None, origins: IntArray, steps: IntArray) -> FloatArray:
        """Of y, with the shape (levels, rows), for rising origins. `future` has the inputs of targets after `data`."""
        design = self._trained.design
        start = window_start(data.y[:, 0], origins[0], design)
        data = data.rows(start) if start else data
        history = History(data.y[: origins[-1] - start, 0], design.known(data, future), design, self._units)
        parts = []
        for begin in range(0, len(steps), _MOST_AT_ONCE):
            part = slice(begin, begin + _MOST_AT_ONCE)
            rows = rows_of(history.read(origins[part] - start, steps[part]), design)
            parts.append(self._trained.quantiles(rows, steps[part]))
        return self._units.transform.backward(np.hstack(parts))

    def _ahead(self, data: Data, future: Array | None, origins: Sequence[int], h: int) -> list[Distribution]:
        if np.isnan(data.y[: origins[0]]).all():
            raise InputError("y has only missing values before the forecast. Pass a series with values.")
        steps = np.tile(np.arange(1, h + 1), len(origins))
        quantiles = np.hsplit(self._quantiles(data, future, np.repeat(origins, h), steps), len(origins))
        signed = self._signed(data)
        return [
            self._trained.distribution(part, signed[origin - 1])
            for part, origin in zip(quantiles, origins, strict=True)
        ]

    def _signed(self, data: Data) -> Array:
        """Whether the series has been negative by each row. Until it has, it is not forecast to be."""
        return np.logical_or.accumulate(data.y[:, 0] < 0) | (not self._units.transform.logarithm)

    def _one_step(self) -> Array:
        data = self._data
        medians = np.full(len(data), np.nan)
        first = np.flatnonzero(~np.isnan(data.y[:, 0])).min(initial=len(data))
        block = max(_MOST_AT_ONCE, self._trained.design.memory)
        for begin in range(first + 1, len(data), block):
            origins = np.arange(begin, min(begin + block, len(data)))
            found = self._quantiles(data.rows(stop=origins[-1] + 1), None, origins, np.ones_like(origins))[MIDDLE]
            medians[origins] = np.where(self._signed(data)[origins - 1], found, np.maximum(found, 0))
        return medians[:, None]

    def _distribution(self, h: int, exog: Array) -> Distribution:
        return self._ahead(self._data, exog[:h], [len(self._data)], h)[0]

    def _from_origins(self, data: Data, origins: Sequence[int], h: int) -> list[Distribution]:
        return self._ahead(data, None, origins, h) if len(origins) else []

    def _refit(self, data: Data) -> "QuantileNetFit":
        """A warm start. A network that has learnt from a panel stays as it is, since one series would unteach it."""
        trained = self._trained
        with one_blas_thread:
            if trained.series_count == 1:
                trained = train([data], trained.design, self.model.rng, trained)
            return replace(self, _data=data, _trained=trained, _units=units_of(data, trained.design))

    def _facts(self) -> dict[str, str]:
        trained = self._trained
        learnt_from = "this series" if trained.series_count == 1 else f"a panel of {trained.series_count:,} series"
        return {
            "Trained on": f"{learnt_from}, for {plural(trained.design.horizon, 'step')} ahead",
            "Seasons": " and ".join(map(str, self.periods)) + " rows" if self.periods else "none",
        }

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"Rise of the quantile loss when a group of features is shuffled": self._importance.round(3).to_frame()}

    def _findings(self) -> tuple[str, ...]:
        if not self._trained.design.driver_groups:
            return ()
        drivers = self._importance[self._importance.index.isin(self._trained.design.driver_groups)]
        least = max(_NOTABLE, _CHANCE_ROWS / max(np.sum(~np.isnan(self._data.y)), 1))
        return tuple(
            f"The forecast leans on the {name}: shuffling makes its errors on past rows {rise:.0%} larger."
            for name, rise in drivers[drivers >= least].head(3).items()
        )


def _window(data: Data, design: Design) -> Data:
    start = window_start(data.y[:, 0], len(data), design)
    return data.rows(start) if start else data


def units_of(data: Data, design: Design) -> Units:
    data = _window(data, design)
    return measure(data.y[:, 0], design.known(data), design.period, design.slopes)
