"""The base of every fit. A family supplies arrays through a few hooks; checks and labels are done here."""

import os
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from lagwise.core import saving
from lagwise.core.data import Data, future_inputs, prepare
from lagwise.core.errors import InputError, plural
from lagwise.core.forecast import Forecast, Prediction
from lagwise.core.limits import MAX_HORIZON, MAX_SAMPLES
from lagwise.core.numerics.diagnostics import residual_tests
from lagwise.core.options import generator, percent_levels, whole
from lagwise.core.parallel import one_blas_thread
from lagwise.core.summary import Summary
from lagwise.core.time.index import continue_index, time_text
from lagwise.core.types import Array, Seed

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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

    @abstractmethod
    def _predict(self, h: int, exog: Array, levels: tuple[float, ...]) -> Prediction:
        """The next `h` rows. `exog` has at least the rows that `_future_rows` asks for."""

    @abstractmethod
    def _simulate(self, n: int, exog: Array, rng: np.random.Generator) -> Array:
        """A path of shape (n, outputs) that continues the data. `exog` has n rows."""

    # What a family may change.

    def _on(self, data: Data) -> Self:
        """The same parameters on other data, which has the same columns."""
        return replace(self, _data=data)

    def _predict_plainly(self, h: int, exog: Array, levels: tuple[float, ...]) -> Prediction:
        """As `_predict`, for a caller that widens the intervals itself. It may take the parameters as known."""
        return self._predict(h, exog, levels)

    def _future_rows(self, h: int) -> tuple[int, str]:
        """The rows of future inputs that `h` steps need, and a phrase such as " with delay 3" if that is not h."""
        return h, ""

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
    def _errors(self) -> Array:
        return self._data.y - self._fitted

    @property
    def fittedvalues(self) -> Any:
        """One-step predictions, shaped and labelled like `y`, with NaN where lags are lacking."""
        return self._data.labels.wrap(self._fitted)

    @property
    def resid(self) -> Any:
        """The errors of the one-step predictions, with NaN also at gaps."""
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
            The coverage of the intervals, in percent.
        """
        h, levels = whole("h", h, 1, MAX_HORIZON), percent_levels(level)
        inputs = future_inputs(self._data, exog, h, *self._future_rows(h))
        with one_blas_thread:
            return Forecast(self._predict(h, inputs, levels), levels, self._data)

    def apply(self, y: Any, exog: Any = None) -> Self:
        """Return a fit with the same parameters on other data, such as the same series with newer rows.

        Parameters
        ----------
        y, exog
            As for `Model.fit`, with the columns that the model was fitted to.
        """
        data = prepare(y, exog, like=self._data)
        if data.is_complex and not self._data.is_complex:
            raise InputError("The data is complex, but the model was fitted to real data. Fit it again.")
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
        inputs = future_inputs(self._data, exog, n, n, work="simulation")
        with one_blas_thread:
            path = self._simulate(n, inputs, generator(rng))
        return self._data.labels.wrap(path, continue_index(self._data.index, n))

    def diagnostics(self) -> pd.DataFrame:
        """Test each output's residuals for autocorrelation, changing variance and departure from normality.

        Returns
        -------
        pandas.DataFrame
            Indexed by series and test, with the columns `statistic`, `df` and `pvalue`.
        """
        return residual_tests(self._errors, self._data.names, self._fitted_lags())

    def summary(self) -> Summary:
        """The model, its estimates and its residual tests, as a table for a terminal or a notebook."""
        data = self._data
        first, last = time_text(data.index[[0, -1]])
        gaps = int(np.isnan(data.y).sum())
        facts = {"Series": _brief(data.names)} | ({"Inputs": _brief(data.exog_names)} if data.exog_columns else {})
        facts["Rows"] = f"{len(data):,}, from {first} to {last}" + (f", with {plural(gaps, 'gap')}" if gaps else "")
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
