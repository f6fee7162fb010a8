"""A model of the series as a robust model has cleaned it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from lagwise.core.data import Data
from lagwise.core.distributions import Distribution
from lagwise.core.fit import Fit
from lagwise.core.model import Model
from lagwise.core.numerics.arrays import valued_rows
from lagwise.core.storage.schema import saved
from lagwise.core.types import Array, FloatArray
from lagwise.workflow.auto.sharing import applied, fitted, refitted
from lagwise.workflow.auto.wrappers import Wrapper, WrapperFit

# Both were chosen on samples of M3, clean and with spikes.
_MOST_OUTLIERS = 0.15  # as a share of the values
_USUAL_CHANGES = 4.0


@saved("workflow.Cleaned", "inner cleaner")
@dataclass(frozen=True, repr=False)
class Cleaned(Wrapper):
    cleaner: Model[Fit]  # its fit has `_without_outliers`

    def _fit(self, data: Data) -> Fit:
        cleaner = fitted(self.cleaner, data)
        tolerance = _tolerance(cleaner)
        inner = fitted(self.inner, cleaned_data(cleaner, tolerance))
        return CleanedFit(Cleaned(inner.model, cleaner.model), data, inner, cleaner, tolerance)

    def __repr__(self) -> str:
        return f"{self.inner!r} after cleaning"


@saved("workflow.CleanedFit", "model data inner cleaner tolerance applied")
@dataclass(frozen=True, eq=False, repr=False)
class CleanedFit(WrapperFit):
    _cleaner: Fit
    _tolerance: float  # a value that the cleaner moves by less stays as it is
    _applied: bool = False  # to other data. `_inner` stays on its own, or hindsight would leak into `_one_step`.

    def __post_init__(self) -> None:
        if self._cleaner._data.y.shape != self._data.y.shape:
            raise ValueError("the cleaner does not match the data")

    def _view(self, data: Data) -> Data:
        """The rows cleaned as they came, so that a prediction knows nothing of the rows that it predicts."""
        return _replaced(data, applied(self._cleaner, data)._without_outliers(hindsight=False), self._tolerance)

    def _on(self, data: Data) -> Self:
        return replace(self, _data=data, _cleaner=applied(self._cleaner, data), _applied=True)

    @cached_property
    def _current(self) -> Fit:
        return applied(self._inner, cleaned_data(self._cleaner, self._tolerance)) if self._applied else self._inner

    def _distribution(self, h: int, exog: Array) -> Distribution:
        return self._current._distribution(h, exog)

    def _refit(self, data: Data) -> Fit:
        cleaner = refitted(self._cleaner, data)
        tolerance = _tolerance(cleaner)
        inner = refitted(self._inner, cleaned_data(cleaner, tolerance))
        return CleanedFit(Cleaned(inner.model, cleaner.model), data, inner, cleaner, tolerance)

    def _one_step(self) -> Array:
        return applied(self._inner, self._view(self._data))._fitted

    def _without_outliers(self, hindsight: bool) -> Array:
        return self._current._data.y if hindsight else self._view(self._data).y

    def _findings(self) -> tuple[str, ...]:
        if self._tolerance == np.inf:
            return ("Very many values stand out, as in a skewed or intermittent series, so none counts as an outlier.",)
        return self._cleaner._findings()

    def _outliers(self) -> pd.DataFrame | None:
        return None if self._tolerance == np.inf else self._cleaner._outliers()


def cleaned_data(cleaner: Fit, tolerance: float) -> Data:
    return _replaced(cleaner._data, cleaner._without_outliers(hindsight=True), tolerance)


def _replaced(data: Data, cleaned: FloatArray, tolerance: float) -> Data:
    """Missing values at either end stay: they are guesses, and intervals must know the last value's age."""
    valued = valued_rows(data.y)
    y = data.y.copy()
    rows = slice(valued.start, valued.stop)
    y[rows] = np.where(np.abs(data.y - cleaned) < tolerance, data.y, cleaned)[rows]
    return replace(data, y=y)


def _tolerance(cleaner: Fit) -> float:
    """Smoothers adapt to a mild outlier by themselves, and in the last rows one is more often a turn than an error.

    Where a great many rows stand out, as in rainfall, they are the series' nature, and none is replaced.
    """
    y = cleaner._data.y[:, 0]
    cleaned = cleaner._without_outliers(hindsight=True)[:, 0]
    seen = ~np.isnan(y)
    if np.sum(y[seen] != cleaned[seen]) > _MOST_OUTLIERS * seen.sum() + 2:
        return np.inf
    lags = {1, min(cleaner.model._period or 1, len(y) - 1)}
    return _USUAL_CHANGES * min(float(np.abs(cleaned[lag:] - cleaned[:-lag]).mean()) for lag in lags)
