"""The base of every fit. A family supplies arrays through a few hooks; checks and labels are done here."""

import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from lagwise.core import responses, saving
from lagwise.core.checks import require_values
from lagwise.core.data import Data, future_inputs, prepare
from lagwise.core.distributions import Distribution
from lagwise.core.errors import plural
from lagwise.core.forecast import Forecast
from lagwise.core.limits import MAX_HORIZON, MAX_SAMPLES
from lagwise.core.numerics.arrays import interpolated
from lagwise.core.numerics.diagnostics import residual_tests
from lagwise.core.options import generator, percent_levels, require_room, whole
from lagwise.core.parallel import one_blas_thread, stop_if_abandoned
from lagwise.core.responses import Comparison
from lagwise.core.summary import Summary
from lagwise.core.time.index import continue_index, time_text
from lagwise.core.types import Array, BoolArray, Seed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from lagwise.core.linear import LinearSystem


@dataclass(frozen=True, eq=False, repr=False)
class Fit(ABC):
    """An estimated model with the data that it stands on. It never changes.

    Attributes
    ----------
    model : Model
        The specification, with every chosen option filled in.
    """

    model: Any
    _data: Data

    # What a family must supply.

    @abstractmethod
    def _one_step(self) -> Array:
        """Each row's prediction from the rows before it, shaped like `_data.y`, with NaN where lags are lacking."""

    def _distribution(self, h: int, exog: Array) -> Distribution:
        """The next `h` rows. `exog` has at least the rows that `_future_rows` asks for."""
        return self._predict(h, exog, ())

    def _predict(self, h: int, exog: Array, levels: tuple[float, ...]) -> Distribution:
        """What a family that was written to release 0.1's manual supplies in place of `_distribution`."""
        raise NotImplementedError(f"{type(self).__name__} has no _distribution")

    # What a family may change.

    def _on(self, data: Data) -> Self:
        """The same parameters on other data, which has the same columns."""
        return replace(self, _data=data)

    def _from_origins(self, data: Data, origins: Sequence[int], h: int) -> list[Distribution]:
        """With these parameters, the forecast from each origin: of `h` rows of `data`, from the rows before it.

        The origins rise, and each has `h` rows after it. `Auto` asks for tens of them, so a family that can serve all
        from one pass of its filter should.
        """
        forecasts = []
        for origin in origins:
            stop_if_abandoned()
            forecasts.append(self._on(data.rows(stop=origin))._distribution(h, data.exog[origin : origin + h]))
        return forecasts

    def _refit(self, data: Data) -> "Fit":
        """The chosen model estimated again on the same series with more rows. A family may start from this fit."""
        refitted: Fit = self.model._fit_data(data)
        return refitted

    def _simulate(self, n: int, exog: Array, rng: np.random.Generator) -> Array:
        """A path of shape (n, outputs) that continues the data. `exog` has n rows."""
        return self._distribution(n, exog).sample(1, rng)[0]

    def _response(self, record: Data, shown: int) -> Array:
        """The noise-free outputs under one record's inputs, shaped like `record.y`.

        The record's first `shown` rows have outputs, which only set the state; the rest are missing. With none shown, a
        model of a plant starts at rest under the first row of inputs. This default is the median forecast: from the
        rows shown, which it repeats, or else from the end of the fitted data. The caller checks for overflow.
        """
        if not shown:
            responses.require_continuation(record, self._data)
            return self._distribution(len(record), record.exog).median
        start = self._on(record.rows(stop=shown))
        require_values(start._data)
        first = interpolated(start._data.y)
        if shown == len(record):
            return first
        return np.concatenate([first, start._distribution(len(record) - shown, record.exog[shown:]).median])

    def _as_forecast(self, distribution: Distribution, levels: tuple[float, ...], exog: Array) -> Forecast:
        """The labelled forecast, for a family whose forecasts have more to offer."""
        return Forecast(distribution, levels, self._data)

    def _findings(self) -> tuple[str, ...]:
        """What the fit shows of the series, in sentences for a reader who is no statistician."""
        return ()

    def _linear_system(self) -> "LinearSystem | None":
        """How the outputs answer small moves of the inputs about their means, if the family can say."""
        return None

    def _outliers(self) -> pd.DataFrame | None:
        """The columns `kind`, `size` and `score` by time, or None if the family does not look for outliers."""
        return None

    def _components(self) -> pd.DataFrame | None:
        """Columns that add up to the series, `trend` first and `remainder` last, if the family takes it apart."""
        return None

    def _special_effects(self, median: Array, exog: Array) -> Array | None:
        """What holidays, events and recurring dates add to the median of a forecast, if the family can say."""
        return None

    def _closed_steps(self, h: int, exog: Array) -> BoolArray:
        """Where a forecast, (steps, outputs), is surely zero, as on the days when a shop is always shut."""
        return np.zeros((h, self._data.y.shape[1]), bool)

    def _without_outliers(self, hindsight: bool) -> Array:
        """The outputs with outliers replaced, by a family that can. Without hindsight, a row uses no later one."""
        return self._data.y

    def _future_rows(self, h: int) -> tuple[int, str]:
        """The rows of future inputs that `h` steps need, and a phrase such as " with delay 3" if that is not h."""
        return h, ""

    @property
    def _uses_inputs(self) -> bool:
        return bool(self._data.exog_columns)

    @property
    def _follows_clock(self) -> bool:
        """Whether its seasons keep to the local time when the clocks change, in place of counting rows."""
        return False

    def _facts(self) -> dict[str, str]:
        """The family's lines at the head of the summary."""
        return {}

    def _tables(self) -> dict[str, pd.DataFrame]:
        """The family's tables in the summary, by title."""
        return {}

    def _fitted_lags(self) -> int:
        """The autoregressive and moving-average terms of each output, which the Ljung-Box test discounts."""
        return 0

    # The public surface.

    @cached_property
    def _fitted(self) -> Array:
        with one_blas_thread:
            return self._one_step()

    @property
    def _fills_inputs(self) -> bool:
        return bool(self.model._capabilities.untidy_inputs)

    @property
    def _errors(self) -> Array:
        return self._data.y - self._fitted

    @property
    def fittedvalues(self) -> Any:
        """One-step predictions, shaped and labelled like `y`, with NaN where lags are lacking."""
        return self._data.labels.wrap(self._fitted)

    @property
    def resid(self) -> Any:
        """The errors of the one-step predictions, with NaN also at missing values."""
        return self._data.labels.wrap(self._errors)

    def forecast(self, h: int, exog: Any = None, level: Any = (80, 95)) -> Forecast:
        """Forecast the rows that follow the data.

        Parameters
        ----------
        h : int
            The number of steps ahead.
        exog : list, array, or pandas or polars object, optional
            The inputs that follow the data, if the model has any.
        level : number or sequence of numbers
            The coverage, in percent, of the prediction intervals in its table and plot. Others can be asked of it.
        """
        h = whole("h", h, 1, MAX_HORIZON)
        levels = percent_levels(level)
        require_room("The forecast's steps, outputs and columns", h, self._data.y.shape[1], 1 + 2 * len(levels))
        inputs = future_inputs(self._data, exog, h, *self._future_rows(h), fill=self._fills_inputs)
        with one_blas_thread:
            return self._as_forecast(self._distribution(h, inputs), levels, inputs)

    def apply(self, y: Any, exog: Any = None) -> Self:
        """Return a fit with the same parameters on other data, such as the same series with newer rows.

        Parameters
        ----------
        y, exog
            As for `Model.fit`, with the columns that the model was fitted to.
        """
        data = prepare(y, exog, self._data, self._fills_inputs)
        responses.require_same_kind(data, self._data)
        with one_blas_thread:
            return self._on(data)

    def simulate(self, n: int, exog: Any = None, rng: Seed = 0) -> Any:
        """Draw one path that the series could take after its last row.

        Parameters
        ----------
        n : int
            The number of rows.
        exog : list, array, or pandas or polars object, optional
            The inputs for those rows, if the model has any.
        rng : int or numpy.random.Generator
            The source of randomness.
        """
        n = whole("n", n, 1, MAX_SAMPLES)
        require_room("The simulation's rows and outputs", n, self._data.y.shape[1])
        inputs = future_inputs(self._data, exog, n, n, work="simulation", fill=self._fills_inputs)
        with one_blas_thread:
            path = self._simulate(n, inputs, generator(rng))
        return self._data.labels.wrap(path, continue_index(self._data.index, n))

    def response(self, exog: Any, initial: Any = None) -> Any:
        """Simulate the outputs from the inputs alone, with no noise: a free run, as MATLAB's `sim` makes.

        Parameters
        ----------
        exog : list, array, or pandas or polars object
            A record of inputs. The result has its rows and their labels.
        initial : list, array, or pandas or polars object, optional
            The outputs of the record's first few rows. They only set the starting state. Without them a model of a
            plant (`StateSpace`, `ARMAX`, `NeuralAR`) starts at rest under the first row of inputs, and any other goes
            on from the end of its data.
        """
        responses.require_inputs(self._data, "response")
        record, shown = responses.record_of(self._data, exog, initial, self._fills_inputs)
        with one_blas_thread:
            return record.labels.wrap(responses.without_divergence(self._response(record, shown)))

    def compare(self, y: Any, exog: Any, warmup: int | None = None, *, experiments: Any = None) -> Comparison:
        """Simulate a record from its inputs, and score the result against its measured outputs.

        Parameters
        ----------
        y, exog, experiments
            As for `Model.fit`. Rows that the model was not fitted to make the fair test.
        warmup : int, optional
            The rows at the start of each record whose outputs set the state, and which are not scored. By default
            50, or a quarter of a short record.
        """
        responses.require_inputs(self._data, "compare")
        data = prepare(y, exog, self._data, self._fills_inputs, experiments)
        responses.require_same_kind(data, self._data)
        with one_blas_thread:
            return responses.compared(self._response, data, warmup, repr(self.model))

    def diagnostics(self) -> pd.DataFrame:
        """Test each output's residuals for autocorrelation, changing variance and departure from normality.

        They are also tested against the past of each input. A small p-value there means that the model has missed
        part of that input's effect.

        Returns
        -------
        pandas.DataFrame
            Indexed by series and test, with the columns `statistic`, `df` and `pvalue`.
        """
        data = self._data
        return residual_tests(self._errors, data.names, self._fitted_lags(), data.exog, data.exog_names)

    def summary(self) -> Summary:
        """The model, its estimates and its residual tests, as a table for a terminal or a notebook."""
        data = self._data
        first, last = time_text(data.index[[0, -1]])
        missing = int(np.isnan(data.y).sum())
        facts = {"Series": _brief(data.names)} | ({"Inputs": _brief(data.exog_names)} if data.exog_columns else {})
        facts["Rows"] = f"{len(data):,}, from {first} to {last}"
        if missing:
            facts["Rows"] += f", with {plural(missing, 'missing value')}"
        return Summary(repr(self.model), facts | self._facts(), self._tables() | {"Residual tests": self.diagnostics()})

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """Draw the series with its one-step predictions, and the checks of the residuals.

        Parameters
        ----------
        figure : matplotlib.figure.Figure, optional
            An empty figure to draw on. By default pyplot makes one.
        """
        from lagwise.core.plots import plot_fit

        return plot_fit(self._data, self._fitted, repr(self.model), figure)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, with its data, to a file that `lagwise.load` opens.

        Parameters
        ----------
        path : str or path
            The file. An existing one is replaced only once the new one is whole.
        """
        saving.save(self, path)

    def __repr__(self) -> str:
        return f"<fit of {self.model!r} to {plural(len(self._data), 'row')}>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def _brief(names: tuple[str, ...]) -> str:
    return ", ".join(names) if len(names) <= 8 else f"{names[0]} to {names[-1]} ({len(names):,} columns)"
