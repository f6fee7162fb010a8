"""The data as the estimators take it: one or more records of the same plant, stacked."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lagwise.armax.orders import Orders
from lagwise.core.data import Data
from lagwise.core.types import Array


class Records(NamedTuple):
    """No lag reaches from one record into another, so the first rows of each only fill the lags."""

    y: Array
    exog: Array
    bounds: tuple[range, ...]  # each record's rows, from the first by which every output has had a value

    @classmethod
    def of(cls, data: Data) -> "Records":
        dtype = np.result_type(data.y, data.exog)
        edges = pairwise([0, *data.breaks, len(data)])
        bounds = tuple(range(start + first_observed(data.y[start:stop]), stop) for start, stop in edges)
        return cls(data.y.astype(dtype, copy=False), data.exog.astype(dtype, copy=False), bounds)

    @property
    def rows(self) -> int:
        return sum(map(len, self.bounds))

    @property
    def typical_length(self) -> int:
        """The length of the record that a row is in, averaged over the rows."""
        return sum(len(record) ** 2 for record in self.bounds) // max(self.rows, 1)

    def spans(self, skip: int) -> list[slice]:
        """The rows of each record after its first `skip`, where there are any."""
        return [slice(record.start + skip, record.stop) for record in self.bounds if len(record) > skip]

    def after(self, skip: int, values: Array) -> Array:
        """Those rows of `values`, stacked."""
        return stacked([values[span] for span in self.spans(skip)] or [values[:0]])

    def apart(self, skip: int) -> Iterator[tuple[Array, Array, int]]:
        """Each record's outputs and inputs, whole, and where in them those rows begin."""
        first = 0
        for record in self.bounds:
            yield self.y[first : record.stop], self.exog[first : record.stop], record.start - first + skip
            first = record.stop

    def complete_rows(self, skip: int = 0) -> int:
        missing = np.isnan(self.after(skip, self.y))
        return len(missing) - int(missing.any(axis=1).sum() if missing.any() else 0)

    def design(self, orders: Orders, skip: int) -> Array:
        """The regressors of those rows, without the lagged noise."""
        return stacked([orders.regressors(self.y, self.exog, span.start, span.stop) for span in self.spans(skip)])

    def latest(self, rows: int) -> "Records":
        """At most so many of the last rows."""
        first = max(len(self.y) - rows, self.bounds[0].start)
        kept = [record for record in self.bounds if record.stop > first]
        bounds = tuple(range(max(record.start - first, 0), record.stop - first) for record in kept)
        return Records(self.y[first:], self.exog[first:], bounds)

    def with_inputs_delayed(self, steps: Sequence[int]) -> "Records":
        """With each input moved later by so many steps, and without the rows that then lack one."""
        exog = np.column_stack([np.roll(column, wait) for column, wait in zip(self.exog.T, steps, strict=True)])
        return Records(self.y, exog, tuple(record[max(steps) :] for record in self.bounds))


def stacked(parts: list[Array]) -> Array:
    """One part is not copied."""
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def first_observed(y: Array) -> int:
    """The first row by which every output has had a value; len(y) if there is none."""
    if not np.isnan(y[0]).any():
        return 0
    observed = ~np.isnan(y)
    return int(observed.argmax(axis=0).max()) if observed.any(axis=0).all() else len(y)
