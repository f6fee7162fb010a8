"""A model that sees only the latest rows of a long series."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lagwise.core.data import Data
from lagwise.core.distributions import Distribution
from lagwise.core.fit import Fit
from lagwise.core.numerics.arrays import valued_rows
from lagwise.core.storage.schema import saved
from lagwise.core.types import Array, BoolArray
from lagwise.workflow.auto.sharing import fitted
from lagwise.workflow.auto.wrappers import Wrapper, WrapperFit

_RUN_IN = 0.1  # the share of a window in which a filter settles


@saved("workflow.Windowed", "inner rows")
@dataclass(frozen=True, repr=False)
class Windowed(Wrapper):
    rows: int

    def start(self, data: Data) -> int:
        return max(valued_rows(data.y).stop - self.rows, 0)

    def _fit(self, data: Data) -> Fit:
        inner = fitted(self.inner, data.rows(self.start(data)))
        return WindowedFit(replace(self, inner=inner.model), data, inner)


@saved("workflow.WindowedFit", "model data inner")
@dataclass(frozen=True, eq=False, repr=False)
class WindowedFit(WrapperFit):
    model: Windowed

    def __post_init__(self) -> None:
        if self._inner._data.y.shape != self._view(self._data).y.shape:
            raise ValueError("a member does not match the data")

    def _view(self, data: Data) -> Data:
        return data.rows(self.model.start(data))

    def _from_origins(self, data: Data, origins: Sequence[int], h: int) -> list[Distribution]:
        start = self.model.start(data.rows(stop=origins[0]))
        return self._inner._from_origins(data.rows(start), [origin - start for origin in origins], h)

    def _one_step(self) -> Array:
        """Window by window, so that memory stays bounded."""
        run_in = round(_RUN_IN * self.model.rows)
        stride = self.model.rows - run_in
        pieces = []
        for first in range(0, len(self._data), stride):
            start = max(first - run_in, 0)
            window = self._data.rows(start, first + stride)
            predictions = window.y if np.isnan(window.y).all() else self._inner._on(window)._fitted
            pieces.append(predictions[first - start :])
        return np.concatenate(pieces)

    def _future_rows(self, h: int) -> tuple[int, str]:
        return self._inner._future_rows(h)

    def _special_effects(self, median: Array, exog: Array) -> Array | None:
        return self._inner._special_effects(median, exog)

    def _closed_steps(self, h: int, exog: Array) -> BoolArray:
        return self._inner._closed_steps(h, exog)

    def _without_outliers(self, hindsight: bool) -> Array:
        return self._data.y
