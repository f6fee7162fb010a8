"""A forecast: a predictive distribution with the labels of the series that it continues."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from lagwise.core import options
from lagwise.core.data import Data
from lagwise.core.distributions import Distribution, Gaussian, autoregressive_scores, tail_probabilities
from lagwise.core.errors import InputError
from lagwise.core.limits import MAX_SAMPLES
from lagwise.core.parallel import one_blas_thread
from lagwise.core.text import table_text
from lagwise.core.time.index import continue_index
from lagwise.core.types import Array, Seed

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Bands(NamedTuple):
    """A forecast's mean and prediction intervals, as plots take them."""

    mean: Array  # (steps, outputs)
    lower: Array  # (levels, steps, outputs)
    upper: Array


def normal_quantile(level: float) -> float:
    """The half-width of a central interval of the standard normal, for a level in percent."""
    return NormalDist().inv_cdf(0.5 + level / 200)


def gaussian_prediction(mean: Array, deviation: Array, levels: tuple[float, ...] = ()) -> Gaussian:
    """Independent normal errors, for a family that was written to release 0.1's manual. `levels` is not needed."""
    return Gaussian(mean, deviation, partial(autoregressive_scores, mean.shape, 0.0, 0.0))


def forecast_columns(levels: Sequence[float], quantiles: Sequence[float] = ()) -> list[str]:
    """The numbers in a forecast's table: mean, lo-80, hi-80, lo-95, hi-95, and then quantiles such as 0.1."""
    return ["mean", *(f"{side}-{level:g}" for level in levels for side in ("lo", "hi")), *map(str, quantiles)]


def forecast_values(distribution: Distribution, levels: Sequence[float], quantiles: Sequence[float] = ()) -> Array:
    """The columns that `forecast_columns` names, of shape (columns, steps, outputs)."""
    mean = distribution.mean[None]
    probabilities = [*tail_probabilities(levels), *quantiles]
    return np.concatenate([mean, distribution.quantiles(probabilities)]) if probabilities else mean


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """The distribution of the rows ahead. Its parts are shaped and labelled like the series that they continue.

    Of complex values, a bound or a quantile holds that of the real and that of the imaginary part.

    Attributes
    ----------
    levels : tuple of float
        The coverage, in percent, of the prediction intervals in the table and the plot.

    Examples
    --------
    >>> import lagwise as lw
    >>> ahead = lw.ARMAX(ar=2, ma=0).fit(lw.dataset("sunspots")["sunspots"]).forecast(3)
    >>> ahead.quantile(0.9).round().tolist()
    [35.0, 69.0, 95.0]
    >>> ahead.sample(1000).shape
    (1000, 3)
    """

    _distribution: Distribution
    levels: tuple[float, ...]
    _history: Data

    def __post_init__(self) -> None:
        _ = self._bands  # now, so that an error or a warning comes from the call that made the forecast

    @cached_property
    def index(self) -> pd.Index:
        """The times forecast; row positions if the series had no labels."""
        return continue_index(self._history.index, len(self._bands.mean))

    @property
    def mean(self) -> Any:
        """The expectation. It has the least squared error, and the means of steps add up to that of their total."""
        return self._wrap(self._bands.mean)

    @property
    def median(self) -> Any:
        """The value that is as likely to be exceeded as not. It has the least absolute error."""
        return self.quantile(0.5)

    def quantile(self, q: float) -> Any:
        """The value that the series stays at or under with probability `q`.

        Parameters
        ----------
        q : number
            Above 0 and below 1.
        """
        with one_blas_thread:
            return self._wrap(self._distribution.quantiles([options.probability("q", q)])[0])

    def lower(self, level: float = 95) -> Any:
        """The lower bound of the central prediction interval.

        Parameters
        ----------
        level : number
            Its coverage, in percent.
        """
        return self.quantile(tail_probabilities([options.percent_level(level)])[0])

    def upper(self, level: float = 95) -> Any:
        """The upper bound of the central prediction interval.

        Parameters
        ----------
        level : number
            Its coverage, in percent.
        """
        return self.quantile(tail_probabilities([options.percent_level(level)])[1])

    def sample(self, n: int, rng: Seed = 0) -> Array:
        """Draw joint paths, as an array of shape (n, *mean.shape). Sum each to get the distribution of a total.

        Parameters
        ----------
        n : int
            The number of paths.
        rng : int or numpy.random.Generator
            The source of randomness.
        """
        n = options.whole("n", n, 1, MAX_SAMPLES)
        cells = self._bands.mean.size
        if n * cells > MAX_SAMPLES:
            raise InputError(
                f"{n:,} paths of {cells:,} values are more than the {MAX_SAMPLES:,} values that one call draws. "
                "Draw fewer at a time."
            )
        with one_blas_thread:
            paths = self._distribution.sample(n, options.generator(rng))
        return paths[:, :, 0] if self._history.labels.flat else paths

    def to_frame(self, *, quantiles: Any = None) -> Any:
        """A row for each series and time, in the columns `unique_id`, `ds`, `mean`, `lo-80`, `hi-80` and so on.

        The frame is pandas', unless the series came in polars or pyarrow.

        Parameters
        ----------
        quantiles : number or sequence of numbers, optional
            Probabilities. Each adds a column with its own name, such as "0.9".
        """
        return self._history.labels.foreign(self._table(options.probabilities(quantiles)), "ds")

    def plot(self, figure: "Figure | None" = None, history: int | None = None) -> "Figure":
        """Draw the forecast and its prediction intervals after the end of the series.

        Parameters
        ----------
        figure : matplotlib.figure.Figure, optional
            An empty figure to draw on. By default pyplot makes one.
        history : int, optional
            The rows of the series to show. By default, several times the horizon.
        """
        from lagwise.core.plots import plot_forecast

        return plot_forecast(self._history, self._bands, self.levels, history, figure)

    @cached_property
    def _bands(self) -> Bands:
        with one_blas_thread:
            columns = forecast_values(self._distribution, self.levels)
        return Bands(columns[0], columns[1::2], columns[2::2])

    def _wrap(self, values: Array) -> Any:
        labels = self._history.labels
        return labels.wrap(values, None if labels.container == "numpy" else self.index)

    def _table(self, quantiles: tuple[float, ...] = ()) -> pd.DataFrame:
        steps, outputs = self._bands.mean.shape
        keys = {
            "unique_id": np.repeat(self._history.names, steps),
            "ds": self.index[np.tile(np.arange(steps), outputs)],
        }
        with one_blas_thread:
            values = forecast_values(self._distribution, self.levels, quantiles)
        numbers = zip(forecast_columns(self.levels, quantiles), values, strict=True)
        return pd.DataFrame(keys | {name: column.T.ravel() for name, column in numbers})

    def __repr__(self) -> str:
        return table_text(self._table(), index=False, max_rows=60)

    def _repr_html_(self) -> str:
        return str(self._table().to_html(index=False, max_rows=60, escape=True))
