"""The values that a series can take, and the rows that show its ordinary behaviour."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from lagwise.core.data import Data
from lagwise.core.distributions import Distribution
from lagwise.core.distributions.base import NODES, expectation
from lagwise.core.errors import InputError
from lagwise.core.time.index import time_text
from lagwise.core.types import Array, BoolArray, FloatArray
from lagwise.workflow.auto.closures import Closure, closed_rows
from lagwise.workflow.auto.disruption import Disruption

Bounds: TypeAlias = tuple[float, float]

_COUNT_NODES = np.linspace(-5, 5, 501)  # a count's quantile function jumps; these place a 1% chance within 3% of itself


def checked_bounds(bounds: Any) -> Bounds | None:
    """The option `bounds`, with infinity for a side that is open."""
    if bounds is None:
        return None
    sides = list(bounds) if np.iterable(bounds) and not isinstance(bounds, str) else []
    if len(sides) == 2 and all(side is None or isinstance(side, Real) for side in sides):
        lower = -math.inf if sides[0] is None else float(sides[0])
        upper = math.inf if sides[1] is None else float(sides[1])
        if lower < upper:
            return lower, upper
    raise InputError(
        f"bounds is {bounds!r:.60}. Pass the least and then the greatest value that the series can take, such as "
        "(0, 100), with None for a side that is open."
    )


def require_within(bounds: Bounds | None, data: Data) -> None:
    if bounds is None:
        return
    if data.is_complex:
        raise InputError("Complex values have no order, so they can have no bounds. Leave bounds out.")
    outside = np.argwhere((data.y < bounds[0]) | (data.y > bounds[1]))
    if len(outside):
        row, column = outside[0]
        raise InputError(
            f"{data.names[column]!r} is {data.y[row, column]:g} at {time_text(data.index[[row]])[0]}, outside the "
            f"bounds {bounds[0]:g} to {bounds[1]:g}. Widen the bounds, or correct the value."
        )


def ordinary_rows(data: Data, closures: Sequence[Closure], disruption: Disruption | None) -> Data:
    """The data as members see it: rows of a closure or a disruption are missing values."""
    unusual = closed_rows(closures, data.exog)
    if disruption is not None:
        unusual[disruption.start : disruption.stop] = True
    return replace(data, y=np.where(unusual[:, None], np.nan, data.y)) if unusual.any() else data


class Support(NamedTuple):
    lower: FloatArray  # for each output
    upper: float
    whole: bool

    @classmethod
    def of(cls, data: Data, bounds: Bounds | None, whole: bool) -> "Support":
        """Without bounds, what was never negative is taken to stay so."""
        if bounds is not None:
            return cls(np.full(data.y.shape[1], bounds[0]), bounds[1], whole)
        is_signed = (data.y.real < 0).any(axis=0) | data.is_complex
        return cls(np.where(is_signed, -np.inf, 0), np.inf, whole)

    def clip(self, values: Array) -> Array:
        if np.iscomplexobj(values):
            return values
        if self.whole:
            return np.asarray(np.clip(np.round(values), np.ceil(self.lower), np.floor(self.upper)))
        return np.asarray(np.clip(values, self.lower, self.upper))

    def restrict(self, forecast: Distribution, closed: BoolArray) -> Distribution:
        """The forecast cut to these values, and zero at the steps that are closed."""
        if np.isinf(self.lower).all() and np.isinf(self.upper) and not self.whole and not closed.any():
            return forecast
        return Restricted(forecast, self, closed)


@dataclass(frozen=True, eq=False)
class Restricted(Distribution):
    base: Distribution
    support: Support
    closed: BoolArray  # for each step

    @cached_property
    def mean(self) -> Array:
        return expectation(self.at, self.median.size, _COUNT_NODES if self.support.whole else NODES)

    def at(self, scores: Array) -> Array:
        return np.where(self.closed[:, None], 0.0, self.support.clip(self.base.at(scores)))

    def scores(self, count: int, rng: np.random.Generator) -> Array:
        return self.base.scores(count, rng)
