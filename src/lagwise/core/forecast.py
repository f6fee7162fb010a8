"""A forecast with its intervals."""

from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from lagwise.core.data import Data
from lagwise.core.errors import InputError
from lagwise.core.labels import from_pandas
from lagwise.core.time.index import continue_index
from lagwise.core.types import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Prediction(NamedTuple):
    """A forecast as bare arrays."""

    mean: Array  # (steps, outputs)
    lower: Array  # (levels, steps, outputs)
    upper: Array


def normal_quantile(level: float) -> float:
    """The half-width of a central interval of the standard normal, for a level in percent."""
    return NormalDist().inv_cdf(0.5 + level / 200)


def part_deviations(variance: Array, like: Array) -> Array:
    """The standard deviation; if `like` is complex, that of each part, taking the noise as circular."""
    return np.sqrt(variance / 2) * (1 + 1j) if np.iscomplexobj(like) else np.sqrt(variance)


def gaussian_prediction(mean: Array, deviation: Array, levels: tuple[float, ...]) -> Prediction:
    margin = np.array([normal_quantile(level) for level in levels]).reshape(-1, 1, 1) * deviation
    return Prediction(mean, mean - margin, mean + margin)


def bound_names(levels: tuple[float, ...]) -> list[str]:
    """The interval columns of a forecast's table, in order: lo-80, hi-80, lo-95, hi-95."""
    return [f"{side}-{level:g}" for level in levels for side in ("lo", "hi")]


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """Point forecasts and intervals, shaped and labelled like the series that they continue.

    Attributes
    ----------
    levels : tuple of float
        The coverage of each interval, in percent.
    """

    _prediction: Prediction
    levels: tuple[float, ...]
    _history: Data

    @cached_property
    def index(self) -> pd.Index:
        """The times forecast; row positions if the series had no labels."""
        return continue_index(self._history.index, len(self._prediction.mean))

    @property
    def mean(self) -> Any:
        """The point forecasts."""
        return self._wrap(self._prediction.mean)

    def lower(self, level: float = 95) -> Any:
        """The lower bounds. A complex bound holds the real and the imaginary part each on its own.

        Parameters
        ----------
        level : number
            One of `levels`.
        """
        return self._wrap(self._prediction.lower[self._position(level)])

    def upper(self, level: float = 95) -> Any:
        """The upper bounds.

        Parameters
        ----------
        level : number
            One of `levels`.
        """
        return self._wrap(self._prediction.upper[self._position(level)])

    def to_frame(self) -> Any:
        """A row for each series and time, in the columns `unique_id`, `ds`, `mean`, `lo-80`, `hi-80` and so on.

        The frame is pandas', unless the series came in polars or pyarrow.
        """
        return from_pandas(self._table(), self._history.labels.container)

    def plot(self, figure: "Figure | None" = None, history: int | None = None) -> "Figure":
        """Draw the forecast and its intervals after the end of the series.

        Parameters
        ----------
        figure : matplotlib.figure.Figure, optional
            An empty figure to draw on. By default pyplot makes one.
        history : int, optional
            The rows of the series to show. By default, several times the horizon.
        """
        from lagwise.core.plots import plot_forecast

        return plot_forecast(self._history, self._prediction, self.levels, history, figure)

    def _wrap(self, values: Array) -> Any:
        labels = self._history.labels
        return labels.wrap(values, None if labels.container == "numpy" else self.index)

    def _position(self, level: float) -> int:
        if level not in self.levels:
            held = ", ".join(f"{held:g}" for held in self.levels) or "none"
            raise InputError(f"The forecast has no interval at level {level!r}; it has {held}. Pass it to forecast.")
        return self.levels.index(level)

    def _table(self) -> pd.DataFrame:
        mean, lower, upper = self._prediction
        steps, outputs = mean.shape
        bounds = [bound for pair in zip(lower, upper, strict=True) for bound in pair]
        columns = {
            "unique_id": np.repeat(self._history.names, steps),
            "ds": self.index[np.tile(np.arange(steps), outputs)],
        }
        numbers = zip(["mean", *bound_names(self.levels)], [mean, *bounds], strict=True)
        return pd.DataFrame(columns | {name: values.T.ravel() for name, values in numbers})

    def __repr__(self) -> str:
        return self._table().to_string(index=False, max_rows=60)

    def _repr_html_(self) -> str:
        return str(self._table().to_html(index=False, max_rows=60, escape=True))
