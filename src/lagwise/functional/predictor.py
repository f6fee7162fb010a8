"""A predictor turns the anomalies of the last few curves into those of the next. Every estimator returns one."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lagwise.core.limits import MAX_ORDER
from lagwise.core.storage.schema import require_shape, saved
from lagwise.core.types import FloatArray, IntArray
from lagwise.functional.algebra import Components, blocks, principal_components


class Predictor(ABC):
    @property
    @abstractmethod
    def depth(self) -> int:
        """How many curves it looks back."""

    @property
    @abstractmethod
    def points(self) -> int:
        """The points in a curve."""

    @abstractmethod
    def predict(self, past: FloatArray) -> FloatArray:
        """The next curve of each case. `past` is (cases, depth or more, points), with the latest curve last."""

    def predict_rows(self, past: FloatArray, rows: IntArray) -> FloatArray:
        """`predict(past[rows])`, in pieces: `past` is a view that would be large as a copy."""
        past = past[:, past.shape[1] - self.depth :]
        pieces = [self.predict(past[rows[part]]) for part in blocks(len(rows), self.depth * self.points)]
        return np.concatenate([np.empty((0, self.points)), *pieces])


class FittedPredictor(NamedTuple):
    predictor: Predictor
    errors: FloatArray  # out of sample, for each of the sample's rows


@dataclass(frozen=True, eq=False)
class Sample:
    """What an estimator learns from."""

    curves: FloatArray  # anomalies, with their missing values imputed
    rows: IntArray  # the curves to predict
    mean_leverage: FloatArray  # the leverage of each of those on its own mean curve
    cycle: int = 1

    @property
    def centred(self) -> bool:
        return bool(self.mean_leverage.any())

    @cached_property
    def targets(self) -> FloatArray:
        return self.curves[self.rows]

    @cached_property
    def components(self) -> Components:
        return principal_components(self.curves)

    def lagged(self, values: FloatArray, lags: tuple[int, ...]) -> FloatArray:
        """For each row, `values` at these lags, side by side."""
        return np.concatenate([values[self.rows - lag] for lag in lags], axis=1)

    def past(self, depth: int) -> FloatArray:
        """A view of the `depth` curves before each curve."""
        return windows(padded(self.curves, depth, self.cycle), depth)

    def residuals(self, predictor: Predictor) -> FloatArray:
        return self.targets - predictor.predict_rows(self.past(predictor.depth), self.rows)

    def after(self, lags: tuple[int, ...]) -> "Sample":
        """The sample without the rows that lack one of these lags."""
        kept = self.rows >= max(lags)
        return Sample(self.curves, self.rows[kept], self.mean_leverage[kept], self.cycle)


def lag_set(lags: int, cycle: int) -> tuple[int, ...]:
    """1 to `lags`, and the length of the cycle."""
    return tuple(sorted({*range(1, lags + 1), cycle}))


def stacked(past: FloatArray, lags: tuple[int, ...]) -> FloatArray:
    return np.concatenate([past[:, -lag] for lag in lags], axis=1)


def padded(curves: FloatArray, depth: int, cycle: int) -> FloatArray:
    """The curves after `depth` stand-ins for the time before them, which repeat the first cycle."""
    return np.concatenate([curves[np.arange(-depth, 0) % cycle % len(curves)], curves])


def windows(history: FloatArray, depth: int) -> FloatArray:
    """A view of the `depth` curves before each curve of a padded history, and before the one that follows it."""
    return sliding_window_view(history, depth, axis=0).mT


def require_lags(lags: tuple[int, ...]) -> None:
    if not (isinstance(lags, tuple) and lags and all(type(lag) is int and 1 <= lag <= MAX_ORDER for lag in lags)):
        raise ValueError(f"expected lags, found {lags!r:.60}")


@saved("functional.Operator", "lags reading writing intercept")
@dataclass(frozen=True, eq=False)
class Operator(Predictor):
    """A linear map of the lagged curves, in two factors so that a fine grid needs no square matrix."""

    lags: tuple[int, ...]
    reading: FloatArray  # (lags × points, rank): from the lagged curves to scores
    writing: FloatArray  # (rank, points): from those scores to the next curve
    intercept: FloatArray

    def __post_init__(self) -> None:
        require_lags(self.lags)
        require_shape(self.intercept, (None,))
        require_shape(self.writing, (None, self.points))
        require_shape(self.reading, (len(self.lags) * self.points, len(self.writing)))
        for name in ("reading", "writing"):  # as a file holds them, so that a loaded fit rounds alike
            object.__setattr__(self, name, np.ascontiguousarray(getattr(self, name)))

    @property
    def depth(self) -> int:
        return max(self.lags)

    @property
    def points(self) -> int:
        return len(self.intercept)

    def predict(self, past: FloatArray) -> FloatArray:
        return stacked(past, self.lags) @ self.reading @ self.writing + self.intercept
