"""Which past values a prediction uses, and the arrays that hold them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lagwise.core.data import Data
from lagwise.core.errors import InputError
from lagwise.core.limits import MAX_ORDER
from lagwise.core.options import whole
from lagwise.core.types import BoolArray, FloatArray, IntArray

Lags = int | tuple[int, ...]


def checked_lags(name: str, value: Any, first: int) -> Lags:
    """A count of consecutive lags from `first`, or rising lags that no count describes."""
    if isinstance(value, str) or not np.iterable(value):
        return whole(name, value, 1 - first)
    lags = sorted({whole(f"A lag in {name}", lag, first, MAX_ORDER) for lag in value})
    if not lags:
        raise InputError(f"{name} is empty. Pass a count, or a list such as [{first}, {first + 1}, 12].")
    return len(lags) if lags[-1] == first + len(lags) - 1 else tuple(lags)


def listed(lags: Lags, first: int) -> tuple[int, ...]:
    return tuple(range(first, first + lags)) if isinstance(lags, int) else lags


def changes(y: FloatArray, differenced: BoolArray) -> FloatArray:
    """y with the marked columns replaced by their changes, which start with NaN."""
    if not differenced.any():
        return y
    result = y.copy()
    result[:, differenced] = np.diff(y[:, differenced], axis=0, prepend=np.nan)
    return result


@dataclass(frozen=True, eq=False)
class Layout:
    """The regressors: every output at each lag in turn, then every input at each of its lags.

    A channel is an output or an input. A differenced output appears as its changes, also as the target.
    """

    lags: tuple[int, ...]
    exog_lags: tuple[int, ...]
    differenced: BoolArray
    inputs: int

    @property
    def outputs(self) -> int:
        return len(self.differenced)

    @cached_property
    def channels(self) -> IntArray:
        own = list(range(self.outputs))
        inputs = list(range(self.outputs, self.outputs + self.inputs))
        return np.array(own * len(self.lags) + inputs * len(self.exog_lags), np.int64)

    @cached_property
    def delays(self) -> IntArray:
        own = [lag for lag in self.lags for _ in range(self.outputs)]
        return np.array(own + [lag for lag in self.exog_lags for _ in range(self.inputs)], np.int64)

    @cached_property
    def differenced_regressors(self) -> IntArray:
        return np.flatnonzero(np.tile(self.differenced, len(self.lags)))

    @cached_property
    def memory(self) -> int:
        """The earlier rows of y that a prediction needs."""
        return max(self.lags, default=0) + int(self.differenced.any())

    @cached_property
    def depth(self) -> int:
        """The earlier rows of y or of the inputs that a prediction needs."""
        return max(self.memory, max(self.exog_lags) if self.inputs else 0)

    def output_names(self, data: Data) -> list[str]:
        return [f"D.{name}" if changed else name for name, changed in zip(data.names, self.differenced, strict=True)]

    def names(self, data: Data) -> list[str]:
        names = [*self.output_names(data), *data.exog_names]
        return [names[c] + (f".L{lag}" if lag else "") for c, lag in zip(self.channels, self.delays, strict=True)]

    def series(self, y: FloatArray, exog: FloatArray, breaks: Sequence[int] = ()) -> FloatArray:
        """The channels, of shape (channels, rows). There is no change from one experiment to the next."""
        series = np.ascontiguousarray(np.concatenate([changes(y, self.differenced).T, exog.T]))
        for row in breaks:
            series[: self.outputs][self.differenced, row] = np.nan
        return series

    def regressors(self, series: FloatArray) -> FloatArray:
        """A one and the regressors for each row from `depth` on, of shape (1 + regressors, rows)."""
        rows = max(series.shape[1] - self.depth, 0)
        x = np.ones((1 + len(self.channels), rows))
        for row, channel, start in zip(x[1:], self.channels, self.depth - self.delays, strict=True):
            row[:] = series[channel, start : start + rows]
        return x

    def complete(self, series: FloatArray, breaks: Sequence[int] = ()) -> BoolArray:
        """For each row from `depth` on, whether it has all its targets and regressors, from its own experiment."""
        whole_rows = ~np.isnan(series[: self.outputs].sum(axis=0))
        complete = whole_rows[self.depth :].copy()
        for lag in self.lags:
            complete &= whole_rows[self.depth - lag :][: len(complete)]
        for row in breaks:
            complete[max(row - self.depth, 0) : row] = False
        return complete


def layout_of(data: Data, lags: Lags, exog_lags: Lags | None, difference: bool | tuple[bool, ...]) -> Layout:
    outputs = data.y.shape[1]
    if isinstance(difference, tuple) and len(difference) != outputs:
        raise InputError(
            f"difference has {len(difference)} entries, but y has {outputs} columns. Pass one for each, or one in all."
        )
    return Layout(listed(lags, 1), listed(exog_lags or 1, 0), np.full(outputs, difference, bool), data.exog.shape[1])
